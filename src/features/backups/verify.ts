import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { damageIn } from '../../git/damage.ts';
import { Repository } from '../../git/repository.ts';
import { BerthError } from '../../lib/errors.ts';
import { counted } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Store } from '../../store/store.ts';
import { type DatabaseBackups, DatabaseTable, removeDump, type TableCount } from '../databases/index.ts';
import { type OpenBackup, ownersAmong, warnOfOlderDump, withSavedStore } from './backup.ts';
import type { Snapshot } from './retention.ts';
import type { Snapshots } from './snapshots.ts';

type Needs = Uses<'runtime'> & { databaseBackups: DatabaseBackups };

/** Fetches and checks all that a restore would, and runs no app. Resolves to what the backup lacks, if it is partial. */
export async function verify(
  parts: Needs,
  snapshots: Snapshots,
  snapshot: Snapshot,
  job: Job,
): Promise<string | undefined> {
  job.out.step(`Verifying the backup ${snapshot.id} of ${isoTime(snapshot.at)}`);
  await snapshots.restic.run({ args: ['check', '--no-lock', '--no-cache'], isSilent: true }, job);
  await snapshots.readThrough(snapshot, job);
  job.out.step('Its storage and images match their checksums');
  return snapshots.open(snapshot, { skipsCache: true }, job, (backup) =>
    withSavedStore(backup, async (saved) => {
      await proveCode(backup, saved, job);
      for (const database of saved.table(DatabaseTable).all())
        await proveDump(parts, backup, saved, database, job);
      return backup.about.failures?.[0];
    }),
  );
}

async function proveCode(backup: OpenBackup, saved: Store, { out, signal }: Job): Promise<void> {
  await backup.fetchRepositories();
  const apps = ownersAmong(saved.apps.names(), saved);
  for (const app of apps) {
    const repository = new Repository(backup.copy, app);
    const damage = repository.exists() && (await damageIn(repository, { readsFiles: false }, signal));
    if (damage)
      throw new BerthError(`The git repository of ${app} is damaged in the backup: ${damage}`, {
        advice: 'Make a new backup after',
        command: `git:repair ${app}`,
      });
  }
  out.step(`The settings and the code of ${counted(apps.length, 'app')} are whole`);
}

async function proveDump(
  { runtime, databaseBackups }: Needs,
  backup: OpenBackup,
  saved: Store,
  database: Database,
  job: Job,
): Promise<void> {
  const { id, name, image } = database;
  const dump = join(backup.copy.dumps, id);
  const counts = new Map(backup.about.counts).get(id);
  await backup.fetchDumps([id]);
  if (!existsSync(dump)) return;
  // The server lacks the image if it is new, or if the database has since been destroyed or upgraded.
  if (!(await runtime.images.find(image))) await backup.loadImages([image]);
  const { tables, isWhole, logins } = await databaseBackups
    .prove(database, dump, { saved, counts }, job)
    .catch((error) => {
      if (!(error instanceof BerthError) || job.signal.aborted) throw error;
      throw new BerthError(`${name} would not come back. ${error.message}`, error.details);
    });
  await removeDump(dump);
  if (tables) job.out.step(`${name} loads, with ${described(tables)}`);
  else
    job.out.warn(`${name} loads, but it could not be described when it was dumped, so nothing is compared.`);
  const proved = [
    ...(isWhole && tables ? ['Its schema, privileges and checksums match'] : []),
    ...(logins > 0 ? [`${counted(logins, 'URL')} of its apps can log in`] : []),
  ];
  if (proved.length > 0) void job.out.detail(proved.join('. '));
  if (!isWhole) warnOfOlderDump(database, job);
}

function described(tables: readonly TableCount[]): string {
  const busy = tables.filter(({ rows }) => rows === null).length;
  const rows = tables.reduce((sum, each) => sum + (each.rows ?? 0), 0);
  const rest =
    busy > 0 ? `. The rows of ${counted(busy, 'table')} changed during the dump, and are not compared` : '';
  return `${counted(tables.length, 'table')} and ${counted(rows, 'row')} as recorded${rest}`;
}
