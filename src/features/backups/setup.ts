import { existsSync, statSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { newSecret } from '../../lib/secrets.ts';
import { LIMITS } from '../../model/limits.ts';
import { isWithin } from '../../model/mounts.ts';
import type { Job } from '../../model/output.ts';
import type { Destination, Location, Secrets } from './destination.ts';
import type { History } from './history.ts';
import { Restic } from './restic.ts';
import type { ResticError } from './restic-errors.ts';

type Needs = Uses<'dir' | 'runtime'> & { history: History };

export interface SetupOrder {
  location: Location;
  secrets: Secrets;
  /** No repository is made, and one that can only be read will do. */
  mustExist: boolean;
  force: boolean;
}

/** Stores a destination once it is proved to work. Resolves to the password, if Berth has made it. */
export async function setUp(parts: Needs, order: SetupOrder, outer: Job): Promise<string | undefined> {
  const { location, mustExist } = order;
  const before = parts.history.destination();
  const isSame = before?.location.url === location.url;
  if (before && !isSame && !order.force)
    throw new BerthError(`Backups go to ${before.location.url}, and Berth would forget its password.`, {
      advice: 'Make sure that you have kept that, and run',
      command: `backup:setup --force ${location.url}`,
    });
  const given = { ...(isSame && before.secrets), ...order.secrets };
  if (order.secrets.AWS_ACCESS_KEY_ID && !order.secrets.AWS_SESSION_TOKEN) delete given.AWS_SESSION_TOKEN;
  // Without keys, restic would ask a cloud's metadata service for some.
  if (location.kind === 's3' && !(given.AWS_ACCESS_KEY_ID && given.AWS_SECRET_ACCESS_KEY))
    throw new BerthError('A bucket needs its keys on standard input.', {
      advice: 'Write AWS_ACCESS_KEY_ID=... and AWS_SECRET_ACCESS_KEY=... on two lines of a file, and run',
      command: `backup:setup ${location.url} < <file>`,
    });
  const made = given.RESTIC_PASSWORD ? undefined : newSecret('berth');
  const secrets = { ...given, ...(made && { RESTIC_PASSWORD: made }) };
  const ms = LIMITS.backups.setupMs;
  const late = (): Error =>
    new BerthError(`${location.url} did not answer within ${describeDuration(ms)}.`, {
      advice: 'Check the address, and that the server can reach it.',
    });
  const isNew = await withDeadline({ ms, late, signal: outer.signal }, async (signal) => {
    const job = { ...outer, signal };
    if (location.kind === 'directory' && !mustExist) await prepareDirectory(parts, location.url, job);
    return openOrCreate(
      new Restic(parts, { location, secrets, setUpAt: 0 }),
      { mustExist, hasPassword: !made },
      job,
    );
  });
  // A password that nobody has been shown must not guard any backup.
  outer.signal.throwIfAborted();
  const goesOn = isSame && !isNew;
  const destination: Destination = { location, secrets, setUpAt: goesOn ? before.setUpAt : Date.now() };
  parts.history.table.setDestination(destination, { isSame: goesOn });
  return made;
}

/** Resolves to whether it is new. */
async function openOrCreate(
  restic: Restic,
  { mustExist, hasPassword }: { mustExist: boolean; hasPassword: boolean },
  job: Job,
): Promise<boolean> {
  const { url } = restic.destination.location;
  try {
    await restic.run({ args: ['cat', 'config', '--no-lock'] }, job);
  } catch (error) {
    const { reason } = error as ResticError;
    if (reason === 'password' && !hasPassword)
      throw new BerthError(`${url} has a repository already, and no password came.`, {
        advice: 'Choose an empty place, or send the lines that were kept for a recovery to',
        command: `backup:setup ${url} < <file>`,
      });
    if (reason !== 'absent' || mustExist) throw error;
    await restic.run({ args: ['init'] }, job);
    job.out.step(`Made a repository at ${url}`);
    return true;
  }
  job.out.step(`Opened the repository at ${url}`);
  // Without --no-lock, restic writes a file there, reads it and deletes it.
  await restic.run({ args: ['snapshots', '--latest', '1'], isSilent: true }, job).catch((error) => {
    if (!(error instanceof BerthError) || job.signal.aborted) throw error;
    if (!mustExist) throw error.withNote('It can be read. To use it only for a restore, add --existing.');
    job.out.warn(
      `Berth cannot write there, so a restore will work and backups will fail. ${messageOf(error)}`,
    );
  });
  return false;
}

async function prepareDirectory({ dir, runtime }: Needs, path: string, { out, signal }: Job): Promise<void> {
  if (isWithin(path, dir.root))
    throw new BerthError(`Backups cannot go to ${path}.`, {
      advice: `Choose a directory outside ${dir.root}, best on another disk.`,
    });
  // Docker looks for it as root, and sees what Berth's user may not.
  const argv = ['mkdir', '-p', '--', basename(path)];
  await runtime.tools.run({ argv, directory: dirname(path), isWritable: true }, signal).catch((error) => {
    signal.throwIfAborted();
    const why = /bind source path/.test(messageOf(error)) ? `there is no ${dirname(path)}` : messageOf(error);
    throw new BerthError(`Berth cannot make ${path}: ${why}.`, {
      advice: 'Mount the disk or make the directory on the server, and try again.',
    });
  });
  if (existsSync(path) && statSync(path).dev === statSync(dir.root).dev)
    out.warn(`${path} is on the same disk as the apps, so these backups would be lost with it.`);
}
