import { berthCommit, berthVersion } from '../host/version.ts';
import type { Output } from '../model/output.ts';
import type { Setting } from '../model/settings.ts';
import type { AnyCommand } from './command.ts';
import { type Flag, usageOf } from './command.ts';
import { exampleOf } from './examples.ts';
import { GLOBAL_FLAGS } from './parse.ts';
import { unknownCommand } from './unknown.ts';

/** What most people need, in the order that they come to need it. With the topics, it fits one screen. */
const EVERYDAY: Row[] = [
  ['apps:list', 'List the apps'],
  ['status', 'Say what is wrong now'],
  ['logs', "Print an app's output"],
  ['config:set', 'Set variables, and restart'],
  ['domains:add', 'Serve an app at more names'],
  ['letsencrypt:enable', 'Get HTTPS certificates'],
  ['postgres:create', 'Create a database'],
  ['postgres:link', 'Give it to an app'],
  ['run', 'Run a command or a shell'],
  ['ps:scale', 'Run more or fewer containers'],
  ['releases:rollback', 'Go back to an earlier release'],
  ['backup:setup', 'Back up each night'],
];
const TOPICS_LINE = /(.{1,78})(?: |$)/g;

export const helpCommands: readonly AnyCommand[] = [
  {
    name: 'help',
    about: 'Show the everyday commands, or explain one command or topic',
    example: 'config:set',
    access: 'anyone',
    args: ['[<command>]'],
    flags: { all: { about: 'Explain every command' } },
    run({ args: [topic], flags, out, table }) {
      const commands = table.filter((command) => !command.hidden);
      if (topic === undefined && !flags.has('all')) return overview(commands, out);
      const chosen = commands.filter(({ name }) => !topic || name === topic || name.startsWith(`${topic}:`));
      if (chosen.length === 0) throw unknownCommand(topic ?? '', table);
      out.line(chosen.map((command) => explain(command, out.program)).join('\n\n'));
      if (!topic) out.line(`\nWith any command:\n${flagColumns(GLOBAL_FLAGS)}`);
    },
  },
  {
    name: 'version',
    about: "Print Berth's version, and the commit that it was built from",
    access: 'anyone',
    run: ({ out }) => out.line(`berth version ${berthVersion()}\ncommit ${berthCommit()}`),
  },
];

function overview(commands: readonly AnyCommand[], out: Output): void {
  const argsOf = (name: string): readonly string[] => commands.find((each) => each.name === name)?.args ?? [];
  const rows = EVERYDAY.map(([name, about]): Row => [[name, ...argsOf(name)].join(' '), about]);
  const topics = new Set(commands.map(({ name }) => name.replace(/:.*/, '')));
  const list = [...topics].sort().join(' ').replace(TOPICS_LINE, '  $1\n').trimEnd();
  out.line(`Usage: ${out.program} <command> [<arguments>]\n\n${columns(rows)}\n`);
  out.line(`For more: help <command>, help --all, or help with one of these topics:\n${list}`);
}

function explain(command: AnyCommand, program: string): string {
  const flags = flagColumns(command.flags ?? {});
  const properties = columns(
    [...(command.properties ?? [])].map(([name, property]) => [name, describeProperty(property)]),
  );
  const example = `  Example: ${program} ${exampleOf(command)}`;
  return [`${program} ${usageOf(command)}`, `  ${command.about}.`, flags, properties, example]
    .filter(Boolean)
    .join('\n');
}

export function describeProperty({ about, only, fallback, adminOnly }: Setting): string {
  const notes = [
    fallback ?? [],
    only === 'global' ? '--global only' : [],
    adminOnly ? 'administrators only' : [],
  ].flat();
  return notes.length > 0 ? `${about} (${notes.join('; ')})` : about;
}

type Row = [string, string];

export function flagLabel(name: string, { short, value }: Flag): string {
  return `${short ? `-${short}, ` : ''}--${name}${value ? ` ${value}` : ''}`;
}

export function flagColumns(flags: Readonly<Record<string, Flag>>): string {
  return columns(Object.entries(flags).map(([name, flag]) => [flagLabel(name, flag), flag.about]));
}

function columns(rows: readonly Row[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}
