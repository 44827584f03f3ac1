import { parse } from 'jsonc-parser';
import { dig, textAt } from '../../lib/data.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { PINS } from '../../model/pins.ts';
import { listening } from '../listening.ts';
import { NODE_CACHE, NODE_USER, nodeStage } from '../node/image.ts';
import { ALL_LOCK_FILES, installTool } from '../node/package-managers.ts';
import { DEFAULT_MAJOR } from '../node/version.ts';
import type { Language, SourceTree } from '../plan.ts';
import { runsFile } from '../procfile-programs.ts';
import { dockerfileOf, FOLLOW_CONFIG, installThenCopy, MARK_TIME, neverIgnored, run } from '../recipe.ts';
import { builtSiteStage, judged } from '../site/built-output.ts';
import { siteChoices } from '../site/staticfile.ts';
import { readDockerignore, readJson, readLoosely } from '../source-files.ts';
import { chooseVersion, type Toolchain, toolVersions, versionFile } from '../versions.ts';
import { siteRoot } from './static.ts';

const CONFIGS = ['deno.json', 'deno.jsonc'];
const ENTRY_FILES = ['main.ts', 'server.ts', 'main.tsx', 'main.js', 'server.js', 'index.ts', 'src/main.ts'];
// It overrides the port that the code names, or leaves out.
const ON_PORT = 'DENO_SERVE_ADDRESS=tcp:0.0.0.0:$PORT';

// npm's registry has Deno from version 2 on.
const DENO: Toolchain = {
  name: 'Deno',
  defaultTag: PINS.deno.value,
  tagFor: (wanted) => /^v?([2-9](?:\.\d+){0,2})$/.exec(wanted)?.[1],
};

export const deno: Language = {
  name: 'deno',
  looksFor: 'deno.json or deno.jsonc (Deno)',
  markers: CONFIGS,

  // Beside a Node app or a site, deno.json may only hold the settings of Deno's formatter.
  detect(project) {
    const { tree } = project;
    if (tree.hasFile('package.json'))
      return taskOf(tree, 'start') !== undefined && !ALL_LOCK_FILES.some((name) => tree.hasFile(name));
    const serves = ENTRY_FILES.some((name) => /\bDeno\.serve\(/.test(readLoosely(tree, name)));
    if (serves || runsFile(project, /^deno$/) || taskOf(tree, 'start')) return true;
    return CONFIGS.some((name) => tree.hasFile(name)) && siteRoot(tree) === undefined;
  },

  plan(project) {
    const { tree, dir, procfile, settings } = project;
    const version = chooseVersion(DENO, [
      () => versionFile(tree, '.dvmrc', '.deno-version'),
      () => toolVersions(tree, 'deno'),
    ]);
    const entry = ENTRY_FILES.find((name) => tree.hasFile(name));
    const builds = taskOf(tree, 'build') !== undefined;
    const web = procfile.get('web') ?? startCommand(tree, entry);
    if (web === undefined && (!builds || procfile.size > 0)) {
      throw new BerthError(`This Deno app has no "start" task, and none of ${listed(ENTRY_FILES, 'or')}.`, {
        advice: 'Add a "start" task to deno.json, commit, and push again.',
      });
    }
    const site = web === undefined ? siteChoices(project) : undefined;
    const inputs = [...CONFIGS, 'deno.lock', 'package.json', '.npmrc'].filter((name) => tree.hasFile(name));
    const step = (command: string): string => run(command, [NODE_CACHE], NODE_USER);
    const steps = [
      builds ? step(`${site ? MARK_TIME : ''}deno task build`) : [],
      entry ? step(`deno install --entrypoint ${entry}`) : [],
    ].flat();
    const node = { tag: DEFAULT_MAJOR, label: '' };
    return {
      summary: `${site ? 'a static site ' : ''}with ${version.label}`,
      context: dir,
      dockerfile: dockerfileOf(
        nodeStage(settings, { version: node, needsCompilers: false, isSite: site !== undefined, bins: [] }),
        step(installTool(`deno@${version.tag}`, NODE_CACHE)),
        // Outside the build's cache, since the app loads its dependencies from there.
        `ENV DENO_DIR=${NODE_USER.home}/.deno DENO_NO_UPDATE_CHECK=1`,
        installThenCopy(
          dig(configOf(tree), 'workspace') ? undefined : inputs,
          step('deno install'),
          NODE_USER,
        ),
        FOLLOW_CONFIG,
        site ? judged(steps, '/app', { ...site, mayBeServer: false }) : steps,
        site ? builtSiteStage(settings) : listening(tree),
      ),
      ignore: [...readDockerignore(tree), 'node_modules', ...neverIgnored(inputs)],
      processes: new Map(web === undefined ? [] : [['web', web]]),
      ...(site && { judgesOutput: true }),
      warnings: site?.warnings ?? [],
    };
  },
};

function startCommand(tree: SourceTree, entry: string | undefined): string | undefined {
  const task = taskOf(tree, 'start');
  // Fresh 1 calls its development server "start".
  if (task !== undefined && !/--watch|\bdev\.ts\b/.test(task)) return `${ON_PORT} exec deno task start`;
  if (entry === undefined) return undefined;
  const source = readLoosely(tree, entry);
  const exportsHandler = /^export default\b/m.test(source) && !/\bDeno\.serve\(/.test(source);
  return exportsHandler
    ? `exec deno serve --allow-all --port $PORT ${entry}`
    : `${ON_PORT} exec deno run --allow-all ${entry}`;
}

function configOf(tree: SourceTree): unknown {
  const name = CONFIGS.find((each) => tree.hasFile(each));
  return name && readJson(tree, name, 'Deno', (text) => parse(text, [], { allowTrailingComma: true }));
}

function taskOf(tree: SourceTree, name: string): string | undefined {
  const task = dig(configOf(tree), 'tasks', name);
  return textAt(task) ?? textAt(task, 'command');
}
