// The checks that a filled draft has to pass, and what --force excuses.
import { BerthError, messageOf } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Job } from '../../model/output.ts';
import type { Client } from './client.ts';
import type { Contents } from './dump-files.ts';
import { describe, differencesOf, type Fact } from './facts.ts';

const DIFFERENCES_SHOWN = 3;

export interface Options {
  /** It is then only a warning if the old server cannot be dumped or asked. That server goes to the trash either way. */
  force: boolean;
  /** Left out, a copy that fails a check is used all the same. Otherwise it is refused, with this way to get it. */
  toWaiveChecks: string | undefined;
  /** A directory that lasts until the replacement has run. */
  scratch: string;
}

/** Rejects if the server lacks one of those facts. */
export async function requireFacts(client: Client, recorded: readonly Fact[]): Promise<void> {
  const differences = differencesOf(recorded, await describe(client, { readsRows: hasRows(recorded) }));
  if (differences.length === 0) return;
  const more = differences.length - DIFFERENCES_SHOWN;
  const named = [...differences.slice(0, DIFFERENCES_SHOWN), ...(more > 0 ? [`${more} more`] : [])];
  throw new BerthError(`The dump of ${client.database.name} loads, but ${listed(named, 'and')}.`, {
    advice: 'Try again with a new dump.',
  });
}

/** A whole dump has to match what it recorded. A dump of one database has to leave something that apps can use. */
export async function checkLoad(
  client: Client,
  contents: Contents | undefined,
  toWaive: string | undefined,
  job: Job,
): Promise<void> {
  const goOn = unlessWaived(toWaive, job);
  if (contents?.facts) {
    const what = hasRows(contents.facts) ? 'schema, privileges and rows' : 'schema and privileges';
    job.out.step(`Comparing its ${what} with those that were recorded`);
    await requireFacts(client, contents.facts).catch(goOn);
  }
  if (contents) return;
  await client.lines(client.definition.importing.usable).catch((error) =>
    goOn(
      new BerthError(
        `The dump loads, but it lacks the grants that one of its views needs: ${messageOf(error)}`,
        {
          advice: 'Make the dump without --no-acl, or grant what is missing afterwards.',
        },
      ),
    ),
  );
}

/** The options that a command's own --force gives. */
export function forcedIf(force: boolean, scratch: string): Options {
  return { force, scratch, toWaiveChecks: force ? undefined : 'To use it all the same, add --force.' };
}

export function unlessForced(aim: string, force: boolean, job: Job): (error: unknown) => undefined {
  return unlessWaived(force ? undefined : `${aim}, add --force.`, job);
}

/** For `.catch`. With no way to waive the error, it has been waived, and is only a warning. */
export function unlessWaived(toWaive: string | undefined, job: Job): (error: unknown) => undefined {
  return (error) => {
    job.signal.throwIfAborted();
    if (!(error instanceof BerthError)) throw error;
    if (toWaive) throw error.withNote(toWaive);
    job.out.warn(error.message);
    return undefined;
  };
}

function hasRows(facts: readonly Fact[]): boolean {
  return facts.some(({ rows }) => typeof rows === 'number');
}
