import type { Config } from '../../model/config.ts';

type Pairs = [key: string, value: string][];

export const singleQuoted = (value: string): string => `'${value.replaceAll("'", `'\\''`)}'`;

// config:import reads these back, as dotenv libraries do.
const doubleQuoted = (value: string): string =>
  `"${value
    .replace(/["\\$`]/g, '\\$&')
    .replaceAll('\n', '\\n')
    .replaceAll('\r', '\\r')}"`;

const eachLine = (line: (key: string, value: string) => string) => (pairs: Pairs) =>
  pairs.map((pair) => `${line(...pair)}\n`).join('');
const oneLine = (word: (key: string, value: string) => string) => (pairs: Pairs) =>
  `${pairs.map((pair) => word(...pair)).join(' ')}\n`;

/** Dokku's formats for config:export. */
export const CONFIG_FORMATS = new Map<string, (pairs: Pairs) => string>([
  ['exports', eachLine((key, value) => `export ${key}=${singleQuoted(value)}`)],
  ['envfile', eachLine((key, value) => `${key}=${doubleQuoted(value)}`)],
  ['shell', (pairs) => pairs.map(([key, value]) => `${key}=${singleQuoted(value)} `).join('')],
  ['docker-args', oneLine((key, value) => `--env=${key}=${singleQuoted(value)}`)],
  ['docker-args-keys', oneLine((key) => `--env=${key}`)],
  ['pack-keys', oneLine((key) => `--env ${key}`)],
  ['json', (pairs) => `${JSON.stringify(Object.fromEntries(pairs))}\n`],
  ['json-list', (pairs) => `${JSON.stringify(pairs.map(([name, value]) => ({ name, value })))}\n`],
  ['pretty', aligned],
]);

export function aligned(pairs: Pairs): string {
  const width = pairs.reduce((most, [key]) => Math.max(most, key.length), 0);
  return eachLine((key, value) => `${`${key}:`.padEnd(width + 3)}${value}`)(pairs);
}

export function sortedPairs(config: Config): Pairs {
  return [...config].sort(([a], [b]) => (a < b ? -1 : 1));
}
