import type { Uses } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import { describeWait, Queues } from '../../lib/queues.ts';
import { type Database, type DatabaseKind, databaseId, type Generation } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import { DatabaseTable } from './database-table.ts';
import type { Dumps } from './dumps.ts';
import { KINDS } from './kinds.ts';
import type { Servers } from './servers.ts';

/** The kind of the operation that gives a database a new password. */
export const ROTATION = 'rotation';
const SUPERVISION = 'supervision';

type Needs = Uses<'operations' | 'shutdown' | 'trash'> & {
  servers: Servers;
  dumps: Dumps;
};

/** Databases being started, stopped, set and destroyed, one change at a time for each. */
export class Databases {
  private readonly locks = new Queues<string>();

  constructor(private readonly parts: Needs) {}

  isBusy(id: string): boolean {
    return this.locks.purposesOf(id).length > 0;
  }

  /** For the supervisor, whose passes are too short to be worth telling a waiter of. */
  async withLock<T>({ id }: Pick<Generation, 'id'>, work: () => Promise<T>): Promise<T> {
    const unlock = await this.locks.acquire(id, SUPERVISION);
    return work().finally(unlock);
  }

  /** The databases need not exist yet. Their locks are taken in the order of their ids, and after any app's. */
  async withLocks<T>(
    ids: readonly string[],
    { out, purpose, signal }: Job,
    work: () => Promise<T>,
  ): Promise<T> {
    const unlocks: (() => void)[] = [];
    try {
      for (const id of [...new Set(ids)].sort()) {
        const ahead = this.locks.purposesOf(id).filter((each) => each !== SUPERVISION);
        const name = this.parts.store.table(DatabaseTable).find(id)?.name;
        if (name && ahead.length > 0) out.onStderr().step(describeWait(name, ahead));
        unlocks.push(await this.locks.acquire(id, purpose, signal));
      }
      return await work();
    } finally {
      for (const unlock of unlocks) unlock();
    }
  }

  /** Runs `work` under the database's lock, on the database as it is by then. */
  change<T>(database: Database, job: Job, work: (database: Database) => Promise<T>): Promise<T> {
    return this.withLocks([database.id], job, () => work(this.asItIsNow(database)));
  }

  asItIsNow({ id, kind, name, createdAt }: Database): Database {
    const now = this.parts.store.table(DatabaseTable).find(id);
    if (now?.createdAt !== createdAt) throw noSuchDatabase(kind, name);
    return now;
  }

  setRunning(named: Database, wanted: 'start' | 'stop' | 'restart', job: Job): Promise<void> {
    const { store, servers } = this.parts;
    return this.change(named, job, async (database) => {
      store.table(DatabaseTable).update(database.id, { stopped: wanted === 'stop' });
      if (wanted !== 'start') await servers.halt(database, { renews: wanted === 'restart' });
      if (wanted !== 'stop') await this.start(database, job.signal);
    });
  }

  /** Restarts it with the change. If it does not start so, it goes back to how it was. */
  set(named: Database, edit: (database: Database) => Database, job: Job): Promise<void> {
    const { store, servers, shutdown } = this.parts;
    const apply = async (
      from: Database,
      { memoryBytes, sharedMemoryBytes, settings }: Database,
    ): Promise<void> => {
      await servers.halt(from, { renews: true });
      store.table(DatabaseTable).update(from.id, { memoryBytes, sharedMemoryBytes, settings });
    };
    return this.change(named, job, async (before) => {
      const after = edit(before);
      KINDS[after.kind].spellSettings(after);
      const wasWorking = before.stopped || (await servers.problemOf(before, job.signal)) === undefined;
      if (!before.stopped) job.out.step(`Restarting ${before.name}`);
      await apply(before, after);
      try {
        await this.start(after, shutdown);
      } catch (error) {
        // One that was down may need several changes before it starts.
        if (!(error instanceof BerthError) || shutdown.aborted || !wasWorking) throw error;
        await apply(after, before);
        if (!before.stopped) await servers.open(before, shutdown);
        throw error.withNote(`Nothing changed: ${before.name} has its old settings.`);
      }
      if (after.stopped) await servers.halt(after);
    });
  }

  requireFree(kind: DatabaseKind, name: string): void {
    const rival = this.parts.store.table(DatabaseTable).find(databaseId(kind, name));
    if (rival)
      throw new BerthError(`${KINDS[kind].title} service ${rival.name} already exists`, {
        advice: 'See it with',
        command: `${kind}:info ${rival.name}`,
      });
  }

  requireUnlinked({ id, kind, name }: Database): void {
    const [link] = this.parts.store.table(DatabaseTable).linksOf(id);
    if (link)
      throw new BerthError(`Cannot delete linked service: ${link.app} uses ${name}.`, {
        advice: 'First run',
        command: `${kind}:unlink ${link.forPreviews ? '--previews ' : ''}${name} ${link.app}`,
      });
  }

  isRotating({ id }: Database): boolean {
    return this.parts.operations.of<{ id: string }>(ROTATION).some(({ record }) => record.id === id);
  }

  /** A server that has two passwords cannot be copied with both. One that is down has to be replaceable all the same. */
  async requireNoRotation(database: Database): Promise<void> {
    const { kind, name } = database;
    if (this.isRotating(database) && (database.stopped || !(await this.parts.servers.problemOf(database))))
      throw new BerthError(`${name} is in the middle of getting a new password.`, {
        advice: 'Stop any of its apps that cannot restart, and finish that with',
        command: `${kind}:rotate ${name}`,
      });
  }

  /** Moves it to the trash with its dumps. */
  destroy(named: Database, job: Job): Promise<void> {
    const { store, servers, dumps, trash } = this.parts;
    return this.change(named, job, async (database) => {
      const { id, kind, name, image } = database;
      this.requireUnlinked(database);
      await this.requireNoRotation(database);
      await servers.halt(database, { renews: true });
      this.requireUnlinked(database);
      const paths = [servers.directoryOf(database), dumps.directoryOf(database)];
      const remove = (): void => {
        store.table(DatabaseTable).remove(id);
        // Its network is left, and `discard` removes that.
        store.table(DatabaseTable).setLeftover(database, true);
      };
      store.moves.commit([
        { store: remove, announce: () => job.out.step(`Destroyed ${name}`) },
        trash.put({ kind, name, cause: 'destroyed', paths, images: [image], record: database }, job.out),
      ]);
      // If Docker cannot do it now, the background job will.
      await servers.discard(database).catch(() => {});
    });
  }

  private async start(database: Database, signal: AbortSignal): Promise<void> {
    const { servers } = this.parts;
    await servers.open(database, signal);
    const problem = await servers.problemOf(database, signal);
    if (problem)
      throw new BerthError(`${database.name} ${problem}`, {
        advice: 'Mend that in its container, with',
        command: `${database.kind}:enter ${database.name}`,
        needsTerminal: true,
      });
  }
}

/** A limited key gets the same answer about one that none of its apps is linked to. */
export function noSuchDatabase(kind: DatabaseKind, name: string): BerthError {
  return new BerthError(`${KINDS[kind].title} service ${name} does not exist`, {
    advice: 'See those that do with',
    command: `${kind}:list`,
  });
}
