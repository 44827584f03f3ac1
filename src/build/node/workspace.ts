import { BerthError, shown } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import { isPlainPath } from '../../model/names.ts';
import { PINS } from '../../model/pins.ts';
import type { Project, SourceTree } from '../plan.ts';
import { KEEP_COMPILED, type Lines, MARK_TIME, PLAIN_NODE, run, titled, type User } from '../recipe.ts';
import { findFiles, readLoosely, selfAndAncestors } from '../source-files.ts';
import { subtree } from '../source-tree.ts';
import { type Compilers, compilersFor } from './compilers.ts';
import { buildScriptOf, type PackageJson, readPackageJson, resolveScript } from './package-json.ts';
import {
  ALL_LOCK_FILES,
  choosePackageManager,
  installTool,
  type PackageManager,
} from './package-managers.ts';

const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall', 'prepare'];
// It only sets up git hooks, and does nothing where there is no .git.
const HARMLESS_SCRIPT = /^husky(?: install)?(?: \|\| true)?$/;
// Frameworks' templates have these, which only write types.
const WRITES_TYPES = /^(?:nux[ti] prepare|svelte-kit sync(?: \|\| echo '')?)$/;
// A script may call one of these although another manager installs the app.
const OTHER_TOOLS = new Map(
  Object.entries({ bun: PINS.bun.value, deno: PINS.deno.value, pnpm: PINS.pnpm.value }),
);
const USED_SCRIPTS = [
  ...INSTALL_SCRIPTS,
  'heroku-postbuild',
  'prebuild',
  'build',
  'postbuild',
  'prestart',
  'start',
];

/** Where most build tools keep what makes their next run faster. */
export const TOOLS_CACHE = 'node_modules/.cache';

export interface OwnBuild {
  /** In place of a build script, where the app has none. */
  command?: string | undefined;
  /** `NAME=value` pairs. */
  env?: string | undefined;
  /** Directories of the app that are kept between builds. */
  caches?: readonly string[];
  /** Whether a later step has to tell what the build wrote. */
  marksTime?: boolean;
}

/** The place where a Node app's dependencies are installed: its own directory, or a monorepo's root. */
export class Workspace {
  /** Its directory in the repository. */
  readonly context: string;
  /** The app's directory in it. */
  readonly member: string;
  readonly tree: SourceTree;
  readonly manager: PackageManager;
  /** By directory. */
  private readonly packages: Map<string, PackageJson>;
  private readonly lock: string;
  private readonly cache: string;

  constructor(
    { repository, dir }: Project,
    private readonly user: User,
  ) {
    const isRoot = (path: string): boolean =>
      ALL_LOCK_FILES.some((file) => repository.hasFile(path + file)) || hasMembers(subtree(repository, path));
    const nearest = selfAndAncestors(dir).find(isRoot) ?? dir;
    this.context = hasMembers(subtree(repository, nearest)) ? nearest : dir;
    this.member = dir.slice(this.context.length);
    this.tree = subtree(repository, this.context);
    this.cache = `${user.home}/.cache`;
    const root = readPackageJson(this.tree);
    this.packages = new Map([['', root], ...(hasMembers(this.tree) ? membersOf(this.tree) : [])]);
    this.manager = choosePackageManager(this.tree, root, this.cache);
    this.lock = this.manager.lockFile ? readLoosely(this.tree, this.manager.lockFile) : '';
  }

  /** The files that the install reads, or undefined if it may read any. */
  installInputs(): string[] | undefined {
    const readsTree =
      this.installSteps().length > 0 ||
      this.specs().some((spec) => /^(?:file:|link:|portal:|\.|\/)/.test(spec)) ||
      [...this.packages.values()].some(({ dependencies }) => dependencies.has('@prisma/client'));
    if (readsTree) return undefined;
    const entries = this.tree.entries();
    const { lockFile, inputs } = this.manager;
    return [
      ...[...this.packages.keys()].map((dir) => `${dir}package.json`),
      ...[lockFile ?? [], inputs].flat().filter((name) => entries.includes(name)),
    ];
  }

  /** `starts` are the app's commands. */
  compilers(starts: readonly string[], mayBeSite: boolean): Compilers {
    const steps = this.installSteps();
    if (!steps.every((step) => WRITES_TYPES.test(step))) return 'always';
    if (!this.manager.lockFile || this.manager.lockFile === 'bun.lockb')
      return this.specs().length > 0 ? 'always' : 'never';
    const needed = compilersFor(this.manager, this.lock, this.commands(starts), {
      mayBeSite,
      hasOwnScript: steps.length > 0,
    });
    // An install that reads the source runs at each push, and all that it makes would be copied each time.
    return needed === 'to-install' && !this.installInputs() ? 'always' : needed;
  }

  /** `starts` are the app's commands, which may call for a tool too. `hasYarn` is whether the image has it. */
  setUp({ starts = [], hasYarn }: { starts?: readonly string[]; hasYarn: boolean }): Lines {
    const { env, setUp, name } = this.manager;
    const commands = this.commands(starts);
    const lacking = hasYarn ? OTHER_TOOLS : new Map([...OTHER_TOOLS, ['yarn', PINS.yarnClassic.value]]);
    const others = [...lacking].filter(
      ([tool]) => tool !== name && new RegExp(`(?:^|[\\s;&|(])${tool}x?(?:\\s|$)`).test(commands),
    );
    const installs = [
      setUp ?? [],
      others.map(([tool, major]) => installTool(`${tool}@${major}`, this.cache)),
    ].flat();
    return [
      env.length > 0 && `ENV ${env.join(' ')}`,
      installs.map((command) => this.run(PLAIN_NODE + command)),
    ];
  }

