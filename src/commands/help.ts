import { berthVersion } from '../host/version.ts';
import type { Output } from '../model/output.ts';
import type { Property } from '../model/properties.ts';
import type { AnyCommand } from './command.ts';
import { type Flag, usageOf } from './command.ts';
import { GLOBAL_FLAGS } from './parse.ts';
import { unknownCommand } from './unknown.ts';

export const helpCommands: readonly AnyCommand[] = [
  {
    name: 'help',
    about: 'List the commands, or explain one command or namespace',
    access: 'anyone',
    args: ['[<command>]'],
    flags: { all: { about: 'Explain every command' } },
    run({ args: [topic], flags, out, session, table }) {
      const commands = table.filter((command) => !command.hidden);
      if (topic === undefined && !flags.has('all'))
        return overview(commands, out, session.caller.via === 'socket');
      const chosen = commands.filter(({ name }) => !topic || name === topic || name.startsWith(`${topic}:`));
      if (chosen.length === 0) throw unknownCommand(topic ?? '', table);
      out.line(chosen.map((command) => explain(command, out.program)).join('\n\n'));
    },
  },
  {
    name: 'version',
    about: "Print Berth's version",
    access: 'anyone',
    run: ({ out }) => out.line(`berth version ${berthVersion()}`),
  },
];

function overview(commands: readonly AnyCommand[], out: Output, onServer: boolean): void {
  const rows = commands.flatMap(({ name, about, twin }): Row[] => {
    if (!twin) return [[name, about.replace(/\. .*/, '')]];
    return name.endsWith(':create')
      ? [[name.replace(':create', ':help'), `The same commands as ${twin.split(':')[0]} has`]]
      : [];
  });
  if (onServer) rows.unshift(['serve', 'Run the daemon; see "berth serve --help"']);
  out.line(`Usage: ${out.program} <command> [<arguments>]\n`);
  out.line(
    `${columns(rows).replace(/^ {2}([\w-]+)[ :].*\n(?! {2}\1[ :])/gm, '$&\n')}\n\nWith any command:\n${flagColumns(GLOBAL_FLAGS)}\n`,
  );
  out.line(`For arguments and flags: ${out.program} help <command>, or ${out.program} <namespace>:help`);
}

function explain(command: AnyCommand, program: string): string {
  const flags = flagColumns(command.flags ?? {});
  const properties = columns(
    [...(command.properties ?? [])].map(([name, property]) => [name, describeProperty(property)]),
  );
  return [`${program} ${usageOf(command)}`, `  ${command.about}.`, flags, properties]
    .filter(Boolean)
    .join('\n');
}

export function describeProperty({ about, only, fallback, adminOnly }: Property): string {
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
