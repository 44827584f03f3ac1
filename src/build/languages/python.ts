import { textAt } from '../../lib/data.ts';
import { PINS } from '../../model/pins.ts';
import { listening } from '../listening.ts';
import { assetSteps } from '../node/assets.ts';
import type { Language, Project, SourceTree } from '../plan.ts';
import { runsFile } from '../procfile-programs.ts';
import { chooseInstaller, installerWarnings, TOOLS, VENV } from '../python/installers.ts';
import { detectServer, webCommand } from '../python/servers.ts';
import { pythonTraits } from '../python/traits.ts';
import { asNpmRange, tagInRange } from '../ranges.ts';
import {
  APP_USER,
  becomeAppUser,
  dockerfileOf,
  FOLLOW_CONFIG,
  installThenCopy,
  neverIgnored,
  run,
  runStage,
  titled,
} from '../recipe.ts';
import { readDockerignore, readLoosely, readToml } from '../source-files.ts';
import {
  asRange,
  chooseVersion,
  hint,
  type Request,
  requested,
  type Toolchain,
  toolVersions,
  type Version,
  versionFile,
} from '../versions.ts';
import { siteRoot } from './static.ts';

const CACHES = [`${APP_USER.home}/.cache`];
const COMPILE_LIBRARY = `python -m compileall -qq -x '/(test|idlelib|tkinter|turtledemo|lib2to3|site-packages)/' /usr/local/lib/python3* || true`;
const SCRIPTS = ['main.py', 'app.py', 'server.py'];
const MANIFESTS = ['requirements.txt', 'pyproject.toml', 'Pipfile', 'manage.py'];
const PREFERRED = [PINS.python.value, ...PINS.pythonAlternatives.value];
// These publish no wheels, or load a system library, and the slim image has neither compilers nor those.
const NEED_FULL_IMAGE = [
  'psycopg2',
  'psycopg',
  'mysqlclient',
  'uwsgi',
  'pycairo',
  'python-magic',
  'weasyprint',
];

// The packages that are, or always depend on, each server.
const BRINGS = { gunicorn: ['gunicorn'], uvicorn: ['uvicorn', 'python-fasthtml'] };

const PYTHON: Toolchain = {
  name: 'Python',
  defaultTag: PINS.python.value,
  tagFor: (wanted) => tagInRange(asNpmRange(wanted.replace(/^c?python[-@]?(?=\d)/, '')), PREFERRED),
};

