import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { KIB } from '../../lib/amounts.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { hashOf } from '../../lib/secrets.ts';
import { listed } from '../../lib/text.ts';
import { type Database, databaseId, schemaFor } from '../../model/databases.ts';
import { newRolloutId } from '../../model/dynos.ts';
import type { Job } from '../../model/output.ts';
import { type Client, variablesOf } from './client.ts';
import { checkLoad, type Options, unlessForced, unlessWaived } from './copy-checks.ts';
import { DatabaseTable } from './database-table.ts';
import { type Contents, contentsOf } from './dump-files.ts';
import { dumpServerParts, otherDatabases } from './dumping.ts';
import { type Dumps, nameFor } from './dumps.ts';
import { KINDS } from './kinds.ts';
import { type Loader, loadDatabases, loadParts, type Source } from './loading.ts';
import {
  admitReaders,
  copyPasswords,
  newLogin,
  readersOf,
  refusalsOf,
  resetLogin,
  urlsOfApps,
} from './logins.ts';
import type { Replacement } from './replacing.ts';
import type { Servers } from './servers.ts';

type Needs = Uses<'dir' | 'disk' | 'runtime'> & { servers: Servers; dumps: Dumps; loader: Loader };

/** A dump of a server that takes no more writes. */
interface LastDump {
  path: string;
  write(options: { readsRows: boolean }, job: Job): Promise<Contents>;
  /** Call it once that server has been replaced. */
  keep(): Promise<void>;
}

/** The ways to fill a draft. Each returns a replacement, which has changed nothing yet. */
export class Fillings {
  constructor(private readonly parts: Needs) {}

  /** A database like `like`, with a dump's data. Under another name, it has another password. */
  async fromDump(
    like: Database,
    name: string,
    dump: string,
    { toWaiveChecks }: Pick<Options, 'toWaiveChecks'>,
  ): Promise<Replacement> {
    const { store, loader } = this.parts;
    const contents = await contentsOf(dump);
    const isSame = name === like.name;
    const keepsLogin = isSame && !store.table(DatabaseTable).isRetired(like.password);
    const fresh: Database = {
      ...(isSame
        ? { ...like, generation: newRolloutId(), dumpedAt: null, dumpProblem: null }
        : copyOf(like, name)),
      ...(!keepsLogin && newLogin(like)),
      schema: schemaOfCopy(isSame ? like.schema : schemaFor(name), contents),
    };
    const fill = async (job: Job): Promise<void> => {
      job.out.step(`Loading the data of ${name}`);
      const client = await loader.load(fresh, { dump, contents }, job.signal);
      await checkLoad(client, contents, toWaiveChecks, job);
      // A backup may hold a dump from before a rotation, if it could make no fresh one.
      if (!keepsLogin || contents?.passwordHash !== hashOf(fresh.password)) await resetLogin(client);
      if (!isSame) await admitReaders(client, []);
    };
    return { fresh, isCopy: true, fill };
  }

  /** A dump's data in place of a live server's. What the dump lacks stays as it is today, and so do the passwords. */
  async overLive(old: Database, dump: string, options: Options): Promise<Replacement> {
    const { store, dumps, loader, servers } = this.parts;
    const { force, toWaiveChecks, scratch } = options;
    const contents = await contentsOf(dump);
    const fresh = { ...old, generation: newRolloutId(), schema: schemaOfCopy(old.schema, contents) };
    const source: Source = { dump, contents };
    const replaced = this.lastDumpOf(old, scratch);
    const fill = async (job: Job): Promise<void> => {
      job.out.step(`Loading the dump into a new server beside ${old.name}`);
      const directory = join(scratch, `${old.id}.today`);
      await mkdir(directory);
      source.today = await servers
        .whileUp(old, job.signal, (client) => dumpServerParts(client, directory, dumps.save))
        .then(
          () => ({ directory, schema: old.schema }),
          unlessForced(`To replace the data without the accounts and settings of ${old.name}`, force, job),
        );
      await checkLoad(await loader.load(fresh, source, job.signal), contents, toWaiveChecks, job);
    };
    const catchUp = async (job: Job): Promise<void> => {
      const today = await replaced
        .write({ readsRows: false }, job)
        .catch(unlessForced('To replace the data with no dump of it', force, job));
      const client = await servers.open(fresh, job.signal);
      if (today)
        await keepWhatTheDumpLacks(client, { dump: replaced.path, contents: today }, source, force, job);
      else job.out.warn(`Any database of ${old.name} that the dump lacks is only in the trash now.`);
      await this.keepPasswords(old, client, force, job);
      await admitReaders(client, readersOf(old, store));
      await this.requireLogins(old, client, options, job);
    };
    return { old, fresh, isCopy: true, fill, catchUp, tidy: replaced.keep };
  }

