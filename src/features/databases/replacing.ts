import { mkdir, readdir } from 'node:fs/promises';
import type { Uses } from '../../commands/command.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Change } from '../../store/moves.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import type { DatabaseImages } from './images.ts';
import { KINDS } from './kinds.ts';
import type { Servers } from './servers.ts';

const REPLACING = 'replacing';

type Needs = Uses<'dir' | 'disk' | 'operations' | 'shutdown' | 'trash'> & {
  databases: Databases;
  images: DatabaseImages;
  servers: Servers;
};

/** A new server, and how it gets its data. Until the swap it is a draft, which no app can reach. */
export interface Replacement {
  /** The server whose place it takes, if there is one. */
  old?: Database | undefined;
  fresh: Database;
  /** False if it copies nothing, so that it needs no room on the disk. */
  isCopy: boolean;
  /** Runs while `old` still serves. */
  fill?(job: Job): Promise<void>;
  /** Runs once `old` takes no more writes. */
  catchUp?(job: Job): Promise<void>;
  /** Happens in the swap's transaction. */
  change?: Change;
  /** Runs after the swap. */
  tidy?(): Promise<void>;
}

/** What else takes part in a swap. */
export interface Swap {
  /** Runs once every draft is filled, and before any database stops. */
  beforeStop?(): Promise<void>;
  /** These happen in the swap's transaction, after the databases' own. */
  changes?(): Change[];
  /** For a caller that has to open that transaction itself. */
  transaction?(work: () => void): void;
  /** With this, a draft that cannot be filled is left out, and the others go on. */
  onUnfilled?(replacement: Replacement, error: BerthError): Promise<void>;
}

interface Interrupted {
  ids: string[];
  images: string[];
  /** The generations of the old servers, once they have been closed. */
  closed: string[];
}

/**
 * The one way that a database gets its data: fill a draft beside it, stop its writes, swap the two in one transaction,
 * and move the old one to the trash. Until that transaction, nothing but the draft has changed.
 */
export class Replacer {
  constructor(private readonly parts: Needs) {
    parts.operations.define<Interrupted>(REPLACING, (record, job) =>
      parts.databases.withLocks(record.ids, job, async () => void (await this.settle(record))),
    );
  }

  /** Hold the lock of each database. `title` is for people, such as "The import into shop-db". */
  async run(title: string, replacements: readonly Replacement[], swap: Swap, job: Job): Promise<void> {
    const { store, databases, servers } = this.parts;
    const olds = replacements.flatMap(({ old }) => old ?? []);
    for (const old of olds) await databases.requireNoRotation(old);
    await this.withDrafts(title, replacements, job, async (copyJob, noteClosing) => {
      const filled = await this.fillAll(replacements, swap, copyJob);
      await swap.beforeStop?.();
      noteClosing();
      for (const old of olds) {
        job.out.step(`Apps cannot reach ${old.name} until this is done, so that no write is left behind`);
        await servers.close(old);
      }
      for (const { catchUp } of filled) await catchUp?.(copyJob);
      for (const replacement of filled) await this.seal(replacement, copyJob);
      for (const old of olds) await servers.halt(old, { renews: true });
      copyJob.signal.throwIfAborted();
      const changes = filled.flatMap((replacement) => this.changesOf(replacement, job));
      store.moves.commit([...changes, ...(swap.changes?.() ?? [])], swap.transaction);
      for (const { tidy } of filled) await tidy?.().catch(() => {});
    }).catch((error) => {
      const isUndone = olds.every(
        ({ id, generation }) => store.table(DatabaseTable).find(id)?.generation === generation,
      );
      if (!(error instanceof BerthError) || olds.length === 0 || !isUndone) throw error;
      const names = listed(
        olds.map(({ name }) => name),
        'and',
      );
      const outcome = `Nothing changed: ${names} ${olds.length > 1 ? 'have their' : 'has its'} old data.`;
      throw error.withNote([error.details.note ?? [], outcome].flat().join('\n'));
    });
  }

  /** Fills a draft, and deletes it again. Hold its lock. */
  rehearse(title: string, replacement: Replacement, job: Job): Promise<void> {
    return this.withDrafts(title, [replacement], job, async (copyJob) => {
      await this.fillAll([replacement], {}, copyJob);
    });
  }

