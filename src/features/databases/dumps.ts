import { mkdir, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { flush } from '../../host/durable.ts';
import { removeTree, withScratch } from '../../host/scratch.ts';
import { describeDuration, MIB } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Job } from '../../model/output.ts';
import { endsOf, type Put, writeDump } from './dump-files.ts';
import { KINDS } from './kinds.ts';
import { certainBetween, countRows, type TableCount } from './row-counts.ts';
import type { Servers } from './servers.ts';

type Needs = Uses<'dir'> & { servers: Servers };

/** `replaced` is what a database held just before an import or an upgrade. */
export type Occasion = 'scheduled' | 'manual' | 'replaced';

export interface KeptDump {
  /** When it was made, and on what occasion. */
  name: string;
  path: string;
  bytes: number;
}

/** Makes dumps, and keeps the newest. To make one, hold the database's lock. */
export class Dumps {
  constructor(private readonly parts: Needs) {}

  /** Newest first. */
  async all(database: Database): Promise<KeptDump[]> {
    const directory = this.directoryOf(database);
    const names = (await readdir(directory).catch(() => [])).filter((name) =>
      /^\d[\dT.-]+Z-[a-z]+$/.test(name),
    );
    const describe = async (name: string): Promise<KeptDump> => ({
      name,
      path: join(directory, name),
      bytes: (await stat(join(directory, name))).size,
    });
    return Promise.all(names.sort().reverse().map(describe));
  }

  async require(database: Database, name: string): Promise<KeptDump> {
    const found = (await this.all(database)).find((each) =>
      name === 'latest' ? !each.name.endsWith('-replaced') : each.name === name,
    );
    if (found) return found;
    throw new BerthError(`${database.name} has no dump ${shown(name)}.`, {
      advice: 'See those that it has with',
      command: `${database.kind}:backups ${database.name}`,
    });
  }

  /** It joins the others only once it is whole, and only then does the oldest of its occasion go. */
  async keep(database: Database, occasion: Occasion, job: Job): Promise<string> {
    const { dir, store } = this.parts;
    const name = nameFor(occasion);
    try {
      await withScratch(dir, async (scratch) => {
        await this.write(database, join(scratch, name), job);
        await this.adopt(database, join(scratch, name), name);
      });
    } catch (error) {
      if (!job.signal.aborted) this.noteFailure(database, error);
      throw error;
    }
    store.databases.update(database.id, { dumpedAt: Date.now(), dumpProblem: null });
    const alike = (await this.all(database)).filter((each) => each.name.endsWith(occasion));
    for (const { path } of alike.slice(database.dumpsKept)) await rm(path);
    return name;
  }

  /** It shows in `doctor`, and a scheduled dump then tries again. */
  noteFailure({ id }: Database, error: unknown): void {
    this.parts.store.databases.update(id, { dumpedAt: Date.now(), dumpProblem: messageOf(error) });
  }

  /** Keeps a file from elsewhere, which is on the same file system. */
  async adopt(database: Database, path: string, name = nameFor('manual')): Promise<void> {
    const directory = this.directoryOf(database);
    await mkdir(directory, { recursive: true });
    await rename(path, join(directory, name));
    await flush(join(directory, name), directory, this.parts.dir.dumps, this.parts.dir.root);
  }

  /**
   * One that is stopped is started for this, where no app can reach it. With `countsRows`, it resolves to what the
   * dump must hold, unless that could not be counted.
   */
  async write(
    database: Database,
    path: string,
    { out, signal: parent }: Job,
    { countsRows = false } = {},
  ): Promise<TableCount[] | undefined> {
    const { servers } = this.parts;
    const { kind, name } = database;
    const ms = LIMITS.databases.dumpMs;
    const late = (): Error => new BerthError(`it was stopped after ${describeDuration(ms)}.`);
    try {
      return await withDeadline({ ms, late, signal: parent }, async (signal) => {
        const id = await servers.ready(database, signal);
        const count = (): Promise<TableCount[] | undefined> =>
          countRows(servers, database, signal).catch(() => undefined);
        const before = countsRows ? await count() : undefined;
        await this.save(path, (take) => servers.exec(id, KINDS[kind].dump, { take }, signal));
        if (!KINDS[kind].loadingOf(await endsOf(path))) throw new BerthError('it is not whole.');
        const others = await servers.leftOutOfDumps(database, id, signal);
        if (others.length > 0)
          out.warn(`The dump of ${name} leaves out ${listed(others, 'and')}, which its server also has.`);
        const after = before && (await count());
        return after && certainBetween(before, after);
      });
    } catch (error) {
      if (parent.aborted || !(error instanceof BerthError)) throw error;
      throw new BerthError(
        `The dump of ${name} failed: ${error.message}`,
        error.details.advice ? error.details : { advice: 'See more with', command: `${kind}:logs ${name}` },
      );
    } finally {
      if (database.stopped) await servers.halt(database);
    }
  }

  save(path: string, fill: (put: Put) => Promise<void>): Promise<void> {
    return writeDump(path, this.parts.store.properties.computed(undefined, 'disk:min-free-mb') * MIB, fill);
  }

  removeAll(database: Database): Promise<void> {
    return removeTree(this.directoryOf(database));
  }

  private directoryOf({ id }: Database): string {
    return join(this.parts.dir.dumps, id);
  }
}

function nameFor(occasion: Occasion): string {
  return `${new Date().toISOString().replaceAll(':', '')}-${occasion}`;
}
