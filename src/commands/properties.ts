import { BerthError, shown } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import type { AppName } from '../model/names.ts';
import { type PropertyName, propertiesOf, SETTABLE } from '../model/properties.ts';
import { orGlobal } from './arguments.ts';
import { forAdministrators } from './authorise.ts';
import type { Call, Command, Uses } from './command.ts';

type Applier = 'ps:rebuild' | 'ps:restart';

interface Hooks<Needs> {
  /** What follows its name in its help's example. */
  example: string;
  /** Where Dokku's command is not `<namespace>:set`. */
  name?: string;
  /** May refuse a value. */
  changing?(name: PropertyName, value: string, parts: Needs, app: AppName | undefined): void;
  /** Has to call `change`, which stores the value. */
  around?(app: AppName | undefined, change: () => void, call: Call, parts: Needs): void | Promise<void>;
  /** What it takes for a running app to notice. */
  appliedBy?(name: PropertyName): Applier | undefined;
}

/** A `<namespace>:set` command in Dokku's form. */
export function setCommand<Needs extends Uses>(
  namespace: string,
  about: string,
  hooks: Hooks<Needs>,
): Command<Needs> {
  const properties = propertiesOf(namespace);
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
      if (!property) throw noSuchProperty(namespace, call);
      if (property.only === (app ? 'global' : 'app')) {
        throw new BerthError(`${key} is set ${app ? 'for the whole server' : 'for one app at a time'}.`, {
          advice: 'Use',
          command: `${name} ${app ? '--global' : '<app>'} ${key} <value>`,
        });
      }
      if ((property.adminOnly || !app) && call.restricted) throw forAdministrators(`Setting ${key}`);
      const text = given?.trim();
      const value = text || (text === '' && property.mayBeEmpty) ? property.parse(text) : undefined;
      if (value !== undefined) hooks.changing?.(property.name, value, parts, app);
      const change = (): void => {
        parts.store.properties.set(app, property.name, value);
        out.header(value === undefined ? `Unsetting ${key}` : `Setting ${key} to ${value}`);
      };
      await (hooks.around ? hooks.around(app, change, call, parts) : change());
      // A command may have a secret written into it.
      call.eventDetail = key.endsWith('-cmd') ? [key] : [key, value ?? '(unset)'];
      const applier = hooks.appliedBy?.(property.name);
      if (applier) sayWhenApplied(applier, call, parts);
    },
  };
}

export function sayWhenApplied(applier: Applier, { namedApp: app, out }: Call, { store }: Uses): void {
  if (!app || !store.releases.current(app)) return;
  const [noun, verb] = applier === 'ps:rebuild' ? ['build', 'build'] : ['start', 'restart'];
  out.onStderr().step(`It applies from the next ${noun}. To ${verb} now: ${out.program} ${applier} ${app}`);
}

function noSuchProperty(namespace: string, { namedApp, args: [key = '', value] }: Call): BerthError {
  const [, typed = '', inline] = /^([^=]*)=?(.*)$/s.exec(key) ?? [];
  const [meant] =
    SETTABLE.find(([name]) => name.endsWith(`:${typed.toLowerCase().replaceAll('_', '-')}`)) ?? [];
  const message = `${shown(key)} is not a property of ${namespace}.`;
  if (!meant)
    return new BerthError(message, {
      advice: `${key.startsWith('x-forwarded') ? 'Behind a CDN or a load balancer, set trusted-proxies. ' : ''}Valid properties: ${[...propertiesOf(namespace).keys()].join(', ')}`,
    });
  const [space, name] = meant.split(':');
  return new BerthError(message, {
    advice: 'Did you mean',
    command: `${space}:${space === 'buildpacks' ? 'set-property' : 'set'} ${namedApp ?? '--global'} ${name} ${quoteWord(inline || value || 'VALUE')}`,
  });
}
