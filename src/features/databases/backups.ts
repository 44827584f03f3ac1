import { existsSync } from 'node:fs';
import { copyFile, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../../host/data-dir.ts';
import { removeTree } from '../../host/scratch.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Databases } from './databases.ts';
import type { Dumps } from './dumps.ts';

/** A backup holds a dump of each database, since a copy of its live files would not be of one moment. */
export class DatabaseBackups {
  constructor(
    private readonly databases: Databases,
    private readonly dumps: Dumps,
  ) {}

  /**
   * One that is broken must not keep all else from being backed up, so its last good dump stands in. Resolves to
   * a sentence about each such database.
   */
  async save(all: readonly Database[], copy: DataDir, job: Job): Promise<string[]> {
    await mkdir(copy.dumps);
    const failures: string[] = [];
    for (const database of all) {
      const path = join(copy.dumps, database.id);
      await this.databases
        .change(database, job, (now) => this.dumps.write(now, path, job))
        .catch(async (error) => {
          if (job.signal.aborted) throw error;
          this.dumps.noteFailure(database, error);
          const [last] = await this.dumps.all(database);
          const instead = last
            ? `only an older dump of ${database.name}, ${last.name}`
            : `no data of ${database.name}`;
          failures.push(`The backup has ${instead}. ${messageOf(error)}`);
          await removeTree(path);
          if (last) await copyFile(last.path, path);
        });
    }
    return failures;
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
      await this.databases.withLock(first, () => this.databases.asDraft(first, path, job, goOn), job.signal);
      return (await others) ?? [];
    } catch (error) {
      if (others || job.signal.aborted) throw error;
      job.out.warn(`${first.name} is not loaded. ${messageOf(error)}`);
      const failed = await this.restore(rest, copy, job, finish);
      await this.dumps.adopt(first, path);
      return [first, ...failed];
    }
  }
}
