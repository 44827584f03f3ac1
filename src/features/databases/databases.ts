import { randomBytes } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { withScratch } from '../../host/scratch.ts';
import { MIB } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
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

type Model = Omit<
  Database,
  'id' | 'name' | 'generation' | 'stopped' | 'createdAt' | 'dumpedAt' | 'dumpProblem'
>;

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
    const describe = async (): Promise<Model> => ({
      ...{ ...DEFAULTS, kind, reference },
      image: await this.parts.images.pin(reference, job),
      password: order.password ?? newPassword(),
      memoryBytes: order.memoryBytes ?? null,
      sharedMemoryBytes: order.sharedMemoryBytes ?? DEFAULTS.sharedMemoryBytes,
    });
    return this.add(kind, name, describe, undefined, job);
  }

  /** One with the image and the settings of `like`. Under another name, it has another password. */
  createFrom(like: Database, name: string, dump: string, job: Job): Promise<Database> {
    const password = name === like.name ? like.password : newPassword();
    return this.add(like.kind, name, async () => ({ ...like, password }), dump, job);
  }

  clone(original: Database, name: string, job: Job): Promise<Database> {
    const { dir, dumps } = this.parts;
    this.requireFree(original.kind, name);
    return withScratch(dir, async (scratch) => {
      const dump = join(scratch, 'dump');
      await this.change(original, job, (now) => dumps.write(now, dump, job));
      return this.createFrom(original, name, dump, job);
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
      // A server need not sync what it loads, and the old files are about to go. Its own directory may be closed to Berth.
      await flushFileSystem(this.parts.dir.databases);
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

  /** Makes a draft's files the ones that stay. */
  adopt(generation: Generation, alsoStore: () => void): void {
    const { store } = this.parts;
    store.atomically(() => {
      alsoStore();
      store.databases.setLeftover(generation, false);
    });
  }

  private add(
    kind: DatabaseKind,
    name: string,
    describe: () => Promise<Model>,
    dump: string | undefined,
    job: Job,
  ): Promise<Database> {
    const id = databaseId(kind, name);
    const work = async (): Promise<Database> => {
      this.requireFree(kind, name);
      const database: Database = {
        ...(await describe()),
        ...{ id, name, generation: newRolloutId() },
        ...{ stopped: false, createdAt: Date.now(), dumpedAt: null, dumpProblem: null },
      };
      job.out.step(`${dump ? 'Loading the data of' : 'Starting'} ${name}`);
      await this.asDraft(database, dump, job, async () =>
        this.adopt(database, () => this.parts.store.databases.add(database)),
      );
      return database;
    };
    return this.withLock({ id }, work, job.signal);
  }

  private requireFree(kind: DatabaseKind, name: string): void {
    const rival = this.parts.store.databases.find(databaseId(kind, name));
    if (rival)
      throw new BerthError(`${KINDS[kind].title} service ${rival.name} already exists`, {
        advice: 'See it with',
        command: `${kind}:info ${rival.name}`,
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

function newPassword(): string {
  return randomBytes(16).toString('hex');
}
