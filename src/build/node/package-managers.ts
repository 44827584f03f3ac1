import validRange from 'semver/ranges/valid.js';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { quoteWord } from '../../lib/words.ts';
import { PINS } from '../../model/pins.ts';
import type { SourceTree } from '../plan.ts';
import { tagFits, tagInRange } from '../ranges.ts';
import { readLoosely } from '../source-files.ts';
import type { PackageJson } from './package-json.ts';

/** Where a manager that the image lacks is installed. It comes from npm, since newer images have no Corepack. */
export const TOOLS = '/opt/tools';

const LOCK_FILES = {
  npm: ['npm-shrinkwrap.json', 'package-lock.json'],
  pnpm: ['pnpm-lock.yaml'],
  bun: ['bun.lock', 'bun.lockb'],
  yarn: ['yarn.lock'],
};
type Name = keyof typeof LOCK_FILES;
const NAMES = Object.keys(LOCK_FILES) as Name[];

export const ALL_LOCK_FILES = Object.values(LOCK_FILES).flat();

export interface PackageManager {
  name: Name;
  /** Such as "pnpm 10.4.1 (from packageManager)". */
  label: string;
  lockFile: string | undefined;
  /** The command that puts it in TOOLS. */
  setUp: string | undefined;
  install: string;
  /** What the install reads besides manifests and the lock file, if it is there. */
  inputs: string[];
  /** For the image, as `NAME=value`. */
  env: string[];
  /** Plug'n'Play has no node_modules, so a script works only through the manager. */
  mustRunScripts: boolean;
  warnings: string[];
}

type Commands = Pick<PackageManager, 'install' | 'inputs' | 'env'> & { npmPackage: string };

