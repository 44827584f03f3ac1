// Part of `npm run lint`. Biome finds circles, and this finds imports that point the wrong way.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Each may import only those after it. */
const LAYERS = [
  ...['main.ts', 'daemon.ts', 'client', 'ingress', 'features', 'web', 'commands', 'deploy', 'supervisor'],
  ...['containers', 'fetch', 'build', 'git', 'proxy', 'runtime', 'store', 'host', 'model', 'lib'],
];

/** Each needs care, so one file alone may import it. */
const CONFINED = new Map([
  ['node:child_process', 'host/programs.ts'],
  ['http-proxy', 'proxy/forwarder.ts'],
  ['node-git-server', 'features/push/http/git-server.ts'],
]);

function problemOf(file: string, name: string, isTypeOnly: boolean): string | undefined {
  const home = CONFINED.get(name);
  if (home && home !== file && !isTypeOnly) return `only ${home} may`;
  if (!name.startsWith('.')) return undefined;
  const [from, to] = [file.split('/'), join(dirname(file), name).split('/')];
  const [own, other] = [from, to].map(([layer = '']) => LAYERS.indexOf(layer)) as [number, number];
  if (own === -1) return `${from[0]} is not in the list of layers`;
  if (other < own) return `${to[0]} is above ${from[0]}`;
  if (from[0] === 'ingress' && to[0] === 'features') return 'a feature registers its own routes';
  const isAnotherFeature = to[0] === 'features' && to.length > 2 && from[1] !== to[1];
  return isAnotherFeature && to[2] !== 'index.ts' ? 'a feature is used only through its index.ts' : undefined;
}

const root = join(import.meta.dirname, '../../src');
for (const file of readdirSync(root, { recursive: true, encoding: 'utf8' })) {
  const text = file.endsWith('.ts') ? readFileSync(join(root, file), 'utf8') : '';
  for (const [line, imported, loaded] of text.matchAll(
    /^(?:import|export|\}).* from '(.+)';$|\bimport\('([^']+)'\)/gm,
  )) {
    const name = imported ?? loaded ?? '';
    const problem = problemOf(file, name, line.startsWith('import type'));
    if (!problem) continue;
    console.error(`src/${file} imports ${name}, but ${problem}.`);
    process.exitCode = 1;
  }
}
