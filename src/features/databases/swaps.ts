import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { withScratch } from '../../host/scratch.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import type { Job } from '../../model/output.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';
import type { DatabaseImages } from './images.ts';
import { KINDS } from './kinds.ts';
import { countRows, requireRows } from './row-counts.ts';
import type { Servers } from './servers.ts';

type Needs = Uses<'dir'> & { databases: Databases; images: DatabaseImages; servers: Servers; dumps: Dumps };

interface Options {
  force: boolean;
}

/** A dump is loaded into a new server, which takes the old one's place only if all of that has worked. */
export class Swaps {
  constructor(private readonly parts: Needs) {}

  import(named: Database, dump: string, options: Options, job: Job): Promise<void> {
    const { databases, dumps } = this.parts;
    return databases.change(named, job, async (old) => {
      if (!options.force) await this.requireNothingElse(old, 'an import', job);
      const fresh = { ...old, generation: newRolloutId() };
      job.out.step(`Loading the dump into a new server beside ${old.name}`);
      await this.swap(old, fresh, dump, job, async () => {
        const name = await dumps
          .keep(old, 'replaced', job)
          .catch(unlessForced('To replace the data with no dump of it', options, job));
        // A server that could not be dumped cannot be asked for its extras either.
        if (!name) return;
        job.out.step(`What it held is kept as the dump ${name}`);
        await this.copyExtras(old, fresh, job).catch(
          unlessForced('To replace the data all the same', options, job),
        );
      });
    });
  }

  /** Resolves to false if it runs that image already. */
  upgrade(named: Database, reference: ImageReference, options: Options, job: Job): Promise<boolean> {
    const { store, databases, images, servers, dumps } = this.parts;
    const { out, signal } = job;
    return databases.change(named, job, async (old) => {
      if (!options.force) await this.requireNothingElse(old, 'an upgrade', job);
      const fresh = {
        ...old,
        reference,
        image: await images.pin(reference, job),
        generation: newRolloutId(),
      };
      if (fresh.image === old.image) {
        store.databases.update(old.id, { reference });
        return false;
      }
      const move = async (): Promise<void> => {
        const counts = await countRows(servers, old, signal);
        const { name, path } = await dumps.require(old, await dumps.keep(old, 'replaced', job));
        out.step(`Loading its dump ${name} into ${reference}`);
        await this.swap(old, fresh, path, job, async () => {
          requireRows(old, counts, await countRows(servers, fresh, signal));
          await this.copyExtras(old, fresh, job).catch(unlessForced('To upgrade all the same', options, job));
        });
      };
      out.step(`Apps cannot reach ${old.name} until this is done, so that no write is left behind`);
      try {
        await servers.closedToApps(old, move);
      } finally {
        const now = store.databases.find(old.id) as Database;
        // If Docker cannot do it now, the background job will.
        await (now.stopped ? servers.halt(now) : servers.run(now)).catch(() => {});
        for (const each of [old, fresh]) await images.release(each).catch(() => {});
      }
      return true;
    });
  }

  /** `approve` runs once the dump is loaded, and may still refuse. */
  private async swap(
    old: Database,
    fresh: Database,
    dump: string,
    job: Job,
    approve: () => Promise<void>,
  ): Promise<void> {
    const { store, databases, servers } = this.parts;
    const { generation, reference, image } = fresh;
    await databases
      .asDraft(fresh, dump, job, async () => {
        await approve();
        await servers.ready(fresh, job.signal);
        job.signal.throwIfAborted();
        await servers.halt(old);
        databases.adopt(fresh, () => {
          store.databases.update(old.id, { generation, reference, image });
          store.databases.setLeftover(old, true);
        });
      })
      .catch((error) => {
        throw error instanceof BerthError
          ? error.withNote(
              [error.details.note ?? [], `Nothing changed: ${old.name} has its old data.`].flat().join('\n'),
            )
          : error;
      });
    await (old.stopped ? servers.halt(fresh) : servers.run(fresh));
    // If Docker cannot do it now, the background job will.
    await servers.discard(old).catch(() => {});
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

  private async requireNothingElse(database: Database, what: string, { signal }: Job): Promise<void> {
    const { servers } = this.parts;
    const look = async (): Promise<string[]> =>
      servers.otherDatabases(database, await servers.ready(database, signal), signal);
    // A server that cannot be asked cannot be dumped either, and that is reported.
    const others = await look().catch(() => []);
    if (database.stopped) await servers.halt(database);
    if (others.length > 0)
      throw new BerthError(
        `The server of ${database.name} also has ${listed(others, 'and')}, which ${what} would delete.`,
        { advice: 'If that is fine, add --force.' },
      );
  }
}

function unlessForced(aim: string, { force }: Options, job: Job): (error: unknown) => void {
  return (error) => {
    if (!force || job.signal.aborted)
      throw error instanceof BerthError ? error.withNote(`${aim}, add --force.`) : error;
    job.out.warn(messageOf(error));
  };
}