/** Every manager keeps its downloads under `cache`. */
export function choosePackageManager(tree: SourceTree, manifest: PackageJson, cache: string): PackageManager {
  const declared = parseDeclared(manifest.packageManager);
  const locks = ALL_LOCK_FILES.filter((file) => tree.hasFile(file));
  const name =
    declared?.name ??
    NAMES.find((each) => LOCK_FILES[each].some((file) => locks.includes(file))) ??
    NAMES.find((each) =>
      [manifest.engines, manifest.volta, manifest.devEngines].some((tools) => tools.has(each)),
    ) ??
    'npm';
  const lockFile = LOCK_FILES[name].find((file) => locks.includes(file));
  const { version, origin } = declared ?? impliedVersion(name, tree, manifest, lockFile);
  const isBerry = name === 'yarn' && version !== undefined && !/^[~^=>v\s]*[01](?!\d)/.test(version);
  const { npmPackage, ...commands } = commandsOf(isBerry ? 'berry' : name, lockFile !== undefined, cache);
  const unused = locks.filter((file) => !LOCK_FILES[name].includes(file));
  return {
    name,
    label: version === undefined ? name : `${name} ${version} (${origin})`,
    lockFile,
    setUp: version && installTool(`${npmPackage}@${version}`, cache),
    ...commands,
    mustRunScripts:
      isBerry && !/^nodeLinker:\s*["']?(?:node-modules|pnpm)/m.test(readLoosely(tree, '.yarnrc.yml')),
    warnings: [
      ...(unused.length > 0
        ? [
            `${listed(unused, 'and')} is not used, as this app installs with ${name}. "packageManager" in package.json chooses.`,
          ]
        : []),
      ...(lockFile || manifest.dependencies.size === 0
        ? []
        : [
            `There is no lock file for ${name}, so versions may differ from yours. Run "${name} install" and commit it.`,
          ]),
    ],
  };
}

/** The command that puts a package's programs in TOOLS. */
export function installTool(spec: string, cache: string): string {
  return `npm install --global --prefix ${TOOLS} --cache ${cache}/npm --no-audit --no-fund ${quoteWord(spec)}`;
}

function parseDeclared(
  field: string | undefined,
): { name: Name; version: string; origin: string } | undefined {
  if (field === undefined) return undefined;
  const [, name, version] =
    /^(npm|pnpm|yarn|bun)@(\d+(?:\.\d+){0,2}(?:-[\w.]+)?)(?:\+[\w.]+)?$/.exec(field) ?? [];
  if (name && version) return { name: name as Name, version, origin: 'from packageManager' };
  throw new BerthError(`packageManager in package.json is ${shown(field)}, which Berth cannot read.`, {
    advice: 'Name npm, pnpm, yarn or bun with a version, such as "pnpm@10.4.1". Commit, and push again.',
  });
}

/** With no version, the image's own npm is used. */
function impliedVersion(
  name: Name,
  tree: SourceTree,
  { engines, volta, devEngines }: PackageJson,
  lockFile: string | undefined,
): { version: string | undefined; origin: string } {
  if (name === 'npm') return { version: undefined, origin: '' };
  const pins: [string, string | undefined][] = [
    ['volta', volta.get(name)],
    ['devEngines', devEngines.get(name)],
    ['.bun-version', name === 'bun' ? readLoosely(tree, '.bun-version').trim() : undefined],
  ];
  const [pinnedIn, pin] = pins.find(([, version]) => /^[\^~]?\d+(?:\.\d+){0,2}$/.test(version ?? '')) ?? [];
  if (pin) return { version: pin, origin: `from ${pinnedIn}` };
  const range = engines.get(name);
  if (range !== undefined && !(/^[\w .<>=^~|*-]{1,100}$/.test(range) && validRange(range))) {
    throw new BerthError(
      `engines.${name} asks for ${shown(range)}, which is not a version that Berth can read.`,
      {
        advice: `Write a version as "${name} --version" prints it, commit, and push again.`,
      },
    );
  }
  const lock = lockFile && name !== 'bun' ? readLoosely(tree, lockFile) : '';
  const usual = {
    version: usualVersion(name, tree, lock),
    origin: lock ? `from ${lockFile}` : 'the default',
  };
  if (range === undefined) return usual;
  const origin = `from engines.${name}`;
  // An open range would pick the newest release, which may not read the lock file. Only pnpm refuses to run outside it.
  if (/^[>*x]/.test(range)) {
    const version = name === 'pnpm' ? tagInRange(range, [usual.version]) : undefined;
    return version === undefined || version === usual.version ? usual : { version, origin };
  }
  // The format of yarn.lock changes within a major version.
  const followsLock = name === 'yarn' && lock.includes('__metadata:') && tagFits(usual.version, range);
  return followsLock ? usual : { version: range, origin };
}

/** The version that suits the lock file, whose text is empty if there is none. */
function usualVersion(name: Exclude<Name, 'npm'>, tree: SourceTree, lock: string): string {
  if (name === 'bun') return PINS.bun.value;
  return name === 'yarn' ? yarnThatWrote(lock) : pnpmThatReads(tree, lock);
}

function pnpmThatReads(tree: SourceTree, lock: string): string {
  const format = Number(/^lockfileVersion: '?([\d.]+)/m.exec(lock)?.[1] ?? 9);
  if (format < 9) return format >= 6 ? '8' : format >= 5.4 ? '7' : '6';
  // Every version from 9 on has this format. But 9 reads no settings from this file, and no lock file of two YAML documents.
  const hasSettings = /^(?!packages:|catalogs?:)\w+:/m.test(readLoosely(tree, 'pnpm-workspace.yaml'));
  return hasSettings || lock.startsWith('---') ? PINS.pnpm.value : '9';
}

/** Any other would rewrite the lock file, which an immutable install refuses. */
function yarnThatWrote(lock: string): string {
  const [, format = '0', cacheKey] = /^__metadata:\s+version: (\d+)(?:\s+cacheKey: (\d+))?/m.exec(lock) ?? [];
  if (format === '0') return PINS.yarnClassic.value;
  if (Number(format) <= 4) return Number(cacheKey) >= 8 ? '3.0' : '2';
  const byFormat: Record<string, string> = PINS.yarnByLockFormat.value;
  return byFormat[format] ?? PINS.yarnBerry.value;
}

function commandsOf(kind: Name | 'berry', isLocked: boolean, cache: string): Commands {
  const frozen = isLocked ? ' --frozen-lockfile' : '';
  switch (kind) {
    case 'npm':
      return {
        npmPackage: 'npm',
        install: `npm ${isLocked ? 'ci' : 'install'} --include=dev --no-audit --no-fund --cache ${cache}/npm`,
        inputs: ['.npmrc'],
        env: [],
      };
    case 'pnpm':
      return {
        npmPackage: 'pnpm',
        install: `NODE_ENV=development pnpm install${frozen} --prefer-offline --store-dir ${cache}/pnpm-store`,
        inputs: ['.npmrc', 'pnpm-workspace.yaml', '.pnpmfile.cjs', 'patches/'],
        // Without this, the package manager would install again when it runs a script, with its store gone.
        env: ['pnpm_config_verify_deps_before_run=false'],
      };
    case 'yarn':
      return {
        npmPackage: 'yarn',
        install: `yarn install${frozen} --production=false --non-interactive --cache-folder ${cache}/yarn`,
        inputs: ['.npmrc', '.yarnrc', '.yarn/'],
        env: [],
      };
    case 'berry':
      return {
        npmPackage: '@yarnpkg/cli-dist',
        install: `YARN_GLOBAL_FOLDER=${cache}/yarn-berry yarn install${isLocked ? ' --immutable' : ''}`,
        inputs: ['.yarnrc.yml', '.yarn/'],
        // Packages have to be in the image, and the global folder is only there during the install.
        env: ['YARN_ENABLE_GLOBAL_CACHE=false', 'YARN_ENABLE_TELEMETRY=false'],
      };
    case 'bun':
      return {
        npmPackage: 'bun',
        install: `NODE_ENV=development BUN_INSTALL_CACHE_DIR=${cache}/bun bun install${frozen}`,
        inputs: ['.npmrc', 'bunfig.toml', 'patches/'],
        env: [],
      };
  }
}
