import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { scoped, sleep } from '../../lib/cancellation.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { type Job, unattended } from '../../model/output.ts';
import { nextRun } from '../../model/schedule.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';
import type { Readers } from './readers.ts';
import type { Servers } from './servers.ts';

const LOOK_EVERY_MS = 10_000;
// Also the pause between the starts of one that keeps ending.
const RETRY_MS = 1000;

type Needs = Uses<'log' | 'shutdown'> & {
  engine: Pick<Runtime, 'events'>;
  databases: Databases;
  servers: Servers;
  dumps: Dumps;
  readers: Readers;
};

/** Keeps databases running and dumped, and clears away what a killed daemon has left. */
export class DatabaseJobs {
  private readonly complaints = new Map<string, string>();

  constructor(private readonly parts: Needs) {}

  all(): BackgroundJob[] {
    return [
      // This only makes a restart quicker, and the next job reports whatever it would fail on.
      { name: 'Following databases', everyMs: RETRY_MS, run: () => this.followEngine().catch(() => {}) },
      { name: 'Looking after databases', everyMs: LOOK_EVERY_MS, run: () => this.look() },
      { name: 'Dumping databases', everyMs: LOOK_EVERY_MS, run: () => this.dumpThoseDue() },
    ];
  }

  private async look(): Promise<void> {
    const { store, databases, servers, log } = this.parts;
    for (const { id } of store.databases.all()) {
      const database = store.databases.find(id);
      if (!database || databases.isBusy(id)) continue;
      await databases
        .withLock(database, () => this.bringInLine(database))
        .then(
          () => this.complaints.delete(id),
          (error) => {
            if (this.complaints.get(id) !== messageOf(error)) log.warn({ database: id }, messageOf(error));
            this.complaints.set(id, messageOf(error));
          },
        );
    }
    for (const { id } of store.databases.leftovers()) {
      const leftover = store.databases.leftovers().find((each) => each.id === id);
      if (leftover && !databases.isBusy(id))
        await databases.withLock(leftover, () => servers.discard(leftover));
    }
  }

  /** For apps that have just come back. A look alone would pass over a database that is busy. */
  async catchUpWith(apps: readonly AppName[], job: Job): Promise<void> {
    await this.look();
    await this.parts.readers.admitThoseOf(apps, job);
  }

  private async bringInLine(database: Database): Promise<void> {
    const { readers, servers } = this.parts;
    if (database.stopped) return servers.halt(database);
    await servers.run(database);
    await readers.keepInLine(database);
  }

  private followEngine(): Promise<void> {
    return scoped([this.parts.shutdown], async ({ signal }) => {
      const events = await this.parts.engine.events(signal);
      await this.look();
      for await (const { kind } of events)
        if (kind === 'ended') await sleep(RETRY_MS, signal).then(() => this.look());
    });
  }

  private async dumpThoseDue(): Promise<void> {
    const { store, databases, dumps, log, shutdown } = this.parts;
    const job = unattended(shutdown);
    for (const database of store.databases.all().filter((each) => dumpDueAt(each) <= Date.now())) {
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
