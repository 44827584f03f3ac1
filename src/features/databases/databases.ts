import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { withScratch } from '../../host/scratch.ts';
import { MIB } from '../../lib/amounts.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { listed } from '../../lib/text.ts';
import { type Database, type DatabaseKind, databaseId, type Generation } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import type { Job } from '../../model/output.ts';
import type { Dumps } from './dumps.ts';
import type { DatabaseImages } from './images.ts';
import { KINDS } from './kinds.ts';
import { loadDump } from './loading.ts';
import type { Servers } from './servers.ts';

const DEFAULTS = { schedule: '17 3 * * *', dumpsKept: 7, sharedMemoryBytes: 256 * MIB };

type Needs = Uses<'dir'> & { images: DatabaseImages; servers: Servers; dumps: Dumps };

export interface DatabaseOrder {
  kind: DatabaseKind;
  name: string;
  reference: ImageReference;
  password: string | undefined;
  memoryBytes: number | undefined;
  sharedMemoryBytes: number | undefined;
}

/** Databases coming into being, changing and going, one change at a time for each. */
export class Databases {
  private readonly locks = new Locks<string>();
  private readonly changes = new Set<string>();

  constructor(private readonly parts: Needs) {}

  isBusy(id: string): boolean {
    return this.locks.length(id) > 0;
  }

  withLock<T>({ id }: Pick<Generation, 'id'>, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.locks.take(id, work, signal);
  }

  /** Runs `work` under the database's lock, on the database as it is by then. */
  change<T>(database: Database, { out, signal }: Job, work: (database: Database) => Promise<T>): Promise<T> {
    if (this.changes.has(database.id))
      out.onStderr().step(`Waiting for ${database.name}, which is being dumped or changed`);
    return this.withLock(
      database,
      () => {
        const now = this.parts.store.databases.find(database.id);
        if (now?.createdAt !== database.createdAt) throw noSuchDatabase(database.kind, database.name);
        this.changes.add(now.id);
        return work(now).finally(() => this.changes.delete(now.id));
      },
      signal,
    );
  }

  create({ kind, name, reference, ...order }: DatabaseOrder, job: Job): Promise<Database> {
    const { store, images } = this.parts;
    const id = databaseId(kind, name);
    const work = async (): Promise<Database> => {
      const rival = store.databases.find(id);
      if (rival)
        throw new BerthError(`${KINDS[kind].title} service ${rival.name} already exists`, {
          advice: 'See it with',
          command: `${kind}:info ${rival.name}`,
        });
      const database: Database = {
        ...{ ...DEFAULTS, id, kind, name, reference },
        generation: newRolloutId(),
        image: await images.pin(reference, job),
        password: order.password ?? randomBytes(16).toString('hex'),
        memoryBytes: order.memoryBytes ?? null,
        sharedMemoryBytes: order.sharedMemoryBytes ?? DEFAULTS.sharedMemoryBytes,
        ...{ stopped: false, createdAt: Date.now(), dumpedAt: null, dumpProblem: null },
      };
      job.out.step(`Starting ${name}`);
      await this.asDraft(database, undefined, job, async () =>
        this.adopt(database, () => store.databases.add(database)),
      );
      return database;
    };
    return this.withLock({ id }, work, job.signal);
  }

  /** The dump is loaded into a new server, which takes the old one's place only if all of that has worked. */
  import(named: Database, dump: string, { force }: { force: boolean }, job: Job): Promise<void> {
    const { store, servers, dumps } = this.parts;
    const unlessForced =
      (aim: string) =>
      (error: unknown): void => {
        if (!force || job.signal.aborted)
          throw error instanceof BerthError ? error.withNote(`${aim}, add --force.`) : error;
        job.out.warn(messageOf(error));
      };
    return this.change(named, job, async (old) => {
      if (!force) await this.requireNothingElse(old, job);
      const fresh = { ...old, generation: newRolloutId() };
      job.out.step(`Loading the dump into a new server beside ${old.name}`);
      await this.asDraft(fresh, dump, job, async () => {
        const name = await dumps
          .keep(old, 'replaced', job)
          .catch(unlessForced('To replace the data with no dump of it'));
        if (name) job.out.step(`What it held is kept as the dump ${name}`);
        // A server that could not be dumped cannot be asked for these either.
        if (name)
          await this.copyExtras(old, fresh, job).catch(unlessForced('To replace the data all the same'));
        await servers.ready(fresh, job.signal);
        job.signal.throwIfAborted();
        await servers.halt(old);
        this.adopt(fresh, () => {
          store.databases.update(old.id, { generation: fresh.generation });
          store.databases.setLeftover(old, true);
        });
      }).catch((error) => {
        throw error instanceof BerthError
          ? error.withNote(
              [error.details.note ?? [], `Nothing changed: ${old.name} has its old data.`].flat().join('\n'),
            )
          : error;
      });
      await (old.stopped ? servers.halt(fresh) : servers.run(fresh));
      // If Docker cannot do it now, the background job will.
      await servers.discard(old).catch(() => {});
    });
  }

