import { parseArgs } from 'node:util';
import { BerthError, EXIT, shown } from '../lib/errors.ts';
import type { AnyCommand } from './command.ts';
import { type Flag, usageOf } from './command.ts';

export const GLOBAL_FLAGS: Readonly<Record<string, Flag>> = {
  app: { about: 'The app, in place of the first argument', value: '<app>' },
  force: { about: 'Do not ask before destroying' },
  quiet: { about: 'Leave out header and step lines' },
};

export interface CommandLine {
  name: string;
  /** The words after the name, with the global flags from before it. */
  words: string[];
}

/** Finds the command's name. As on Dokku, an unknown flag in front of it is dropped. */
export function splitCommandLine(argv: readonly string[]): CommandLine {
  const globals: string[] = [];
  for (let at = 0; at < argv.length; at++) {
    const word = argv[at] as string;
    if (word === '-v' || word === '--version') return { name: 'version', words: [] };
    if (word === '-h' || word === '--help') return { name: 'help', words: argv.slice(at + 1) };
    if (!word.startsWith('--')) return { name: word, words: [...globals, ...argv.slice(at + 1)] };
    if (word === '--app') globals.push(`--app=${argv[++at] ?? ''}`);
    else if (/^--(?:app=|force$|quiet$|inferred$)/.test(word)) globals.push(word);
  }
  return { name: 'help', words: [] };
}

export interface Parsed {
  args: string[];
  /** A switch maps to the empty string. */
  flags: Map<string, string>;
}

export function parseWords(command: AnyCommand, words: readonly string[]): Parsed {
  const help: Flag = { about: '', short: 'h' };
  const inferred: Flag = { about: 'The app is from a git remote, and was not typed' };
  const known = new Map(Object.entries({ ...GLOBAL_FLAGS, help, inferred, ...command.flags }));
  const options = Object.fromEntries(
    [...known].map(([name, { value, short }]) => [
      name,
      { type: value ? ('string' as const) : ('boolean' as const), ...(short && { short }) },
    ]),
  );
  const parsed: Parsed = { args: [], flags: new Map() };
  const isOwnFlag = (word: string): boolean => known.has(/^--([\w-]+)(?:=|$)/.exec(word)?.[1] ?? '');
  // Another program's options are hidden from the parser, which would take "-v a:b" for many short flags.
  const args = words.map((word) =>
    command.takesOptions && word.startsWith('-') && !isOwnFlag(word) ? '' : word,
  );
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional' && command.takesCommand) {
      parsed.args = words.slice(token.index);
      break;
    }
    if (token.kind === 'positional') parsed.args.push(words[token.index] as string);
    // With the app given by --app, what follows is for the handler to read.
    if (
      command.takesCommand &&
      parsed.flags.has('app') &&
      (token.kind !== 'option' || token.name === 'container-id')
    ) {
      parsed.args = words.slice(token.index);
      break;
    }
    if (token.kind === 'option-terminator' && command.args?.some((arg) => arg.endsWith('|--')))
      parsed.args.push('--');
    if (token.kind !== 'option') continue;
    const flag = known.get(token.name) ?? (command.moreFields?.test(token.name) ? { about: '' } : undefined);
    if (!flag) throw unknownFlag(command, token.rawName);
    if (flag.value && token.value === undefined) throw misuse(command, `${token.rawName} needs a value.`);
    const earlier = flag.repeats ? parsed.flags.get(token.name) : undefined;
    if (flag.value) parsed.flags.set(token.name, [earlier ?? [], token.value ?? ''].flat().join('\0'));
    else if (token.value === undefined || token.value === 'true') parsed.flags.set(token.name, '');
    else if (token.value !== 'false') throw misuse(command, `${token.rawName} takes no value.`);
  }
  const app = parsed.flags.get('app');
  if (
    app !== undefined &&
    !parsed.flags.has('global') &&
    !(parsed.flags.has('all') && command.takesApp) &&
    /app>/.test(command.args?.[0] ?? '')
  )
    parsed.args.unshift(app);
  return parsed;
}

/** Returns the arguments that this use of the command declares. */
export function checkArity(command: AnyCommand, { args, flags }: Parsed): readonly string[] {
  const expected = (command.args ?? []).slice(command.takesApp?.(args, flags) === false ? 1 : 0);
  const required = expected.filter((arg) => !arg.startsWith('['));
  if (args.length < required.length) throw misuse(command, `${command.name} needs ${required.join(' ')}`);
  if (args.length > expected.length && !expected.at(-1)?.endsWith('...')) {
    const isText = /value|password/.test(expected.at(-1) ?? '');
    const hint = flags.has('app')
      ? ' With --app, leave the app out.'
      : isText || flags.size > 0
        ? ` Over ssh, a value with spaces is quoted twice: "'two words'"`
        : '';
    throw misuse(command, `${command.name} was given too many arguments.${hint}`);
  }
  return expected;
}

function misuse(command: AnyCommand, message: string, exitCode: number = EXIT.failure): BerthError {
  return new BerthError(message, { advice: 'Usage', command: usageOf(command), exitCode });
}

function unknownFlag(command: AnyCommand, name: string): BerthError {
  const fields = Object.entries(command.flags ?? {}).filter(([, flag]) => flag.isField);
  const hint = name === '-a' ? ' To name an app, give --app.' : '';
  if (fields.length === 0)
    return misuse(command, `${command.name} has no flag ${shown(name)}.${hint}`, EXIT.unknownFlag);
  return new BerthError(
    `Invalid flag passed, valid flags: ${fields.map(([field]) => `--${field}`).join(', ')}`,
  );
}
