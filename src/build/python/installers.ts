import { dig, keysAt, listAt } from '../../lib/data.ts';
import { listed } from '../../lib/text.ts';
import { PINS } from '../../model/pins.ts';
import type { SourceTree } from '../plan.ts';
import { readLoosely, readToml } from '../source-files.ts';
import { isLocal, packageName, packagesIn, readRequirements } from './requirements.ts';

export const VENV = '/opt/venv';
/** The installer has an environment of its own, so that its dependencies cannot clash with the app's. */
export const TOOLS = '/opt/tools';

const LOCK_FILES = ['uv.lock', 'poetry.lock', 'Pipfile.lock', 'pdm.lock'];

const TEST_REQUIREMENTS = ['dev', 'test'].flatMap((kind) => [
  `requirements-${kind}.txt`,
  `requirements_${kind}.txt`,
  `${kind}-requirements.txt`,
  `requirements/${kind}.txt`,
]);

export interface Installer {
  name: string;
  /** What pip installs to get it. */
  tool?: string;
  /** The file that says what to install. */
  source: string;
  install: string;
  /** Installs the app itself, for one that defines commands. */
  installApp?: string;
  /** Adds the development dependencies. */
  installForTests: string | undefined;
  /** The files that `install` reads, or undefined if it may read any. */
  inputs: string[] | undefined;
  packages: ReadonlySet<string>;
  /** Whether something comes from a git repository. */
  needsGit: boolean;
}

/** A lock file wins over requirements.txt, which is often only exported from it. */
export function chooseInstaller(tree: SourceTree): Installer | undefined {
  const pyproject = readToml(tree, 'pyproject.toml', 'Python');
  const has = (path: string): boolean => tree.hasFile(path);
  if (has('uv.lock') && has('pyproject.toml')) return uv(tree, pyproject);
  if (has('poetry.lock') && has('pyproject.toml')) return poetry(tree, pyproject);
  if (has('Pipfile.lock') && has('Pipfile')) return pipenv(tree);
  if (has('requirements.txt')) return pip(tree);
  if (has('Pipfile')) return pipenv(tree);
  if (dig(pyproject, 'tool', 'poetry')) return poetry(tree, pyproject);
  return dig(pyproject, 'project') ? uv(tree, pyproject) : undefined;
}

export function installerWarnings(tree: SourceTree, { name, source }: Installer): string[] {
  const unused = [...LOCK_FILES, 'requirements.txt'].filter((file) => file !== source && tree.hasFile(file));
  const isLocked = LOCK_FILES.includes(source) || name === 'pip';
  return [
    ...(unused.length > 0
      ? [`${listed(unused, 'and')} is not used, as this app installs from ${source}.`]
      : []),
    ...(isLocked
      ? []
      : [
          `There is no lock file, so versions may differ from yours. Run "${name.toLowerCase()} lock" and commit it.`,
        ]),
  ];
}

function pip(tree: SourceTree): Installer {
  const { files, lines } = readRequirements(tree);
  const forTests = TEST_REQUIREMENTS.filter((name) => tree.hasFile(name));
  return {
    name: 'pip',
    source: 'requirements.txt',
    install: 'pip install -r requirements.txt',
    installForTests:
      forTests.length > 0 ? `pip install ${forTests.map((name) => `-r ${name}`).join(' ')}` : undefined,
    inputs: lines.some(isLocal) ? undefined : files,
    packages: packagesIn(lines),
    needsGit: lines.some((line) => line.includes('git+')),
  };
}

function uv(tree: SourceTree, pyproject: unknown): Installer {
  const lock = readLoosely(tree, 'uv.lock');
  const sync = `UV_PROJECT_ENVIRONMENT=${VENV} UV_LINK_MODE=copy UV_PYTHON_DOWNLOADS=never ${TOOLS}/bin/uv sync --python ${VENV}/bin/python --inexact --no-dev${lock ? ' --locked' : ''}`;
  const usesLocal =
    /^source = \{ (?:editable|virtual|directory|path) = "(?!\.")/m.test(lock) ||
    (!lock && dig(pyproject, 'tool', 'uv') !== undefined);
  return {
    name: 'uv',
    tool: PINS.uv.value,
    source: lock ? 'uv.lock' : 'pyproject.toml',
    install: `${sync} --no-install-project`,
    installForTests: `${sync.replace('--no-dev', '--all-groups')} --no-install-project`,
    ...(definesCommands(pyproject) && { installApp: sync }),
    inputs:
      usesLocal || dig(pyproject, 'project', 'dynamic') ? undefined : present(tree, 'uv.lock', 'uv.toml'),
    packages: declaredIn(pyproject),
    needsGit: /\bgit(?:\+| = )/.test(lock || readLoosely(tree, 'pyproject.toml')),
  };
}

function poetry(tree: SourceTree, pyproject: unknown): Installer {
  const lock = readLoosely(tree, 'poetry.lock');
  const described = lock || readLoosely(tree, 'pyproject.toml');
  const install = `POETRY_VIRTUALENVS_CREATE=false ${TOOLS}/bin/poetry install --no-interaction`;
  return {
    name: 'Poetry',
    tool: PINS.poetry.value,
    source: lock ? 'poetry.lock' : 'pyproject.toml',
    install: `${install} --only main --no-root`,
    installForTests: `${install} --no-root`,
    ...(definesCommands(pyproject) && { installApp: `${install} --only-root` }),
    inputs: /^type = "(?:directory|file)"|[{,] *path *=|@ file:/m.test(described)
      ? undefined
      : present(tree, 'poetry.lock', 'poetry.toml'),
    packages: declaredIn(pyproject),
    needsGit: false,
  };
}

function pipenv(tree: SourceTree): Installer {
  const pipfile = readToml(tree, 'Pipfile', 'Pipenv');
  const names = keysAt(pipfile, 'packages');
  const uses = (key: string): boolean => names.some((name) => dig(pipfile, 'packages', name, key));
  const isLocked = tree.hasFile('Pipfile.lock');
  const install = `PIPENV_NOSPIN=1 ${TOOLS}/bin/pipenv install ${isLocked ? '--deploy' : '--skip-lock'}`;
  return {
    name: 'Pipenv',
    tool: 'pipenv',
    source: isLocked ? 'Pipfile.lock' : 'Pipfile',
    install,
    installForTests: `${install} --dev`,
    inputs: uses('path') || uses('file') ? undefined : ['Pipfile', ...(isLocked ? ['Pipfile.lock'] : [])],
    packages: new Set(names.map(packageName)),
    needsGit: uses('git'),
  };
}

function present(tree: SourceTree, ...names: string[]): string[] {
  return ['pyproject.toml', ...names].filter((name) => tree.hasFile(name));
}

function declaredIn(pyproject: unknown): Set<string> {
  const standard = listAt(pyproject, 'project', 'dependencies').map(String);
  return packagesIn([...standard, ...keysAt(pyproject, 'tool', 'poetry', 'dependencies')]);
}

function definesCommands(pyproject: unknown): boolean {
  return (
    [...keysAt(pyproject, 'project', 'scripts'), ...keysAt(pyproject, 'tool', 'poetry', 'scripts')].length > 0
  );
}
