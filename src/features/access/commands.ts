import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { BerthError } from '../../lib/errors.ts';
import { type AppName, type KeyName, parseAppName } from '../../model/names.ts';
import { noSuchKey, requireAnotherAdministrator } from './keys-commands.ts';

type Needs = Uses<'sessions'>;

const FORCE = { force: { about: "Limit even the last administrator's key" } };

export const accessCommands: readonly Command<Needs>[] = [
  {
    name: 'access:grant',
    about: 'Limit a key to these apps and any that it was granted before',
    example: 'ada shop',
    access: 'admin',
    event: 'args',
    args: ['<key>', '[<app-name>]...'],
    flags: { all: { about: "Make it an administrator's key again" }, ...FORCE },
    run: (call, parts) =>
      change(call, parts, (own = [], named) => (call.flags.has('all') ? undefined : [...own, ...named])),
  },
  {
    name: 'access:revoke',
    about: 'Take apps from a limited key, and close its connections. With none left it can do nothing',
    example: 'ada shop',
    access: 'admin',
    event: 'args',
    args: ['<key>', '[<app-name>]...'],
    flags: { all: { about: 'Take every app' }, ...FORCE },
    run: (call, parts) =>
      change(call, parts, (own, named) => {
        if (call.flags.has('all')) return [];
        if (own) return own.filter((app) => !named.includes(app));
        throw new BerthError(`${call.args[0]} is an administrator's key, which has every app.`, {
          advice: 'Limit it to those that it should have with',
          command: `access:grant ${call.args[0]} <app>...`,
        });
      }),
  },
  {
    name: 'access:list',
    aliases: ['access'],
    about: 'List the keys, and the apps that each has',
    access: 'admin',
    event: 'none',
    args: ['[<key>]'],
    flags: FORMAT_FLAG,
    run(call, parts) {
      const names =
        call.args.length > 0 ? [keyOf(call, parts)] : parts.store.keys.all().map(({ name }) => name);
      const keys = names.map((name) => ({ name, apps: parts.store.grants.appsOf(name) }));
      if (wantsJson(call))
        return call.out.json(keys.map(({ name, apps }) => ({ name, admin: !apps, apps: apps ?? [] })));
      call.out.header('Access');
      call.out.line(table(keys.map(({ name, apps }) => [name, describeReach(apps)])));
    },
  },
];

function keyOf({ args: [name = ''] }: Call, { store }: Needs): KeyName {
  const key = store.keys.named(name);
  if (key) return key.name;
  throw noSuchKey(name);
}

function change(
  call: Call,
  parts: Needs,
  edit: (own: AppName[] | undefined, named: AppName[]) => AppName[] | undefined,
): void {
  const key = keyOf(call, parts);
  const named = call.args.slice(1).map((name) => parts.apps.require(parseAppName(name), true).name);
  if (call.flags.has('all') === named.length > 0)
    throw new BerthError('Name the apps, or give --all.', {
      advice: 'For example',
      command: `access:grant ${key} <app>`,
    });
  const before = parts.store.grants.appsOf(key);
  const after = edit(before, named);
  if (after && !before) requireAnotherAdministrator(key, call, parts);
  parts.store.grants.set(key, after);
  // What it has under way, such as a tail or a shell, was allowed by what it had before.
  if (after && (!before || before.some((app) => !after.includes(app)))) parts.sessions.close(key);
  call.out.step(`${key} has ${describeReach(parts.store.grants.appsOf(key))}`);
}

function describeReach(apps: readonly AppName[] | undefined): string {
  return apps ? apps.join(' ') || 'no apps' : 'every app, as an administrator';
}
