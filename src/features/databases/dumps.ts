import { mkdir, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { DISK } from '../../deploy/settings.ts';
import { flush } from '../../host/durable.ts';
import { withScratch } from '../../host/scratch.ts';
import { describeDuration, MIB } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Job } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import type { Client } from './client.ts';
import { DatabaseTable } from './database-table.ts';
import {
  type Contents,
  endsOf,
  moveDump,
  removeDump,
  SERVER_ENDING,
  writeFileSparing,
} from './dump-files.ts';
import { dumpServer, otherDatabases, type Save } from './dumping.ts';
import type { Servers } from './servers.ts';

type Needs = Uses<'dir' | 'disk'> & { servers: Servers };

/** `replaced` is what a database held just before an import, a restore or an upgrade. */
export type Occasion = 'scheduled' | 'manual' | 'replaced';

export interface KeptDump {
  /** When it was made, and on what occasion. */
  name: string;
  path: string;
  /** The size of the apps' database, as `export` writes it. */
  bytes: number;
}

/** Makes dumps, and keeps the newest. To make one, hold the database's lock. */
export class Dumps {
  constructor(private readonly parts: Needs) {}

  directoryOf({ id }: Pick<Database, 'id'>): string {
    return join(this.parts.dir.dumps, id);
  }

  /** Newest first. */
  async all(database: Database): Promise<KeptDump[]> {
    const directory = this.directoryOf(database);
    const names = (await readdir(directory).catch(() => [])).filter((name) =>
      /^\d[\dT.-]+Z-(?:.+-)?[a-z]+$/.test(name),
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
      name === 'latest' ? !isReplaced(each) : each.name === name,
    );
    if (found) return found;
    throw new BerthError(`${database.name} has no dump ${shown(name)}.`, {
      advice: 'See those that it has with',
      command: `${database.kind}:backups ${database.name}`,
    });
  }

  /** The newest, unless the data has been replaced since. */
  async newestOfTodaysData(database: Database): Promise<KeptDump | undefined> {
    const [newest] = await this.all(database);
    const isOfOtherData = !newest || isReplaced(newest) || newest.name < stampOf(database.filledAt);
    return isOfOtherData ? undefined : newest;
  }

  /** It joins the others only once it is whole, and only then does the oldest of its series go. */
  async keep(database: Database, occasion: Exclude<Occasion, 'replaced'>, job: Job): Promise<string> {
    const { dir, store } = this.parts;
    // Each limited key has a series of its own, so that its dumps push out nobody else's.
    const series = job.by.may('control', SERVER) ? occasion : `${job.by.name.replace(':', '+')}-${occasion}`;
    const name = nameFor(series);
    try {
      await withScratch(dir, async (scratch) => {
        await this.write(database, join(scratch, name), { readsRows: true }, job);
        await this.adopt(database, join(scratch, name), name);
      });
    } catch (error) {
      if (!job.signal.aborted) this.noteFailure(database, error);
      throw error;
    }
    store.table(DatabaseTable).update(database.id, { dumpedAt: Date.now(), dumpProblem: null });
    await this.prune(database, series);
    return name;
  }

  /** It shows in `doctor`, and a scheduled dump then tries again. */
  noteFailure({ id }: Database, error: unknown): void {
    this.parts.store.table(DatabaseTable).update(id, { dumpedAt: Date.now(), dumpProblem: messageOf(error) });
  }

  /** Keeps a dump from elsewhere, which is on the same file system. */
  async adopt(database: Database, path: string, name = nameFor('manual')): Promise<void> {
    const directory = this.directoryOf(database);
    await mkdir(directory, { recursive: true });
    await moveDump(path, join(directory, name));
    await flush(join(directory, name), directory, this.parts.dir.dumps, this.parts.dir.root);
  }

  /** Removes the oldest dumps of the series, and any half-written dump that a crash has left. */
  async prune(database: Database, series: string): Promise<void> {
    const directory = this.directoryOf(database);
    const alike = (await this.all(database)).filter((each) => each.name.replace(/^.*?Z-/, '') === series);
    for (const { path } of alike.slice(database.dumpsKept)) await removeDump(path);
    const names = await readdir(directory);
    for (const name of names.filter((each) => each.endsWith(SERVER_ENDING))) {
      const dump = name.slice(0, -SERVER_ENDING.length);
      if (!names.includes(dump)) await removeDump(join(directory, dump));
    }
  }

  /** Dumps the whole server. */
  async write(
    database: Database,
    path: string,
    options: { readsRows: boolean },
    job: Job,
  ): Promise<Contents> {
    const contents = await this.dumping(database, job, (client) =>
      dumpServer(client, path, options, this.save),
    );
    if (contents.leftOut.length > 0) job.out.warn(leftOutOf(database, contents));
    if (!contents.facts)
      job.out.warn(`${database.name} could not be described, so its dump cannot be compared with it.`);
    return contents;
  }

  /** Dumps only the apps' database, for other hosts. */
  export(database: Database, path: string, job: Job): Promise<void> {
    return this.dumping(database, job, async (client) => {
      const { copying, importing, logins } = client.definition;
      await this.save(path, client.stream(client.definition.export));
      if (!importing.loadingOf(await endsOf(path))) throw new BerthError('it is not whole.');
      const others = [
        ...(await otherDatabases(client)).filter((name) => !copying.builtIn?.includes(name)),
        ...(await client.lines(logins.list)).map((account) => `the user ${account}`),
        ...(await client.lines(client.definition.beyondExport)),
      ];
      if (others.length === 0) return;
      job.out.warn(
        `The dump of ${database.name} leaves out ${listed(others, 'and')}, which its server also has. For a dump of all of it: ${job.out.program} ${database.kind}:backup ${database.name}`,
      );
    });
  }

  readonly save: Save = (path, content) =>
    writeFileSparing(path, this.parts.store.settings.computed(undefined, DISK.minFreeMb) * MIB, content);

  /** One that is stopped is started for this, where no app can reach it. */
  private async dumping<T>(database: Database, job: Job, work: (client: Client) => Promise<T>): Promise<T> {
    const { disk, servers } = this.parts;
    const { kind, name } = database;
    const ms = LIMITS.databases.dumpMs;
    const late = (): Error => new BerthError(`it was stopped after ${describeDuration(ms)}.`);
    try {
      return await disk.copying([], job, () =>
        withDeadline({ ms, late, signal: job.signal }, (signal) => servers.whileUp(database, signal, work)),
      );
    } catch (error) {
      if (job.signal.aborted || !(error instanceof BerthError)) throw error;
      throw new BerthError(
        `The dump of ${name} failed: ${error.message}`,
        error.details.advice ? error.details : { advice: 'See more with', command: `${kind}:logs ${name}` },
      );
    }
  }
}

export function leftOutOf({ name }: Database, { leftOut }: Contents): string {
  return `The dump of ${name} leaves out ${listed(leftOut, 'and')}, which no dump can hold.`;
}

export function nameFor(series: string): string {
  return `${stampOf(Date.now())}-${series}`;
}

function stampOf(ms: number): string {
  return new Date(ms).toISOString().replaceAll(':', '');
}

function isReplaced({ name }: KeptDump): boolean {
  return name.endsWith('-replaced');
}