  /** The same data under another image. */
  upgraded(old: Database, target: Pick<Database, 'image' | 'reference'>, options: Options): Replacement {
    const { force, toWaiveChecks, scratch } = options;
    const { loader } = this.parts;
    const fresh = { ...old, ...target, generation: newRolloutId() };
    const replaced = this.lastDumpOf(old, scratch);
    const catchUp = async (job: Job): Promise<void> => {
      const contents = await replaced.write({ readsRows: true }, job);
      if (contents.leftOut.length > 0 && !force)
        throw new BerthError(`The new server would lack ${listed(contents.leftOut, 'and')}.`, {
          advice: 'If that is fine, add --force.',
        });
      if (!contents.facts && !force)
        throw new BerthError(`${old.name} could not be described, so its copy cannot be compared with it.`, {
          advice: 'To upgrade all the same, add --force.',
        });
      job.out.step(`Loading its dump into ${target.reference}`);
      const client = await loader.load(fresh, { dump: replaced.path, contents }, job.signal);
      await checkLoad(client, contents, toWaiveChecks, job);
      await this.requireLogins(old, client, options, job);
    };
    return { old, fresh, isCopy: true, catchUp, tidy: replaced.keep };
  }

  /** A copy of a live server, which goes on serving. */
  async cloned(
    original: Database,
    name: string,
    { scratch }: Pick<Options, 'scratch'>,
    job: Job,
  ): Promise<Replacement> {
    const { dir, disk, dumps, runtime, servers } = this.parts;
    const { physical, pinsName } = KINDS[original.kind].copying;
    const client = await servers.open(original, job.signal);
    const [kibs] = await client.lines(physical?.measure).catch(() => []);
    if (!physical || kibs === undefined) {
      const dump = join(scratch, original.id);
      job.out.step(`Dumping ${original.name}`);
      await dumps.write(original, dump, { readsRows: true }, job);
      return this.fromDump(original, name, dump, {
        toWaiveChecks: 'Nothing was created.',
      });
    }
    await disk.requireRoomForCopy(dir.databases, Number(kibs) * KIB);
    const [pins, databases] = await Promise.all([client.lines(pinsName), otherDatabases(client)]);
    const schema = schemaOfCopy(schemaFor(name), {
      schema: original.schema,
      pinsName: pins.length > 0,
      databases,
    });
    const fresh = { ...copyOf(original, name), ...newLogin(original), schema };
    const fill = async ({ out, signal }: Job): Promise<void> => {
      out.step(`Copying the files of ${original.name}`);
      await runtime.tools.run(
        {
          image: original.image,
          argv: ['sh', '-c', physical.copy],
          env: Object.fromEntries(variablesOf(original)),
          directory: servers.directoryOf(fresh),
          isWritable: true,
          beside: client.containerId,
        },
        signal,
      );
      out.step(`Starting ${name}`);
      const copy = await servers.open(fresh, signal);
      await copy.run(physical.detach, { env: { BERTH_SOURCE: original.schema } });
      await resetLogin(copy);
      await admitReaders(copy, []);
    };
    return { fresh, isCopy: true, fill };
  }

