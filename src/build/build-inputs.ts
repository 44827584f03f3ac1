import { createHmac } from 'node:crypto';
import { quoteWord } from '../lib/words.ts';
import type { Config } from '../model/config.ts';
import { argNamesOf, instructionsOf, mountsOf } from './instructions.ts';
import { CONFIG_HASH, CONFIG_SECRET } from './recipe.ts';

// These describe the running app, and would break the tools that build it.
const RUN_TIME_ONLY = /^(?:PATH|HOME|PORT|IFS|OPTIND|UID|EUID|PPID|LD_PRELOAD|JAVA_OPTS|JAVA_TOOL_OPTIONS)$/;

/** The part of an app's config that its Dockerfile asks for. */
export interface BuildInputs {
  args: Config;
  /** By id. */
  secrets: Config;
  /** Changes whenever the image might. It gives nothing away. */
  fingerprint: string;
}

/** `revision` is offered as GIT_REV. */
export function buildInputs(
  dockerfile: string,
  config: Config,
  salt: string,
  revision?: string,
): BuildInputs {
  const offered = new Map([...config, ...(revision ? [['GIT_REV', revision] as const] : [])]);
  const instructions = instructionsOf(dockerfile);
  const argNames = argNamesOf(instructions);
  const secretIds = [
    ...new Set(mountsOf(instructions, 'secret').map((fields) => fields.get('id') ?? '')),
  ].filter((id) => /^[\w.-]+$/.test(id));
  const pick = (names: string[], keyOf: (name: string) => string): [string, string][] =>
    names.flatMap((name) => {
      const value = offered.get(name) ?? offered.get(keyOf(name));
      return value === undefined ? [] : [[name, value]];
    });
  const args = new Map(pick(argNames, String));
  const secrets = new Map(pick(secretIds, (id) => id.toUpperCase().replace(/\W/g, '_')));
  const hash = (value: unknown): string =>
    createHmac('sha256', salt).update(JSON.stringify(value)).digest('hex');
  const exported = buildTimeConfig(config);
  if (argNames.includes(CONFIG_HASH)) args.set(CONFIG_HASH, hash(exported).slice(0, 16));
  // Only the steps after CONFIG_HASH follow the whole config, so only that stands for it.
  const fingerprint = hash([[...args], [...secrets]]);
  if (secretIds.includes(CONFIG_SECRET) && exported.length > 0)
    secrets.set(
      CONFIG_SECRET,
      exported.map(([key, value]) => `export ${key}=${quoteWord(value)}\n`).join(''),
    );
  return { args, secrets, fingerprint };
}

/** What a generated step that loads the config gets of it. */
export function buildTimeConfig(config: Config): [string, string][] {
  return [...config].filter(([key]) => !RUN_TIME_ONLY.test(key));
}
