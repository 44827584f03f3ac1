import { BerthError, shown } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import type { AppName } from '../model/names.ts';
import type { Setting, Settings } from '../model/settings.ts';
import { byKey, namespaceOf } from '../model/settings.ts';
import { orGlobal } from './arguments.ts';
import { requireAdministrator } from './authorise.ts';
import type { Call, Command, Uses } from './command.ts';

type Applier = 'ps:rebuild' | 'ps:restart';

interface Hooks<Needs> {
  /** What follows its name in its help's example. */
  example: string;
  /** Where Dokku's command is not `<namespace>:set`. */
  name?: string;
  /** May refuse a value. */
  changing?(setting: Setting, value: string, parts: Needs, app: AppName | undefined): void;
  /** Has to call `change`, which stores the value. */
  around?(app: AppName | undefined, change: () => void, call: Call, parts: Needs): void | Promise<void>;
  /** What it takes for a running app to notice. */
  appliedBy?(setting: Setting): Applier | undefined;
}

/** A `<namespace>:set` command in Dokku's form. */
export function setCommand<Needs extends Uses>(
  settings: Settings,
  about: string,
  hooks: Hooks<Needs>,
): Command<Needs> {
  const namespace = namespaceOf(settings);
  const properties = byKey(settings);
  const { name = `${namespace}:set` } = hooks;
  return {
    name,
    about,
    example: hooks.example,
    access: [...properties.values()].every(({ adminOnly, only }) => adminOnly || only === 'global')
      ? 'admin'
      : 'app',
    args: ['<app>', '<property>', '[<value>]'],
    ...orGlobal(),
    takesApp: ([first = ''], flags) => !flags.has('global') && properties.get(first)?.only !== 'global',
    properties,
    deploys: true,
    async run(call, parts) {
      const { namedApp: app, out } = call;
      const [key = '', given] = call.args;
      const property = properties.get(key);
      if (!property) throw noSuchProperty(namespace, [...properties.keys()], call);
      if (property.only === (app ? 'global' : 'app')) {
        throw new BerthError(`${key} is set ${app ? 'for the whole server' : 'for one app at a time'}.`, {
          advice: 'Use',
          command: `${name} ${app ? '--global' : '<app>'} ${key} <value>`,
        });
      }
      if (property.adminOnly || !app) requireAdministrator(call.by, `Setting ${key}`);
      const text = given?.trim();
      const value = text || (text === '' && property.mayBeEmpty) ? property.parse(text) : undefined;
      if (value !== undefined) hooks.changing?.(property, value, parts, app);
      const change = (): void => {
        parts.store.settings.set(app, property, value);
        out.header(value === undefined ? `Unsetting ${key}` : `Setting ${key} to ${value}`);
      };
      await (hooks.around ? hooks.around(app, change, call, parts) : change());
      // A command may have a secret written into it.
      call.eventDetail = key.endsWith('-cmd') ? [key] : [key, value ?? '(unset)'];
      const applier = hooks.appliedBy?.(property);
      if (applier) sayWhenApplied(applier, call, parts);
    },
  };
}

export function sayWhenApplied(applier: Applier, { namedApp: app, out }: Call, { store }: Uses): void {
  if (!app || !store.releases.current(app)) return;
  const [noun, verb] = applier === 'ps:rebuild' ? ['build', 'build'] : ['start', 'restart'];
  out.onStderr().step(`It applies from the next ${noun}. To ${verb} now: ${out.program} ${applier} ${app}`);
}

function noSuchProperty(namespace: string, keys: readonly string[], call: Call): BerthError {
  const [key = '', value] = call.args;
  const [, typed = '', inline] = /^([^=]*)=?(.*)$/s.exec(key) ?? [];
  const meant = typed.toLowerCase().replaceAll('_', '-');
  const setter = call.table.find(({ properties }) => properties?.has(meant));
  const message = `${shown(key)} is not a property of ${namespace}.`;
  if (!setter)
    return new BerthError(message, {
      advice: `${key.startsWith('x-forwarded') ? 'Behind a CDN or a load balancer, set trusted-proxies. ' : ''}Valid properties: ${keys.join(', ')}`,
    });
  return new BerthError(message, {
    advice: 'Did you mean',
    command: `${setter.name} ${call.namedApp ?? '--global'} ${meant} ${quoteWord(inline || value || 'VALUE')}`,
  });
}
