import { randomBytes } from 'node:crypto';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { type Config, checkConfig, parseConfigKey } from '../config.ts';
import type { Field } from './fields.ts';

interface EnvRule {
  value: string | undefined;
  isGenerated: boolean;
  isRequired: boolean;
  /** Applied at every deploy, over whatever is set. */
  isSynced: boolean;
}

export type EnvRules = [key: string, rule: EnvRule][];

export function readEnv(env: Field): EnvRules {
  const rules = env.entries().map(([key, field]): [string, EnvRule] => {
    const option = (name: string): Field | undefined => (field.isObject() ? field.at(name) : undefined);
    const given = option('value') ?? field;
    const rule = {
      value: ['number', 'boolean'].includes(typeof given.value) ? String(given.value) : given.text(),
      isGenerated: option('generator')?.oneOf('secret') !== undefined,
      isRequired: option('required')?.flag() ?? true,
      isSynced: option('sync')?.flag() ?? false,
    };
    return [parseConfigKey(key), rule];
  });
  return rules.sort(byKey);
}

/** The config for a deploy: a first one gets the defaults, and every one the synced values. */
export function withEnvRules(stored: Config, globals: Config, env: EnvRules, isFirstDeploy: boolean): Config {
  const config = new Map(stored);
  const isSet = (key: string): boolean => config.has(key) || globals.has(key);
  for (const [key, { value, isGenerated, isSynced }] of env) {
    if (isSynced && value !== undefined) config.set(key, value);
    if (isSet(key) || !(isFirstDeploy || isSynced)) continue;
    if (isGenerated || value !== undefined) config.set(key, value ?? randomBytes(32).toString('hex'));
  }
  const missing = env
    .filter(([key, rule]) => isFirstDeploy && rule.isRequired && !isSet(key))
    .map(([key]) => key);
  if (missing.length > 0) {
    throw new BerthError(
      `app.json requires ${listed(missing, 'and')}, and the app's config has no value for that.`,
      {
        advice: 'Before deploying again, run',
        command: `config:set <app> ${missing.map((key) => `${key}=<value>`).join(' ')}`,
      },
    );
  }
  checkConfig(config);
  return new Map([...config].sort(byKey));
}

function byKey([a]: [string, unknown], [b]: [string, unknown]): number {
  return a < b ? -1 : 1;
}
