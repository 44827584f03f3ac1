import type { Command } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { describeBytes } from '../../lib/amounts.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import { amountOf } from '../../model/resources.ts';
import { type Needs, onDatabase } from './call.ts';
import { USUAL_SHARED_MEMORY } from './copies.ts';
import type { Definition } from './definition.ts';

export function setCommand(definition: Definition): Command<Needs> {
  return onDatabase(definition.kind, 'set', {
    about:
      "Change a database's memory or one of its server's settings, and restart it. No value clears the setting, and no name lists them all",
    access: 'admin',
    args: ['[<setting>]', '[<value>]'],
    example: 'shop-db memory 1g',
    flags: FORMAT_FLAG,
    async run(database, call, { databases }) {
      const [, given, value] = call.args;
      const { out } = call;
      if (given === undefined) {
        const values = valuesOf(database, definition);
        if (wantsJson(call)) return out.json(Object.fromEntries(values));
        return out.line(table(values.map(([name, each]) => [name, each || 'not set'])));
      }
      const name = settingNamed(given, definition);
      await databases.set(database, editOf(name, value?.trim() || undefined, definition), call);
      out.step(`${database.name} ${value ? `has ${name} ${value}` : `has its usual ${name}`}`);
    },
  });
}

function valuesOf(
  { memoryBytes, sharedMemoryBytes, settings }: Database,
  definition: Definition,
): [string, string][] {
  return [
    ['memory', memoryBytes ? describeBytes(memoryBytes) : ''],
    ['shm-size', describeBytes(sharedMemoryBytes)],
    ...Object.keys(definition.settings).map((name): [string, string] => [name, settings[name] ?? '']),
  ];
}

/** The servers differ in how they join words, so any way of writing a name is taken. */
function settingNamed(given: string, { settings, title }: Definition): string {
  const names = ['memory', 'shm-size', ...Object.keys(settings)];
  const plain = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');
  const wanted = plain(given).replace(/^evictionpolicy$/, 'maxmemorypolicy');
  const found = names.find((name) => plain(name) === wanted);
  if (found) return found;
  throw new BerthError(`${shown(given)} is not a setting that Berth has for ${title}.`, {
    advice: `Choose from ${listed(names, 'or')}.`,
  });
}

function editOf(
  name: string,
  value: string | undefined,
  definition: Definition,
): (database: Database) => Database {
  const rule = definition.settings[name];
  if (!rule) {
    const bytes = value === undefined ? undefined : amountOf('memory', value);
    return (database) =>
      name === 'memory'
        ? { ...database, memoryBytes: bytes ?? null }
        : { ...database, sharedMemoryBytes: bytes ?? USUAL_SHARED_MEMORY };
  }
  if (value !== undefined && !rule.pattern.test(value))
    throw new BerthError(`${shown(value)} is not a value for ${name}.`, {
      advice: `Give one such as ${rule.example}.`,
    });
  return (database) => {
    const others = Object.entries(database.settings).filter(([other]) => other !== name);
    return {
      ...database,
      settings: Object.fromEntries(value === undefined ? others : [...others, [name, value]]),
    };
  };
}