  /** The directories of the packages below the root. */
  members(): string[] {
    return [...this.packages.keys()].filter(Boolean);
  }

  /** `unneeded` is a directory below node_modules whose source maps are then deleted. */
  install(unneeded?: string): string {
    const directories = [...new Set(['', this.member])].map((dir) =>
      quoteWord(`${dir}node_modules/${unneeded}/`),
    );
    const tidy = unneeded
      ? ` && { find ${directories.join(' ')} -name '*.map' -delete 2>/dev/null || true; }`
      : '';
    return this.run(PLAIN_NODE + this.manager.install + tidy);
  }

  /** Docker would make the app's cache directories, and their parents, as root. */
  makeCaches(caches: readonly string[]): Lines {
    const paths = caches.map((path) => `/app/${this.member}${path}`);
    return paths.length > 0 && titled('Making cache directories', `mkdir -p ${paths.join(' ')}`);
  }

  /** Runs the build scripts of the app and, first, of the packages beside it that it uses. */
  build(own: OwnBuild = {}): string[] {
    return this.inBuildOrder(this.member).flatMap(([dir, manifest]) => {
      const script = buildScriptOf(manifest);
      const { command, env, caches = [] }: OwnBuild = dir === this.member ? own : {};
      const steps = [
        this.generatePrisma(dir, manifest) ?? [],
        script ? `${this.manager.name} run ${script}` : (command ?? []),
      ].flat();
      if (steps.length > 0 && dir && !isPlainPath(dir)) {
        throw new BerthError(
          `The package in ${shown(dir)} has a directory name that Berth cannot build in.`,
          {
            advice: 'Rename it with only letters, digits and . _ - @, commit, and push again.',
          },
        );
      }
      const paths = caches.map((path) => `/app/${dir}${path}`);
      const prelude = `${caches.includes(TOOLS_CACHE) ? KEEP_COMPILED : ''}${env ? `export ${env} && ` : ''}`;
      const line = `${own.marksTime ? MARK_TIME : ''}${dir && `cd ${dir} && `}${prelude}${steps.join(' && ')}`;
      return steps.length > 0 ? run(line, [this.cache, ...paths], this.user) : [];
    });
  }

  /** Prisma 7 no longer makes its client as it is installed. That uses neither a database nor the migration engine, but asks for both. */
  private generatePrisma(dir: string, { dependencies, scripts }: PackageJson): string | undefined {
    const major = Number(/\d+/.exec(dependencies.get('prisma') ?? '0')?.[0] ?? 7);
    const hasSchema = ['prisma/schema.prisma', 'prisma.config.ts'].some((path) =>
      this.tree.hasFile(dir + path),
    );
    if (major < 7 || !hasSchema || USED_SCRIPTS.some((name) => scripts.get(name)?.includes('generate')))
      return undefined;
    const runner = { npm: 'npx', pnpm: 'pnpm exec', yarn: 'yarn', bun: 'bunx' }[this.manager.name];
    return `DATABASE_URL=$\{DATABASE_URL:-postgres://none} PRISMA_SCHEMA_ENGINE_BINARY=/bin/true ${runner} prisma generate`;
  }

  private commands(starts: readonly string[]): string {
    return [...starts, ...USED_SCRIPTS.flatMap((script) => this.scriptsNamed(script))].join('\n');
  }

  private scriptsNamed(name: string): string[] {
    return [...this.packages.values()].flatMap((manifest) => {
      const script = manifest.scripts.get(name);
      return script ? [script, resolveScript(manifest, script)] : [];
    });
  }

  private inBuildOrder(dir: string, seen = new Set<string>()): [string, PackageJson][] {
    if (seen.has(dir)) return [];
    seen.add(dir);
    const manifest = this.packages.get(dir) ?? readPackageJson(this.tree, `${dir}package.json`);
    const used = [...this.packages].filter(([other, { name }]) => other && manifest.dependencies.has(name));
    return [...used.flatMap(([other]) => this.inBuildOrder(other, seen)), [dir, manifest]];
  }

  private run(command: string): string {
    return run(command, [this.cache], this.user);
  }

  private specs(): string[] {
    return [...this.packages.values()].flatMap(({ dependencies }) => [...dependencies.values()]);
  }

  /** The commands of the app's own that an install runs. */
  private installSteps(): string[] {
    return [...this.packages]
      .flatMap(([dir, { scripts }]) => [
        ...(this.tree.hasFile(`${dir}binding.gyp`) ? ['node-gyp rebuild'] : []),
        ...INSTALL_SCRIPTS.flatMap((name) => scripts.get(name) ?? []),
      ])
      .filter((step) => !HARMLESS_SCRIPT.test(step));
  }
}

function hasMembers(tree: SourceTree): boolean {
  return readPackageJson(tree).hasWorkspaces || /^packages:/m.test(readLoosely(tree, 'pnpm-workspace.yaml'));
}

/** Every package below the root. One that is no member, such as a broken test fixture, does no harm. */
function membersOf(tree: SourceTree): [string, PackageJson][] {
  return findFiles(tree, /^package\.json$/).flatMap((path) => {
    try {
      return [[path.replace(/package\.json$/, ''), readPackageJson(tree, path)]];
    } catch {
      return [];
    }
  });
}
