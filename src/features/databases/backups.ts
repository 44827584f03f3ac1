import { existsSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../../host/data-dir.ts';
import { removeTree } from '../../host/scratch.ts';
import { messageOf } from '../../lib/errors.ts';
import { type Database, databaseId } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { Job } from '../../model/output.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';
import type { DatabaseImages } from './images.ts';
import { countRows, requireRows, type TableCount } from './row-counts.ts';
import type { Servers } from './servers.ts';

export interface SavedDump {
  /** Set if the backup has no fresh dump. */
  failure?: string;
  counts?: TableCount[] | undefined;
}

/** A backup holds a dump of each database, since a copy of its live files would not be of one moment. */
export class DatabaseBackups {
  constructor(
    private readonly parts: { databases: Databases; dumps: Dumps; images: DatabaseImages; servers: Servers },
  ) {}

  /** One that is broken must not keep all else from being backed up, so its last good dump stands in. */
  async save(
    database: Database,
    path: string,
    options: { countsRows: boolean },
    job: Job,
  ): Promise<SavedDump> {
    const { databases, dumps } = this.parts;
    try {
      return { counts: await databases.change(database, job, (now) => dumps.write(now, path, job, options)) };
    } catch (error) {
      if (job.signal.aborted) throw error;
      dumps.noteFailure(database, error);
      const [last] = await dumps.all(database);
      await removeTree(path);
      if (last) await copyFile(last.path, path);
      const instead = last
        ? `only an older dump of ${database.name}, ${last.name}`
        : `no data of ${database.name}`;
      return { failure: `The backup has ${instead}. ${messageOf(error)}` };
    }
  }

  /** Loads the dump into a server that no app can reach, compares it with `recorded`, and removes that server. */
  async prove(database: Database, dump: string, recorded: readonly TableCount[], job: Job): Promise<void> {
    const { databases, images, servers } = this.parts;
    // Under an id of its own, it takes no lock that the real database's changes would wait for.
    const scratch = {
      ...database,
      id: databaseId(database.kind, 'being-verified'),
      generation: newRolloutId(),
    };
    const compare = async (): Promise<void> =>
      requireRows(database, recorded, await countRows(servers, scratch, job.signal));
    await databases
      .withLock(scratch, () => databases.asDraft(scratch, dump, job, compare), job.signal)
      .finally(() => images.release(scratch).catch(() => {}));
  }

  /**
   * `finish` stores them, and if it fails nothing is left of any. One whose dump does not load must not keep all else
   * from coming back, so it gets no files and keeps that dump. Resolves to those.
   */
  async restore(
    [first, ...rest]: readonly Database[],
    copy: DataDir,
    job: Job,
    finish: () => Promise<void>,
  ): Promise<Database[]> {
    const { databases, dumps } = this.parts;
    if (!first) return finish().then(() => []);
    job.out.step(`Loading the database ${first.name}`);
    const path = join(copy.dumps, first.id);
    if (!existsSync(path)) return [first, ...(await this.restore(rest, copy, job, finish))];
    let others: Promise<Database[]> | undefined;
    const goOn = async (): Promise<void> => {
      others = this.restore(rest, copy, job, finish);
      await others;
    };
    try {
      await databases.withLock(first, () => databases.asDraft(first, path, job, goOn), job.signal);
      return (await others) ?? [];
    } catch (error) {
      if (others || job.signal.aborted) throw error;
      job.out.warn(`${first.name} is not loaded. ${messageOf(error)}`);
      const failed = await this.restore(rest, copy, job, finish);
      await dumps.adopt(first, path);
      return [first, ...failed];
    }
  }
}
