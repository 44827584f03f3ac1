import { unlessAborted } from '../lib/cancellation.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { readLines } from '../lib/streams.ts';
import { listed } from '../lib/text.ts';
import type { Call, Command, Flag, Uses } from './command.ts';

/** For a command whose `<app>` can be `--global`. */
export function orGlobal(flags: Command['flags'] = {}): Pick<Command, 'flags' | 'takesApp'> {
  return {
    flags: { ...flags, global: { about: 'For the whole server, in place of the app' } },
    takesApp: (_args, given) => !given.has('global'),
  };
}

/** For a command whose `<app>` can be `--all`. */
export function orAll(flags: Readonly<Record<string, Flag>> = {}): Pick<Command, 'flags' | 'takesApp'> {
  return {
    flags: { ...flags, all: { about: 'Every app, in place of one' } },
    takesApp: (_args, given) => !given.has('all'),
  };
}

/** Undefined if the flag was not given. */
export function numberFlag({ flags }: Call, name: string, least: number, most: number): number | undefined {
  const text = flags.get(name);
  if (text === undefined || (/^-?\d+$/.test(text) && Number(text) >= least && Number(text) <= most))
    return text === undefined ? text : Number(text);
  throw new BerthError(`--${name} must be a whole number from ${least} to ${most}, not ${shown(text)}.`, {
    advice: `For example: --${name} ${Math.min(most, 500)}`,
  });
}

/** Only a warning, since the next push may bring the type. */
export function warnOfUnknownTypes(
  { app, out }: Call,
  types: readonly string[],
  { apps, processes }: Uses<'processes'>,
): void {
  if (!apps.require(app).release) return;
  const known = [...processes.formation(app).keys()];
  for (const type of types.filter(
    (each) => !known.includes(each) && !/^(?:_\w+_|run|cron|release)$/.test(each),
  ))
    out.warn(`${app} has no ${type} process now, only ${listed(known, 'and')}.`);
}

/** Has the caller type `name`, unless --force was given. `forced` is the command that skips the question. */
export async function confirm(
  { flags, out, session, signal }: Call,
  warning: string,
  name: string,
  forced: string,
): Promise<void> {
  if (flags.has('force')) return;
  out.warn(warning);
  out.warn(`To go ahead, type "${name}"`);
  if (session.interactive) void out.write('stderr', '> ');
  const { value: typed = '' } = await unlessAborted(readLines(session.stdin).next(), signal);
  if (typed.trim() === name) return;
  throw new BerthError(`Confirmation did not match ${name}. Nothing was deleted.`, {
    advice: 'To skip the question',
    command: forced,
  });
}
