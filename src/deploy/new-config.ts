import { newSecret } from '../containers/app-defaults.ts';
import { withEnvRules } from '../model/app-json/env.ts';
import { type Config, changedKeys, withChanges } from '../model/config.ts';
import type { AppName } from '../model/names.ts';
import type { Output } from '../model/output.ts';
import { environmentOf } from '../model/release.ts';
import type { Tasks } from '../model/tasks.ts';
import type { Store } from '../store/store.ts';
import type { Code } from './code.ts';

/** The config that new code is built and started with. Apart from generated secrets, it is stored only if that goes live. */
export function configForNewCode(store: Store, app: AppName, appJson: Code['appJson'], out: Output): Config {
  generateSecret(store, app, appJson.tasks, out);
  const stored = store.config.of(app);
  const isFirst = store.releases.current(app) === undefined;
  const config = withEnvRules(stored, store.config.globalsFor(app), appJson.tasks.env, isFirst);
  // A first deploy that fails may already have seeded data with them.
  const secrets = [...config].filter(([key]) =>
    appJson.tasks.env.some(([name, rule]) => name === key && rule.isGenerated),
  );
  if (isFirst && secrets.length > 0) store.config.replace(app, new Map([...stored, ...secrets]));
  const changed = changedKeys(stored, config);
  for (const warning of appJson.warnings) out.warn(warning);
  if (changed.length > 0) out.step(`Setting ${changed.join(', ')} from app.json`);
  return config;
}

/** A rollback may have changed the stored config during the build. The deploy goes on from that, with app.json's rules. */
export function configAfterBuild(
  store: Store,
  app: AppName,
  { tasks }: Code['appJson'],
  { config, storedBefore }: Record<'config' | 'storedBefore', Config>,
): Config {
  const stored = store.config.of(app);
  if (changedKeys(stored, storedBefore).length === 0) return config;
  return withEnvRules(
    withChanges(stored, storedBefore, config),
    store.config.globalsFor(app),
    tasks.env,
    false,
  );
}

/** An app that already runs has its secret from somewhere, and a new one would end its sessions and lock its data. */
function generateSecret(store: Store, app: AppName, { traits, env }: Tasks, out: Output): void {
  if (!traits?.secret || store.releases.current(app)) return;
  const { key, kind, unless } = traits.secret;
  const stored = store.config.of(app);
  const config = environmentOf({ globals: store.config.globalsFor(app), config: stored });
  const hasValue = env.some(([name, rule]) => name === key && rule.value !== undefined);
  if (hasValue || [key, ...unless].some((name) => config.has(name))) return;
  store.config.replace(app, new Map([...stored, [key, newSecret(kind)]]));
  out.step(`Generated ${key}, which the framework cannot start without. It is kept in the config`);
}
