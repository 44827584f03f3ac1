import { orGlobal } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { type Config, changedKeys, checkConfig, parseConfigKey, parsePair } from '../../model/config.ts';
import { type Database, databaseIn } from '../../model/databases.ts';
import { DatabaseTable } from '../databases/index.ts';
import { PortTable } from '../domains/index.ts';
import { readImport } from './import.ts';

type Needs = Uses<'releases'>;

const NO_RESTART = { 'no-restart': { about: 'Only store the change; the next push or restart applies it' } };

export const configCommands: readonly Command<Needs>[] = [
  {
    name: 'config:set',
    about: 'Set environment variables and restart. If the app fails to start, nothing changes',
    example: 'shop NODE_ENV=production PAGE_SIZE=20',
    access: 'app',
    args: ['<app>', '<KEY=VALUE>...'],
    ...orGlobal({ encoded: { about: 'The values are base64' }, ...NO_RESTART }),
    run(call, parts) {
      const pairs = call.args.map((word, index) => parsePair(word, index, call.flags.has('encoded')));
      if (
        call.namedApp &&
        pairs.some(([key]) => key === 'PORT') &&
        parts.store.table(PortTable).of(call.namedApp).length > 0
      )
        call.out.warn(
          `Its port mappings decide $PORT until you run: ${call.out.program} ports:clear ${call.namedApp}`,
        );
      return change(call, parts, (config) => {
        call.out.step(`Setting ${pairs.map(([key]) => key).join(', ')}`);
        for (const [key, value] of pairs) config.set(key, value);
      });
    },
  },
  {
    name: 'config:import',
    about: 'Set the variables of a .env or JSON file, from standard input or, on the server, from a path',
    example: 'shop < .env',
    access: 'app',
    args: ['<app>', '[<path>|-]'],
    ...orGlobal({
      format: { about: 'What the file is (envfile)', value: 'envfile|json' },
      replace: { about: "Also remove the variables that the file lacks, except a database link's" },
      ...NO_RESTART,
    }),
    async run(call, parts) {
      const imported = await readImport(call);
      return change(call, parts, (config) => {
        call.out.step(`Setting ${[...imported.keys()].join(', ')}`);
        if (call.flags.has('replace')) clear(config, imported, call, parts);
        for (const [key, value] of imported) config.set(key, value);
      });
    },
  },
  {
    name: 'config:unset',
    about: 'Remove environment variables and restart',
    access: 'app',
    args: ['<app>', '<KEY>...'],
    ...orGlobal(NO_RESTART),
    run(call, parts) {
      const keys = call.args.map(parseConfigKey);
      const own = parts.store.config.of(call.namedApp);
      const globals = parts.store.config.globalsFor(call.namedApp);
      for (const key of keys.filter((each) => !own.has(each)))
        call.out.step(`Skipping ${key}: it is not set${globals.has(key) ? ', except with --global' : ''}`);
      if (!keys.some((key) => own.has(key))) return;
      return change(call, parts, (config) => {
        for (const key of keys) if (config.delete(key)) call.out.step(`Unsetting ${key}`);
      });
    },
  },
  {
    name: 'config:clear',
    about: "Remove all environment variables, except a database link's, and restart",
    access: 'app',
    args: ['<app>'],
    ...orGlobal(NO_RESTART),
    run: (call, parts) => change(call, parts, (config) => clear(config, new Map(), call, parts)),
  },
];

/** A link's variable is the only place where the app gets its database's password. */
function clear(config: Map<string, string>, except: Config, call: Call, parts: Needs): void {
  const keys = [...config.keys()].filter((key) => !except.has(key));
  const kept = keys.filter((key) => linkedBy(config.get(key), call, parts));
  const removed = keys.filter((key) => !kept.includes(key));
  call.out.step(`Unsetting ${removed.join(', ') || 'nothing'}`);
  for (const key of removed) config.delete(key);
  for (const key of kept) call.out.step(`Keeping ${key}, which a database link has set`);
}

function linkedBy(value: string | undefined, { namedApp }: Call, { store }: Needs): Database | undefined {
  const databaseTable = store.table(DatabaseTable);
  return namedApp && databaseTable.reachedBy(namedApp).find(({ id }) => id === databaseIn(value));
}

async function change(call: Call, parts: Needs, edit: (config: Map<string, string>) => void): Promise<void> {
  const { namedApp: app, out } = call;
  const { releases, store } = parts;
  const noting = (config: Map<string, string>): void => {
    const before = new Map(config);
    edit(config);
    call.eventDetail = changedKeys(before, config);
    for (const key of call.eventDetail) {
      const database = linkedBy(before.get(key), call, parts);
      if (database && ![...config.values()].some((value) => databaseIn(value) === database.id))
        out.warn(
          `${key} led to ${database.name}, which the app now has no URL for. To give it one again: ${out.program} ${database.kind}:link ${database.name} ${app}`,
        );
    }
  };
  if (app) {
    const release = await parts.apps.withLock(app, call, (lock) =>
      releases.changeConfig(lock, noting, { restart: !call.flags.has('no-restart') }, call),
    );
    return out.step(
      release ? `v${release.number} is live` : 'Stored; the next push or ps:restart applies it',
    );
  }
  const globals = new Map(store.config.of(undefined));
  noting(globals);
  checkConfig(globals);
  store.config.replace(undefined, globals);
  out.step(
    `Stored; each app gets it at its next push or restart. To restart them all: ${out.program} ps:restart --all`,
  );
}

// A stray word is probably part of a secret, so no message repeats it.