  /** Makes its files and its server, from a dump if there is one. Unless `finish` adopts them, they go again. */
  async asDraft(
    database: Database,
    dump: string | undefined,
    job: Job,
    finish: () => Promise<void>,
  ): Promise<void> {
    const { store, servers } = this.parts;
    store.databases.setLeftover(database, true);
    try {
      await servers.makeDirectory(database);
      await (dump ? loadDump(this.parts, database, dump, job.signal) : servers.ready(database, job.signal));
      // A directory that its server has closed to others is in use too.
      if ((await readdir(servers.directoryOf(database)).catch(() => ['closed'])).length === 0)
        throw new BerthError(
          `${database.reference} does not keep its data in ${KINDS[database.kind].dataPath}, so it would be lost.`,
          {
            advice: `Choose an image that is built on the official ${KINDS[database.kind].image}.`,
          },
        );
      // A server need not sync what it loads, and the old files are about to go.
      await flushFileSystem(servers.directoryOf(database));
      await finish();
    } finally {
      if (store.databases.find(database.id)?.generation !== database.generation)
        await servers.discard(database).catch(() => {});
    }
  }

  setRunning(named: Database, wanted: 'start' | 'stop' | 'restart', job: Job): Promise<void> {
    const { store, servers } = this.parts;
    return this.change(named, job, async (database) => {
      store.databases.update(database.id, { stopped: wanted === 'stop' });
      if (wanted !== 'start') await servers.halt(database, { renews: wanted === 'restart' });
      if (wanted === 'stop') return;
      await servers.ready(database, job.signal);
      const problem = await servers.problemOf(database, job.signal);
      if (problem)
        throw new BerthError(`${database.name} ${problem}`, {
          advice: 'Mend that in its container, with',
          command: `${database.kind}:enter ${database.name}`,
          needsTerminal: true,
        });
    });
  }

  requireUnlinked({ id, kind, name }: Database): void {
    const [link] = this.parts.store.databases.linksOf(id);
    if (link)
      throw new BerthError(`Cannot delete linked service: ${link.app} uses ${name}.`, {
        advice: 'First run',
        command: `${kind}:unlink ${link.forPreviews ? '--previews ' : ''}${name} ${link.app}`,
      });
  }

  destroy(named: Database, job: Job): Promise<void> {
    const { store, images, servers, dumps } = this.parts;
    return this.change(named, job, async (database) => {
      // Nothing is deleted unless Docker is there to do its part.
      await servers.find(database);
      this.requireUnlinked(database);
      store.atomically(() => {
        store.databases.remove(database.id);
        store.databases.setLeftover(database, true);
      });
      await dumps.removeAll(database);
      await servers.discard(database);
      await images.release(database);
    });
  }

  private adopt(generation: Generation, alsoStore: () => void): void {
    const { store } = this.parts;
    store.atomically(() => {
      alsoStore();
      store.databases.setLeftover(generation, false);
    });
  }

  private copyExtras(old: Database, fresh: Database, { out, signal }: Job): Promise<void> {
    const { dir, servers, dumps } = this.parts;
    const copy = async (scratch: string): Promise<void> => {
      for (const [at, { what, read, write }] of (KINDS[old.kind].extras ?? []).entries()) {
        const [path, from] = [join(scratch, String(at)), await servers.ready(old, signal)];
        await dumps.save(path, (take) => servers.exec(from, read, { take }, signal));
        if ((await stat(path)).size === 0) continue;
        out.step(`Keeping ${what}`);
        await servers.exec(
          await servers.ready(fresh, signal),
          write,
          { input: createReadStream(path) },
          signal,
        );
        // Some settings take effect only at a start.
        await servers.halt(fresh);
      }
    };
    return withScratch(dir, copy).finally(() => old.stopped && servers.halt(old));
  }

  private async requireNothingElse(database: Database, { signal }: Job): Promise<void> {
    const { servers } = this.parts;
    const look = async (): Promise<string[]> =>
      servers.otherDatabases(database, await servers.ready(database, signal), signal);
    // A server that cannot be asked cannot be dumped either, and that is reported.
    const others = await look().catch(() => []);
    if (database.stopped) await servers.halt(database);
    if (others.length > 0)
      throw new BerthError(
        `The server of ${database.name} also has ${listed(others, 'and')}, which an import would delete.`,
        { advice: 'If that is fine, add --force.' },
      );
  }
}

/** A limited key gets the same answer about one that none of its apps is linked to. */
export function noSuchDatabase(kind: DatabaseKind, name: string): BerthError {
  return new BerthError(`${KINDS[kind].title} service ${name} does not exist`, {
    advice: 'See those that do with',
    command: `${kind}:list`,
  });
}
