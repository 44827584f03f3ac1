import { existsSync, readdirSync } from 'node:fs';
import { mkdtemp, rmdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { dataDir } from '../../host/data-dir.ts';
import { flushFileSystem } from '../../host/durable.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Change, Move } from '../../store/moves.ts';
import type { Store } from '../../store/store.ts';
import {
  contentsOf,
  type DatabaseJobs,
  type Databases,
  DatabaseTable,
  type Dumps,
  type Fillings,
  type Replacement,
  type Replacer,
  storeLogin,
  storeLoginInGlobals,
  storeRelease,
  writersOf,
} from '../databases/index.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import type { Downtime } from '../saved-apps/index.ts';
import type { Storage } from '../storage/index.ts';
import { keyFilesOf, type OpenBackup, warnOfOlderDump } from './backup.ts';
import { BackupTable } from './backup-table.ts';
import type { Unpacked, Unpacking } from './unpacking.ts';

type Needs = Uses<'dir' | 'events' | 'locks' | 'supervisor'> & {
  domains: Domains;
  routes: LiveRoutes;
  storage: Storage;
  databaseJobs: DatabaseJobs;
  databases: Databases;
  dumps: Dumps;
  fillings: Fillings;
  replacer: Replacer;
  unpacking: Unpacking;
};

interface Options {
  /** The server may have storage, and a dump that fails a check is used all the same. */
  force: boolean;
}

/** One restore, with all that has been fetched for it. */
interface Work extends Options {
  backup: OpenBackup;
  saved: Store;
  downtime: Downtime;
  /** Each image's id in the backup, with its id here. */
  images: ReadonlyMap<string, string>;
  unpacked: Unpacked;
}

/** Brings a whole backup onto a server that has no apps. Its settings, keys, code and data arrive in one transaction. */
export class ServerRestore {
  constructor(private readonly parts: Needs) {}

  /** Resolves to the databases that the backup has no dump of, or whose dumps are kept but would not load. */
  async run(
    backup: OpenBackup,
    saved: Store,
    { force }: Options,
    downtime: Downtime,
    job: Job,
  ): Promise<Database[]> {
    const { store, databaseJobs, databases, events, routes, supervisor, unpacking } = this.parts;
    const databaseTable = saved.table(DatabaseTable);
    const ids = databaseTable.all().map(({ id }) => id);
    await backup.fetchRepositories();
    await backup.fetchDumps(ids);
    const images = await unpacking.images(backup, undefined, job);
    const unloaded = await unpacking.storage(backup, undefined, job, (unpacked) =>
      databases.withLocks(ids, job, () =>
        this.replace({ backup, saved, force, downtime, images, unpacked }, job),
      ),
    );
    await routes.openPorts().catch((error: BerthError) => job.out.warn(error.message));
    await events.emit('restored', undefined);
    await databaseJobs.catchUpWith(saved.apps.names(), job);
    supervisor.reconcile();
    if (saved.table(BackupTable).destination() && !store.table(BackupTable).destination())
      job.out.warn(
        `The old server had nightly backups, and this one has none until you run: ${job.out.program} backup:setup <repository>`,
      );
    return unloaded;
  }

  requireEmpty({ force }: Options): void {
    const { store, storage, locks } = this.parts;
    const [app, ...others] = store.apps.names();
    const volume = force ? undefined : storage.volumes()[0]?.name;
    const [database] = store.table(DatabaseTable).all();
    if (!app && !volume && !database && locks.busyApps() === 0) return;
    const things = [
      others.length > 0 ? `${others.length + 1} apps` : app,
      database && `the database ${database.name}`,
      volume && `the storage ${volume}`,
    ];
    throw new BerthError(
      `A whole backup is restored onto an empty server, and this one has ${things.find(Boolean) ?? 'a push under way'}.`,
      {
        advice:
          'Add --app <name> to bring back one app, or --force to replace what has the same names as in the backup. See what is here with',
        command: app ? 'apps:list' : database ? `${database.kind}:list` : 'storage:list-entries',
      },
    );
  }

  private async replace(work: Work, job: Job): Promise<Database[]> {
    const { dir, store, dumps, fillings, replacer } = this.parts;
    const { backup, saved, downtime, unpacked } = work;
    const dumpOf = ({ id }: Database): string => join(backup.copy.dumps, id);
    const databaseTable = saved.table(DatabaseTable);
    const unloaded = databaseTable.all().filter((database) => !existsSync(dumpOf(database)));
    const replacements: Replacement[] = [];
    for (const database of databaseTable.all().filter((each) => existsSync(dumpOf(each)))) {
      const isOlder = !(await contentsOf(dumpOf(database)));
      if (isOlder) warnOfOlderDump(database, job);
      const options = { toWaiveChecks: work.force || isOlder ? undefined : 'Nothing of it was used.' };
      replacements.push(await fillings.fromDump(database, database.name, dumpOf(database), options));
    }
    for (const name of unpacked.links)
      job.out.warn(`The backup has only a link in place of the storage ${name}, and none of its files.`);
    const kept = await mkdtemp(join(dir.root, 'before-restore.'));
    const swap = {
      // One database that does not load must not keep all else from coming back.
      onUnfilled: async ({ fresh }: Replacement, error: BerthError): Promise<void> => {
        job.out.warn(`${fresh.name} is not loaded. ${error.message}`);
        await dumps.adopt(fresh, dumpOf(fresh));
        unloaded.push(fresh);
      },
      beforeStop: async (): Promise<void> => {
        // A server with no apps may still have certificates, logins, tokens and global config.
        await store.snapshots.save(dataDir(kept).database);
        job.out.step(`The backup's settings and keys replace this server's, which are kept in ${kept}`);
        await flushFileSystem(dir.root);
      },
      changes: (): Change[] => {
        this.requireEmpty(work);
        const running = saved.apps.all().flatMap(({ name, stopped }) => (stopped ? [] : name));
        return [...this.changesOf(work, kept, job), downtime.thenStart(running)];
      },
      transaction: (alsoStore: () => void): void => this.replaceStore(work, alsoStore),
    };
    // If the restore fails before anything has gone there, the directory goes again.
    await replacer
      .run('The restore of the server', replacements, swap, job)
      .finally(() => rmdir(kept).catch(() => {}));
    return unloaded;
  }

  /** What has the name of one of the backup's keys or repositories goes into `kept`. */
  private changesOf({ backup, saved, unpacked }: Work, kept: string, job: Job): Change[] {
    const { dir, store } = this.parts;
    const { copy } = backup;
    const incoming: Move[] = [
      ...keyFilesOf(copy).map((from) => ({ from, to: join(dir.root, basename(from)) })),
      ...readdirSync(copy.repositories).map((name) => ({
        from: join(copy.repositories, name),
        to: join(dir.repositories, name),
      })),
    ].filter(({ from }) => existsSync(from));
    const outgoing = incoming.flatMap(({ to }) =>
      existsSync(to) ? { from: to, to: join(kept, basename(to)) } : [],
    );
    // A database whose password this server has retired has got a new one.
    const followPasswords = (): void => {
      for (const database of store.table(DatabaseTable).all()) {
        const before = saved.table(DatabaseTable).find(database.id) ?? database;
        if (database.password === before.password) continue;
        storeLoginInGlobals(before, database, store);
        for (const app of writersOf(database, store)) {
          const release = storeLogin(app, database, store, job);
          if (release) storeRelease(release, store);
        }
      }
    };
    return [
      ...[...unpacked.directories, ...unpacked.links].flatMap((name) => unpacked.changesFor(name, name)),
      { moves: [...outgoing, ...incoming], store: followPasswords },
    ];
  }

  /** Whoever can log in to this server still can. */
  private replaceStore({ backup, images }: Work, alsoStore: () => void): void {
    const { store, domains } = this.parts;
    const admins = store.keys.all().filter(({ name }) => !store.grants.appsOf(name));
    store.snapshots.replaceWith(backup.copy.database, () => {
      for (const [id, loaded] of images) store.releases.renameImage(id, loaded);
      for (const key of admins)
        store.grants.set(
          store.keys.withFingerprint(key.fingerprint)?.name ?? store.keys.addUnderFreeName(key.name, key),
          undefined,
        );
      domains.followDomainChange();
      alsoStore();
    });
  }
}
