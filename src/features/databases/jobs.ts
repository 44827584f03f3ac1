import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { type Job, unattended } from '../../model/output.ts';
import { nextRun } from '../../model/schedule.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Keeper } from '../../supervisor/keeper.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';
import type { Readers } from './readers.ts';
import type { Servers } from './servers.ts';

const DUMPS_EVERY_MS = 10_000;

type Needs = Uses<'log' | 'shutdown' | 'supervisor'> & {
  engine: Pick<Runtime, 'events'>;
  databases: Databases;
  servers: Servers;
  dumps: Dumps;
  readers: Readers;
};

/** What happens to databases with no command: the supervisor keeps them running, and they are dumped on schedule. */
export class DatabaseJobs {
  private readonly keeper: Keeper;

  constructor(private readonly parts: Needs) {
    this.keeper = parts.supervisor.keep({
      noun: 'database',
      engine: parts.engine,
      ids: () =>
        parts.store
          .table(DatabaseTable)
          .all()
          .map(({ id }) => id),
      reconcile: (id) => this.reconcile(id),
      removeLeftovers: () => this.removeLeftovers(),
    });
  }

  dumping(): BackgroundJob {
    return { name: 'Dumping databases', everyMs: DUMPS_EVERY_MS, run: () => this.dumpThoseDue() };
  }

  /** For apps that have just come back. The supervisor alone would pass over a database that is busy. */
  async catchUpWith(apps: readonly AppName[], job: Job): Promise<void> {
    await this.keeper.reconcile();
    await this.parts.readers.admitThoseOf(apps, job);
  }

  private async reconcile(id: string): Promise<void> {
    const { store, databases, readers, servers } = this.parts;
    const database = store.table(DatabaseTable).find(id);
    if (!database || databases.isBusy(id)) return;
    await databases.withLock(database, async () => {
      if (database.stopped) return servers.halt(database);
      await servers.run(database);
      await readers.keepInLine(database);
    });
  }

  private async removeLeftovers(): Promise<void> {
    const { store, databases, servers } = this.parts;
    const table = store.table(DatabaseTable);
    for (const { id } of table.leftovers()) {
      // The list is read again, since a draft may have become the live server during the last wait.
      const leftover = table.leftovers().find((each) => each.id === id);
      if (leftover && !databases.isBusy(id))
        await databases.withLock(leftover, () => servers.discard(leftover));
    }
  }

  private async dumpThoseDue(): Promise<void> {
    const { store, databases, dumps, log, shutdown } = this.parts;
    const job = unattended(shutdown, 'its scheduled dump');
    const databaseTable = store.table(DatabaseTable);
    for (const database of databaseTable.all().filter((each) => dumpDueAt(each) <= Date.now())) {
      await databases
        .change(database, job, (now) => dumps.keep(now, 'scheduled', job))
        .catch((error) => {
          shutdown.throwIfAborted();
          log.warn({ database: database.id }, messageOf(error));
          store.events.add({
            author: 'berth',
            action: `${database.kind}:backup`,
            app: null,
            detail: messageOf(error),
            exitCode: 1,
          });
        });
    }
  }
}

/** One that was missed while Berth was down is made up for. A stopped database has none, since it does not change. */
export function dumpDueAt({ schedule, stopped, dumpedAt, dumpProblem, createdAt }: Database): number {
  const last = dumpedAt ?? createdAt;
  const next = schedule && !stopped ? nextRun(schedule, new Date(last))?.getTime() : undefined;
  if (next === undefined) return Number.POSITIVE_INFINITY;
  return dumpProblem ? Math.min(next, last + LIMITS.databases.retryDumpMs) : next;
}
