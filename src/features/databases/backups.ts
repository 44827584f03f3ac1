import type { Uses } from '../../commands/command.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { type Database, databaseId } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { Job } from '../../model/output.ts';
import type { Store } from '../../store/store.ts';
import { requireFacts } from './copy-checks.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import { contentsOf, linkDump, removeDump } from './dump-files.ts';
import type { Dumps } from './dumps.ts';
import { type Fact, isTable } from './facts.ts';
import type { Loader } from './loading.ts';
import { refusalsOf, urlsOfApps } from './logins.ts';
import type { Replacer } from './replacing.ts';

/** A table of the apps' database, as a backup's about.json has it. */
export interface TableCount {
  table: string;
  /** Null if the table was being written to, so that no number is certain. */
  rows: number | null;
}

export interface SavedDump {
  /** Set if the backup has no fresh dump. */
  failure?: string;
  counts?: TableCount[] | undefined;
}

/** What a trial of a dump has compared. */
export interface Proof {
  /** Undefined if nothing was recorded. */
  tables: TableCount[] | undefined;
  /** False for a dump from before Berth dumped whole servers, of which only the rows were counted. */
  isWhole: boolean;
  logins: number;
}

type Needs = Uses & { databases: Databases; dumps: Dumps; loader: Loader; replacer: Replacer };

/** A backup holds a dump of each database server, since a copy of its live files would not be of one moment. */
export class DatabaseBackups {
  constructor(private readonly parts: Needs) {}

  /** One that is broken must not keep all else from being backed up, so its last good dump stands in. */
  async save(database: Database, path: string, job: Job): Promise<SavedDump> {
    const { databases, dumps } = this.parts;
    const { kind, name } = database;
    try {
      return await databases.change(database, job, async (now) => {
        const { facts } = await dumps.write(now, path, { readsRows: true }, job);
        const counts = facts && countsOf(facts.filter((fact) => fact.database === ''));
        if (!databases.isRotating(now)) return { counts };
        const failure = `${name} was getting a new password, so after a restore its apps may need: ${kind}:rotate ${name}`;
        return { counts, failure };
      });
    } catch (error) {
      if (job.signal.aborted) throw error;
      dumps.noteFailure(database, error);
      const last = await dumps.newestOfTodaysData(
        this.parts.store.table(DatabaseTable).find(database.id) ?? database,
      );
      await removeDump(path);
      if (last) await linkDump(last.path, path);
      const instead = last ? `only an older dump of ${name}, ${last.name}` : `no data of ${name}`;
      return { failure: `The backup has ${instead}. ${messageOf(error)}` };
    }
  }

  /** Loads the dump into a server that no app can reach, compares it with what was recorded, and logs in as the backup's apps would. */
  async prove(
    database: Database,
    dump: string,
    { saved, counts }: { saved: Store; counts: readonly TableCount[] | undefined },
    job: Job,
  ): Promise<Proof> {
    const { databases, loader, replacer } = this.parts;
    const contents = await contentsOf(dump);
    const urls = urlsOfApps(database, saved);
    // Under an id of its own, it takes no lock that the real database's changes would wait for.
    const fresh = {
      ...database,
      id: databaseId(database.kind, 'being-verified'),
      generation: newRolloutId(),
    };
    const counted = counts?.map(
      ({ table, rows }): Fact => ({ database: '', name: table, value: null, rows }),
    );
    const fill = async ({ signal }: Job): Promise<void> => {
      const client = await loader.load(fresh, { dump, contents }, signal);
      await requireFacts(client, [...(counted ?? []), ...(contents?.facts ?? [])]);
      const [refused] = await refusalsOf(client, urls);
      if (refused)
        throw new BerthError(`${refused.app} cannot log in with its ${refused.key}: ${refused.reason}`, {
          advice: `If it cannot today either, run ${database.kind}:rotate ${database.name}. Then make a new backup with`,
          command: 'backup:run',
        });
    };
    await databases.withLocks([fresh.id], job, () =>
      replacer.rehearse(`The trial restore of ${database.name}`, { fresh, isCopy: true, fill }, job),
    );
    const facts = contents?.facts ?? counted;
    return { tables: facts && countsOf(facts), isWhole: contents !== undefined, logins: urls.length };
  }
}

function countsOf(facts: readonly Fact[]): TableCount[] {
  return facts.filter(isTable).map(({ name, rows = null }) => ({ table: name, rows }));
}
