import { BerthError, shown } from '../../lib/errors.ts';
import { isPlainPath } from '../../model/names.ts';
import type { Project, SourceTree } from '../plan.ts';
import { type Lines, PLAIN_NODE, run, titled, type User } from '../recipe.ts';
import { findFiles, readLoosely, selfAndAncestors } from '../source-files.ts';
import { subtree } from '../source-tree.ts';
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
// A script may call one of these although another manager installs the app.
const OTHER_TOOLS = new Map(Object.entries({ bun: 1, deno: 2, pnpm: 10 }));
const USED_SCRIPTS = [
  ...INSTALL_SCRIPTS,
  'heroku-postbuild',
  'prebuild',
  'build',
  'postbuild',
  'prestart',
  'start',
];

export interface OwnBuild {
  /** In place of a build script, where the app has none. */
  command?: string | undefined;
  /** `NAME=value` pairs. */
  env?: string | undefined;
  /** Directories of the app that are kept between builds. */
  caches?: readonly string[];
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
      this.hasInstallStep() ||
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

  /** The slim image has no compiler, Python or git. Only npm's lock file says which packages need them. */
  needsCompilers(): boolean {
    if (this.hasInstallStep()) return true;
    if (!this.manager.lockFile || this.manager.lockFile === 'bun.lockb') return this.specs().length > 0;
    const signs =
      this.manager.name === 'npm'
        ? /"hasInstallScript"\s*:\s*true|"resolved"\s*:\s*"git|"lockfileVersion"\s*:\s*1\b/
        : /node-gyp|node-pre-gyp|node-addon-api|prebuild-install|["\s]nan["@]|prisma|git\+|github:|\.git#/;
    return signs.test(this.lock);
  }

  /** `starts` are the app's commands, which may call for a tool too. */
  setUp(starts: readonly string[] = []): Lines {
    const { env, setUp, name } = this.manager;
    const commands = [...starts, ...USED_SCRIPTS.flatMap((script) => this.scriptsNamed(script))].join('\n');
    const others = [...OTHER_TOOLS].filter(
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

  install(): string {
    return this.run(PLAIN_NODE + this.manager.install);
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
      const line = `${dir && `cd ${dir} && `}${env ? `export ${env} && ` : ''}${steps.join(' && ')}`;
      return [
        // Docker would make them, and their parents, as root.
        paths.length > 0 ? titled('Making cache directories', `mkdir -p ${paths.join(' ')}`) : [],
        steps.length > 0 ? run(line, [this.cache, ...paths], this.user) : [],
      ].flat();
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

  private hasInstallStep(): boolean {
    return [...this.packages].some(
      ([dir, { scripts }]) =>
        this.tree.hasFile(`${dir}binding.gyp`) ||
        INSTALL_SCRIPTS.some((name) => !HARMLESS_SCRIPT.test(scripts.get(name) ?? 'husky')),
    );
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