  /** If the live server cannot be asked, only Berth's own login is as it is today. */
  async keepPasswords(live: Database, client: Client, force: boolean, job: Job): Promise<void> {
    const copy = async (): Promise<string[]> =>
      copyPasswords(await this.parts.servers.open(live, job.signal), client);
    const removed = await copy().catch(unlessForced("To go on with the copy's own passwords", force, job));
    if (!removed) await resetLogin(client);
    else if (removed.length > 0)
      job.out.warn(
        `${listed(removed, 'and')} cannot log in today, and so cannot in the restored data either. Set a new password to change that.`,
      );
  }

  private lastDumpOf(old: Database, scratch: string): LastDump {
    const { dumps, servers } = this.parts;
    const path = join(scratch, `${old.id}.replaced`);
    let keep: (() => Promise<void>) | undefined;
    const write = async (options: { readsRows: boolean }, job: Job): Promise<Contents> => {
      const client = await servers.open(old, job.signal);
      await client.lines(client.definition.copying.quiet);
      const name = nameFor('replaced');
      const contents = await dumps.write(old, path, options, job);
      keep = async () => {
        await dumps.adopt(old, path, name);
        job.out.step(`What it held is kept as the dump ${name}`);
        await dumps.prune(old, 'replaced');
      };
      return contents;
    };
    return { path, write, keep: async () => keep?.() };
  }

  /** Each URL with which an app can log in to the old server has to work on the new one. */
  private async requireLogins(
    old: Database,
    client: Client,
    { force, toWaiveChecks }: Options,
    job: Job,
  ): Promise<void> {
    const { store, servers } = this.parts;
    const urls = urlsOfApps(old, store).map((url) =>
      url.path === old.schema ? { ...url, path: client.database.schema } : url,
    );
    for (const refused of await refusalsOf(client, urls)) {
      const { app, key, reason } = refused;
      const live = await servers.open(old, job.signal).catch(() => undefined);
      if (live && (await refusalsOf(live, [refused])).length > 0) continue;
      const error = new BerthError(`${app} could not log in to the new server with its ${key}: ${reason}`, {
        advice: 'Give it a new password with',
        command: `${old.kind}:rotate ${old.name}`,
      });
      // Without the old server, a password that was set by hand cannot be known.
      unlessWaived(force && !live ? undefined : toWaiveChecks, job)(error);
    }
  }
}

/** A new database with the image and the settings of `like`. */
export function copyOf(like: Database, name: string): Database {
  return {
    ...like,
    id: databaseId(like.kind, name),
    name,
    generation: newRolloutId(),
    stopped: false,
    createdAt: Date.now(),
    dumpedAt: null,
    dumpProblem: null,
  };
}

function schemaOfCopy(
  wanted: string,
  source: Pick<Contents, 'schema' | 'pinsName' | 'databases'> | undefined,
): string {
  return source && (source.pinsName || source.databases.includes(wanted)) ? source.schema : wanted;
}

/** Loads the databases that the replaced server has and the dump lacks, as they were when writes stopped. */
async function keepWhatTheDumpLacks(
  client: Client,
  today: { dump: string; contents: Contents },
  source: Source,
  force: boolean,
  job: Job,
): Promise<void> {
  const dumped = [client.database.schema, ...(source.contents?.databases ?? [])];
  const names = today.contents.databases.filter((name) => !dumped.includes(name));
  const own = names.filter((name) => !client.definition.copying.builtIn?.includes(name));
  if (own.length > 0) job.out.step(`Keeping ${listed(own.map(shown), 'and')}, which the dump lacks`);
  const keep = async (): Promise<void> => {
    await loadDatabases(client, today.dump, today.contents, names);
    if (own.length > 0) await loadParts(client, 'grants', source);
  };
  await keep().catch(unlessForced('To leave that in the trash', force, job));
}
