import { isUtf8 } from 'node:buffer';
import { describeBytes } from '../lib/amounts.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { QUOTING_ADVICE } from '../lib/words.ts';
import { LIMITS } from './limits.ts';
import { parsePort } from './names.ts';

/** A Map, because `__proto__` and `constructor` are valid keys. */
export type Config = ReadonlyMap<string, string>;

export function parseConfigKey(text: string): string {
  if (/^[a-zA-Z_][a-zA-Z0-9_]{0,254}$/.test(text)) return text;
  throw new BerthError(`${shown(text)} is not a valid config key.`, {
    advice: 'Use letters, digits and underscores, and do not start with a digit.',
  });
}

/** Refuses what no container could start with. Messages never hold a value, which may be a secret. */
export function checkConfig(config: Config): void {
  let total = 0;
  for (const [key, value] of config) {
    const size = Buffer.byteLength(value);
    total += key.length + size;
    if (size > LIMITS.config.valueBytes) {
      throw new BerthError(`The value of ${key} is over ${describeBytes(LIMITS.config.valueBytes)}.`, {
        advice: 'Put large data in a file in the app instead.',
      });
    }
    if (value.includes('\0')) {
      throw new BerthError(`The value of ${key} holds a NUL byte, which the environment cannot carry.`, {
        advice: 'Store it as base64 text and decode it in the app.',
      });
    }
  }
  if (total > LIMITS.config.totalBytes) {
    throw new BerthError(`An app's config is limited to ${describeBytes(LIMITS.config.totalBytes)}.`, {
      advice: 'Remove values it no longer uses with',
      command: 'config:unset <app> <KEY>',
    });
  }
  const port = config.get('PORT');
  if (port !== undefined && !parsePort(port)) {
    throw new BerthError('PORT must be a number from 1 to 65535.', { advice: 'For example: PORT=3000' });
  }
}

export function changedKeys(a: Config, b: Config): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((key) => a.get(key) !== b.get(key)).sort();
}

/** `base`, changed as `before` was to give `after`. */
export function withChanges(base: Config, before: Config, after: Config): Config {
  const changed = new Set(changedKeys(before, after));
  return new Map([
    ...[...base].filter(([key]) => !changed.has(key)),
    ...[...after].filter(([key]) => changed.has(key)),
  ]);
}

export function parsePair(word: string, index: number, encoded: boolean): [string, string] {
  const equals = word.indexOf('=');
  if (equals === -1) {
    throw new BerthError(`Argument ${index + 1} after the app is not KEY=VALUE. Nothing was set.`, {
      advice: `Write KEY=VALUE with no space around the sign.\n${QUOTING_ADVICE}`,
    });
  }
  const key = parseConfigKey(word.slice(0, equals));
  const value = word.slice(equals + 1);
  if (!encoded) return [key, value];
  const base64 = value.replace(/\s/g, '').replace(/={1,2}$/, '');
  const bytes = Buffer.from(base64, 'base64');
  if (bytes.toString('base64').replace(/=+$/, '') === base64 && isUtf8(bytes)) return [key, bytes.toString()];
  throw new BerthError(`The value of ${key} is not base64 of UTF-8 text. Nothing was set.`, {
    advice: `Encode it like this: ${key}=$(base64 < file | tr -d '\\n')`,
  });
}
