import { existsSync } from 'node:fs';
import { copyFile, mkdtemp, rename } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { type DataDir, dataDir } from '../../host/data-dir.ts';
import { flush, flushFileSystem } from '../../host/durable.ts';
import { removeTree } from '../../host/scratch.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Store } from '../../store/store.ts';
import type { DatabaseBackups } from '../databases/index.ts';
import { keyFilesOf, type OpenBackup } from './backup.ts';
import type { Unpacked, Unpacking } from './unpacking.ts';

type Needs = Uses<'dir' | 'domains' | 'events' | 'locks' | 'routes' | 'storage' | 'supervisor'> & {
  databaseBackups: DatabaseBackups;
  unpacking: Unpacking;
};

interface Options {
  /** The server may have storage, as a restore that was cut off leaves it. */
  force: boolean;
}

/** Brings a whole backup onto a server that has no apps. The database comes last, so until then there is little to undo. */
export class ServerRestore {
  constructor(private readonly parts: Needs) {}

  /** Resolves to the databases whose dumps are kept, but would not load. */
  async run(backup: OpenBackup, saved: Store, options: Options, job: Job): Promise<Database[]> {
    const { dir, routes, supervisor, unpacking, databaseBackups } = this.parts;
    const [{ copy }, databases] = [backup, saved.databases.all()];
    await backup.fetchRepositories();
    await backup.fetchDumps(databases.map(({ id }) => id));
    const renamed = await unpacking.images(backup, undefined, job);
    const unloaded = await unpacking.storage(backup, undefined, job, (unpacked) =>
      databaseBackups.restore(databases, copy, job, () =>
        this.takeOver(copy, unpacked, renamed, options, job),
      ),
    );
    for (const [at, path] of keyFilesOf(copy).entries())
      if (existsSync(path)) await rename(path, String(keyFilesOf(dir)[at]));
    await flush(dir.root);
    await routes.openPorts().catch((error: BerthError) => job.out.warn(error.message));
    await this.parts.events.emit('restored', undefined);
    supervisor.look();
    if (saved.settings.get('backup-destination') && !this.parts.store.settings.get('backup-destination'))
      job.out.warn(
        `The old server had nightly backups, and this one has none until you run: ${job.out.program} backup:setup <repository>`,
      );
    return unloaded;
  }

  requireEmpty({ force }: Options): void {
    const { store, storage, locks } = this.parts;
    const [app, ...others] = store.apps.names();
    const volume = force ? undefined : storage.volumes()[0]?.name;
    const [database] = store.databases.all();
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

  private async takeOver(
    copy: DataDir,
    unpacked: Unpacked,
    renamed: ReadonlyMap<string, string>,
    options: Options,
    job: Job,
  ): Promise<void> {
    const { dir, store, unpacking } = this.parts;
    this.requireEmpty(options);
    const moved: string[] = [];
    try {
      for (const volume of unpacked.volumes)
        await unpacked.moveIn(volume, volume).then(() => moved.push(volume));
      await this.keepOwnSetup(job);
      this.requireEmpty({ force: true });
      await removeTree(dir.repositories);
      await rename(copy.repositories, dir.repositories);
      for (const path of [dir.root, dir.storage]) await flushFileSystem(path);
      this.replaceDatabase(copy, renamed);
    } catch (error) {
      // It was empty, and has to be for the next try.
      if (store.apps.names().length === 0) await unpacking.remove(moved).catch(() => {});
      throw error;
    }
  }

  /** A server with no apps may still have certificates, logins, tokens and global config. */
  private async keepOwnSetup({ out }: Job): Promise<void> {
    const { dir, store } = this.parts;
    const kept = dataDir(await mkdtemp(join(dir.root, 'before-restore.')));
    await store.snapshots.save(kept.database);
    for (const path of keyFilesOf(dir).filter(existsSync))
      await copyFile(path, join(kept.root, basename(path)));
    out.step(`The backup's settings and keys replace this server's, which are kept in ${kept.root}`);
  }

  /** Whoever can log in to this server still can. */
  private replaceDatabase(copy: DataDir, renamed: ReadonlyMap<string, string>): void {
    const { store, domains } = this.parts;
    const admins = store.keys.all().filter(({ name }) => !store.grants.appsOf(name));
    store.snapshots.replaceWith(copy.database, () => {
      for (const [id, loaded] of renamed) store.releases.renameImage(id, loaded);
      for (const key of admins)
        store.grants.set(
          store.keys.withFingerprint(key.fingerprint)?.name ?? store.keys.addUnderFreeName(key.name, key),
          undefined,
        );
      domains.followDomainChange();
    });
  }
}
