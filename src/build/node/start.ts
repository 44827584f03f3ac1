import { BerthError, shown } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import { isPlainPath } from '../../model/names.ts';
import { siteRoot } from '../languages/static.ts';
import type { Project, SourceTree } from '../plan.ts';
import { NEXT_SERVER } from '../site/built-output.ts';
import { readLoosely } from '../source-files.ts';
import type { Framework } from './frameworks.ts';
import { buildScriptOf, type PackageJson, resolveScript } from './package-json.ts';
import type { PackageManager } from './package-managers.ts';

// Commands that only preview an app on a laptop.
const DEV_SERVER = new RegExp(
  `^(?:${[
    'vite(?: +(?:dev|serve|preview|-.*?))?',
    '(?:react-scripts|craco|react-app-rewired|docusaurus) +start',
    '(?:ng|vue-cli-service|webpack|stencil|docusaurus) +serve',
    '(?:astro|vitepress|vuepress|rsbuild|rspress) +(?:dev|preview)',
    '(?:next|nuxt|nuxi|remix|react-router|svelte-kit|quasar|vinxi) +(?:vite:)?dev',
    'gatsby +dev(?:elop)?',
    'webpack-dev-server',
    'parcel(?! +build)',
    '(?:@11ty/)?eleventy .*--serve',
  ].join('|')})(?: |$)|^(?:next|nuxt)$`,
);
// What may stand in front of the program's name.
const LAUNCHERS = /^(?:\w+=\S* +|(?:cross-env|npx|bunx|pnpm exec|yarn|exec) +(?:--?\w+ +)*)*/;
const WATCHERS: [RegExp, string][] = [
  [/^nodemon ((?!.*\.ts$)[\w./-]+)$/, 'node $1'],
  [/^(node|bun(?: run)?|tsx) (?:--watch|--hot|watch) /, '$1 '],
];
const SERVER_PACKAGES = ['express', 'fastify', 'koa', 'hono'];
const ONLY_CHECKS = /^(?:tsc\b.*--noEmit|eslint|biome|prettier|echo|true|exit 0)\b[^;&|]*$/;
const LISTENS = /\bBun\.serve\(|\.listen\(|\bcreateServer\(/;

export interface Start {
  /** Undefined if the build has to make what is served. */
  command: string | undefined;
  /** Whether the app's own command is set aside, or it has none, so that the framework's row decides. */
  followsFramework: boolean;
  warnings: string[];
}

export interface NodeApp {
  project: Project;
  manifest: PackageJson;
  manager: PackageManager;
  framework: Framework | undefined;
}

/** The app's own command wins, unless it starts a development server or cannot serve what the build leaves. */
export function chooseStart(app: NodeApp): Start {
  const { project, manifest, manager, framework } = app;
  const { tree, procfile, settings } = project;
  const own = procfile.get('web') ?? manifest.scripts.get('start');
  const script = resolveScript(manifest, own ?? '');
  const program = script.replace(/.*&& */s, '').replace(LAUNCHERS, '');
  const isDev = DEV_SERVER.test(program);
  const implied = own === undefined ? impliedStart(app) : undefined;
  const asWritten = (warnings: string[] = []): Start => ({
    command: implied ? withNpmVariables(manifest, implied) : ownCommand(app, script),
    followsFramework: false,
    warnings,
  });
  const { builtServer } = settings;
  const isUnusable = isDev || (!builtServer && framework?.replaces?.test(script.replace(LAUNCHERS, '')));
  if (own === undefined ? implied : !isUnusable) return asWritten();

  if (framework?.refusal) throw new BerthError(framework.refusal[0], { advice: framework.refusal[1] });
  const built =
    builtServer === NEXT_SERVER
      ? 'next start'
      : builtServer && `${runtimeOf(app, builtServer)} ${builtServer}`;
  const start = built || framework?.start;
  const canBeSite =
    (buildScriptOf(manifest) ?? framework?.build) !== undefined &&
    [...procfile.keys()].every((type) => type === 'web');
  if (!start && own !== undefined && !canBeSite)
    return asWritten([
      `${shown(script)} is a development server, and Berth cannot tell what to run in its place. Give the app a "build" script and a "start" script for production.`,
    ]);
  if (!start && own === undefined && (!canBeSite || looksLikeServer(tree, manifest)))
    throw nothingToStart(tree, manifest);
  const command = start && (manager.mustRunScripts && !built ? `yarn exec ${quoteWord(start)}` : start);
  return {
    command: command && withNpmVariables(manifest, command),
    followsFramework: true,
    warnings:
      isDev && procfile.has('web')
        ? [
            `The Procfile starts a development server, ${shown(script)}, so the production build is served in its place.`,
          ]
        : [],
  };
}

function ownCommand({ project, manifest, manager }: NodeApp, script: string): string {
  const { scripts } = manifest;
  const [watcher, plain = ''] = WATCHERS.find(([pattern]) => pattern.test(script)) ?? [];
  const hasHooks = scripts.has('prestart') || scripts.has('poststart') || script.includes('npm_');
  const needsManager = hasHooks || manager.mustRunScripts;
  if (watcher && !needsManager && !project.tree.hasFile('nodemon.json'))
    return withNpmVariables(manifest, script.replace(watcher, plain));
  const web = project.procfile.get('web');
  if (web !== undefined) return web;
  if (needsManager) return manager.name === 'npm' ? 'npm start' : `${manager.name} run start`;
  return withNpmVariables(manifest, scripts.get('start') ?? '');
}

/** Run directly, a script starts sooner and leaves no npm in memory. Apps often read these two of npm's variables. */
function withNpmVariables({ name, version }: PackageJson, command: string): string {
  const variables = [`npm_package_name=${name}`, `npm_package_version=${version}`];
  return `export ${variables.map((pair) => quoteWord(pair.replaceAll('\0', ''))).join(' ')}; ${command}`;
}

function impliedStart(app: NodeApp): string | undefined {
  const { project, manifest, manager, framework } = app;
  const { tree } = project;
  const build = manifest.scripts.get(buildScriptOf(manifest) ?? '');
  // Beside a page or a build, a file is as likely to be meant for the browser, or for the compiler.
  const isProgram = (path: string): boolean => {
    if (tree.hasFile('index.html')) return false;
    if (build === undefined || ONLY_CHECKS.test(build)) return true;
    return (
      !framework && (manager.name === 'bun' || path.endsWith('.js')) && LISTENS.test(readLoosely(tree, path))
    );
  };
  const entries = [manifest.main ?? [], 'index.js', 'index.ts', 'server.ts'].flat();
  const entry = tree.hasFile('server.js')
    ? 'server.js'
    : entries.find((path) => tree.hasFile(path) && isProgram(path));
  return entry && `${runtimeOf(app, entry)} ${quoteWord(entry)}`;
}

function runtimeOf({ project, manifest, manager }: NodeApp, entry: string): string {
  if (manager.name === 'bun' || /\bBun\.serve\(/.test(readLoosely(project.tree, entry))) return 'bun';
  if (entry.endsWith('.ts') && manifest.dependencies.has('@types/bun')) return 'bun';
  const runtime = entry.endsWith('.ts') && manifest.dependencies.has('tsx') ? 'tsx' : 'node';
  return manager.mustRunScripts ? `yarn ${runtime}` : runtime;
}

/** Its build makes a front end, but serving only that would lose the back end. */
function looksLikeServer(tree: SourceTree, { main, dependencies }: PackageJson): boolean {
  const usesServer = (path: string): boolean =>
    SERVER_PACKAGES.some(
      (name) => dependencies.has(name) && new RegExp(`["']${name}["']`).test(readLoosely(tree, path)),
    );
  return [main ?? [], 'index.js', 'app.js'].flat().some((path) => tree.hasFile(path) && usesServer(path));
}

function nothingToStart(tree: SourceTree, { main }: PackageJson): BerthError {
  const entry = [main ?? [], 'index.js', 'app.js']
    .flat()
    .find((path) => isPlainPath(path) && tree.hasFile(path));
  const advice = [
    `If it is a server, run: npm pkg set scripts.start="node ${entry ?? '<file>'}". Commit, and push again.`,
  ];
  if (siteRoot(tree) !== undefined)
    advice.push('If it is a static site, run "git rm --cached package.json", commit, and push again.');
  return new BerthError('package.json has no "start" script, and no Procfile has a web line.', {
    advice: advice.join('\n'),
  });
}