export const python: Language = {
  name: 'python',
  looksFor: 'requirements.txt, pyproject.toml, Pipfile, main.py, app.py or server.py (Python)',
  markers: [...MANIFESTS, ...SCRIPTS],

  // With no manifest, a script beside a Node app is only a tool. So is one beside a site, unless something runs it.
  detect(project) {
    const { tree, procfile } = project;
    if (MANIFESTS.some((name) => tree.hasFile(name)) || runsFile(project, /^python[\d.]*$/)) return true;
    if (tree.hasFile('package.json') || !SCRIPTS.some((name) => tree.hasFile(name))) return false;
    return (
      siteRoot(tree) === undefined || procfile.size > 0 || detectServer(project)?.framework !== undefined
    );
  },

  plan(project) {
    const { tree, dir, procfile, settings } = project;
    const version = choosePythonVersion(project);
    const installer = chooseInstaller(tree);
    const packages = installer?.packages ?? new Set<string>();
    const server = detectServer(project);
    const web = webCommand(procfile.get('web'), server);
    const needs = web.isOwn ? undefined : server?.needs;
    const added = needs && !BRINGS[needs].some((name) => packages.has(name)) ? needs : undefined;
    const isFull =
      installer?.needsGit ||
      NEED_FULL_IMAGE.some(
        (name) => packages.has(name) && !(name === 'psycopg' && packages.has('psycopg-binary')),
      );
    const assets = assetSteps(project);
    const before = hook(tree, 'bin/pre_compile');
    const inputs =
      before.length > 0 || (assets && !assets.inputs) ? undefined : installer ? installer.inputs : [];
    const step = (command: string): string => run(command, CACHES);
    const install = [
      before.map(step),
      installer && step(installer.install),
      added && step(`python -c 'import ${added}' 2>/dev/null || pip install ${added}`),
      !web.isOwn && server?.setUp,
      assets?.install,
    ];
    const finish = [
      ...(assets?.build ?? []),
      ...[installer?.installApp ?? [], server?.prepare ?? [], hook(tree, 'bin/post_compile')]
        .flat()
        .map(step),
    ];
    const allInputs = inputs && [...inputs, ...(assets?.inputs ?? [])];
    return {
      summary: `${server?.framework ? `a ${server.framework} app ` : ''}with ${version.label}${installer ? ` and ${installer.name}` : ''}${assets?.summary ?? ''}`,
      context: dir,
      dockerfile: dockerfileOf(
        runStage(settings, (isFull ? PINS.pythonImage : PINS.pythonSlimImage).value(version.tag)),
        // The official image has no .pyc files, and the app's user cannot write them, so each start would compile these again.
        !settings.baseImage && titled('Compiling the standard library', COMPILE_LIBRARY),
        becomeAppUser(VENV, TOOLS),
        `RUN python -m venv ${VENV}`,
        'ENV PYTHONUNBUFFERED=1 PIP_DISABLE_PIP_VERSION_CHECK=1 FORWARDED_ALLOW_IPS=*',
        installer?.tool &&
          step(`python -m venv ${TOOLS} && ${TOOLS}/bin/pip install --quiet '${installer.tool}'`),
        assets?.setUp,
        `ENV VIRTUAL_ENV=${VENV} PATH=${VENV}/bin:$PATH PYTHONPATH=/app:/app/src`,
        installThenCopy(allInputs, install),
        finish.length > 0 && [FOLLOW_CONFIG, finish],
        server?.env && `ENV ${server.env}`,
        listening(tree),
      ),
      ignore: [
        ...readDockerignore(tree),
        '.venv',
        ...(assets ? ['node_modules'] : []),
        ...neverIgnored(allInputs ?? []),
      ],
      forTests: installer?.installForTests ? [step(installer.installForTests)] : [],
      processes: new Map([['web', web.command]]),
      traits: pythonTraits(tree, web.command, packages, server?.traits),
      warnings: [
        ...(installer ? installerWarnings(tree, installer) : []),
        ...(server?.warnings ?? []),
        ...web.warnings,
        ...(added
          ? [`${added} is not a listed dependency, so its newest version is added. List it to choose one.`]
          : []),
      ],
    };
  },
};

/** Heroku runs these with bash, around the install. One that was committed from Windows has the wrong line endings. */
function hook(tree: SourceTree, path: string): string[] {
  const byShebang = /^#!(?!.*sh\b)/.test(readLoosely(tree, path));
  return tree.hasFile(path)
    ? [
        `sed -i '1s/^\\xef\\xbb\\xbf//; s/\\r$//' ${path} && chmod +x ${path} && ${byShebang ? '' : 'bash '}${path}`,
      ]
    : [];
}

function choosePythonVersion({ tree, repository }: Project): Version {
  const pipfile = (key: string): string | undefined => textAt(readToml(tree, 'Pipfile'), 'requires', key);
  const pyproject = (...keys: string[]): string | undefined =>
    textAt(readToml(tree, 'pyproject.toml'), ...keys);
  const range = (wanted: string | undefined): Request | undefined =>
    asRange(requested('pyproject.toml', wanted), asNpmRange);
  return chooseVersion(PYTHON, [
    () => versionFile(tree, '.python-version'),
    () => toolVersions(tree, 'python'),
    () => versionFile(tree, 'runtime.txt'),
    () => requested('Pipfile', pipfile('python_full_version') ?? pipfile('python_version')),
    () => range(pyproject('project', 'requires-python')),
    () => range(pyproject('tool', 'poetry', 'dependencies', 'python')),
    hint(() => versionFile(repository, '.python-version')),
    hint(() => toolVersions(repository, 'python')),
  ]);
}