  /** However `work` ends, the drafts that it has not swapped in are deleted, and each database serves again. */
  private withDrafts(
    title: string,
    replacements: readonly Replacement[],
    job: Job,
    work: (job: Job, noteClosing: () => void) => Promise<void>,
  ): Promise<void> {
    const { dir, disk, store, operations, servers } = this.parts;
    const ids = replacements.map(({ fresh }) => fresh.id);
    const record: Interrupted = { ids, images: replacements.map(({ fresh }) => fresh.image), closed: [] };
    const apps = ids.flatMap((id) => store.table(DatabaseTable).appsThatReach(id));
    const watched = replacements.some(({ isCopy }) => isCopy) ? [dir.databases] : [];
    return disk.copying(watched, job, async (copyJob) => {
      const operation = operations.begin({ kind: REPLACING, title, apps, record }, job);
      const settle = async (): Promise<Map<string, unknown>> => {
        for (const { old } of replacements) if (old) servers.reopen(old);
        const failures = await this.settle(record).catch((error) => {
          operation.leave(error);
          throw error;
        });
        operation.end();
        return failures;
      };
      const noteClosing = (): void => {
        record.closed = replacements.flatMap(({ old }) => old?.generation ?? []);
        operation.update(record);
      };
      try {
        await work(copyJob, noteClosing);
      } catch (error) {
        await settle().catch(() => {});
        throw copyJob.signal.aborted ? copyJob.signal.reason : error;
      }
      const failures = await settle();
      for (const { fresh } of replacements)
        if (failures.has(fresh.generation)) throw failures.get(fresh.generation);
    });
  }

  private async fillAll(replacements: readonly Replacement[], swap: Swap, job: Job): Promise<Replacement[]> {
    const { store, servers } = this.parts;
    const filled: Replacement[] = [];
    for (const replacement of replacements) {
      const { fresh, fill } = replacement;
      store.table(DatabaseTable).setLeftover(fresh, true);
      try {
        if (!fresh.directory) await mkdir(servers.directoryOf(fresh));
        await fill?.(job);
        filled.push(replacement);
      } catch (error) {
        if (!swap.onUnfilled || job.signal.aborted || !(error instanceof BerthError)) throw error;
        await servers.discard(fresh);
        await swap.onUnfilled(replacement, error);
      }
    }
    return filled;
  }

  /** Makes sure that the draft's data is in its directory, and on the disk. */
  private async seal({ fresh, isCopy }: Replacement, { signal }: Job): Promise<void> {
    const { dir, servers } = this.parts;
    const { copying, beforeStop, dataPath, image } = KINDS[fresh.kind];
    // A server that was made quiet has to start again, and so does one whose files are about to move.
    if (fresh.directory || (isCopy && copying.quiet)) await servers.halt(fresh, { renews: true });
    else if (beforeStop) await (await servers.open(fresh, signal)).run(beforeStop).catch(() => {});
    // A directory that its server has closed to others is in use too.
    if ((await readdir(servers.directoryOf(fresh)).catch(() => ['closed'])).length === 0)
      throw new BerthError(`${fresh.reference} does not keep its data in ${dataPath}, so it would be lost.`, {
        advice: `Choose an image that is built on the official ${image}.`,
      });
    // A server need not sync what it loads. Its own directory may be closed to Berth.
    await flushFileSystem(dir.databases);
  }

  private changesOf({ old, fresh, change = {} }: Replacement, { out }: Job): Change[] {
    const { store, servers, trash } = this.parts;
    const adopt = (): void => {
      const { id, generation, reference, image, user, password, schema } = fresh;
      const filledAt = Date.now();
      const databaseTable = store.table(DatabaseTable);
      // Its schedule may have been changed meanwhile, which takes no lock.
      if (old) databaseTable.update(id, { generation, reference, image, user, password, schema, filledAt });
      else store.table(DatabaseTable).save({ ...fresh, filledAt });
      store.table(DatabaseTable).setLeftover(fresh, false);
    };
    if (!old) return [change, { store: adopt }];
    const { kind, name, image } = old;
    const paths = [servers.directoryOf(old)];
    return [
      change,
      { store: adopt },
      trash.put({ kind, name, cause: 'replaced', paths, images: [image], record: old }, out),
    ];
  }

  /** Resolves to why servers do not start, by their generations. That is a problem of its own, which `status` shows. */
  private async settle({ ids, images: pinned, closed }: Interrupted): Promise<Map<string, unknown>> {
    const failures = new Map<string, unknown>();
    const { store, images, servers, shutdown } = this.parts;
    // Drafts go first, since they may be what has filled the disk.
    for (const leftover of store.table(DatabaseTable).leftovers())
      if (ids.includes(leftover.id)) await servers.discard(leftover);
    for (const database of ids.flatMap((id) => store.table(DatabaseTable).find(id) ?? [])) {
      // An old server that was made quiet runs its events and expires its documents again only after a restart.
      const isQuiet =
        closed.includes(database.generation) && KINDS[database.kind].copying.quiet !== undefined;
      if (database.stopped || isQuiet) await servers.halt(database);
      if (!database.stopped)
        await servers.open(database, shutdown).catch((error) => failures.set(database.generation, error));
      shutdown.throwIfAborted();
    }
    for (const image of pinned) await images.release({ image });
    return failures;
  }
}
