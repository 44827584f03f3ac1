import { createReadStream, existsSync, readdirSync, readFileSync } from 'node:fs';
import { copyFile, mkdtemp, rename } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { type DataDir, dataDir } from '../../host/data-dir.ts';
import { flush, flushFileSystem } from '../../host/durable.ts';
import { outputOf } from '../../host/programs.ts';
import { removeTree, withScratch } from '../../host/scratch.ts';
import { storageGroup } from '../../host/shared-directory.ts';
import { MIB } from '../../lib/amounts.ts';
import { sleep, unlessAborted } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { readAll } from '../../lib/streams.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { imageRepository } from '../../runtime/docker/labels.ts';
import { openStore, type Store } from '../../store/store.ts';
import type { DatabaseBackups } from '../databases/index.ts';
import { damaged, unpackBackup } from './archive.ts';
import { type About, keyFilesOf } from './backups.ts';

const LEAST_FREE_BYTES = 200 * MIB;
const POLL_MS = 250;
const SETTLE_MS = 3000;

type Needs = Uses<
  | 'dir'
  | 'disk'
  | 'domains'
  | 'events'
  | 'health'
  | 'installation'
  | 'locks'
  | 'registries'
  | 'routes'
  | 'runtime'
  | 'startMs'
  | 'supervisor'
> & { databaseBackups: DatabaseBackups };

export interface Restored {
  apps: AppName[];
  /** Their dumps are kept, but would not load. */
  unloaded: Database[];
  /** False if a dump failed while the backup was made. */
  isComplete: boolean;
}

/** Brings a backup onto a server that has no apps. The database comes last, so until then there is nothing to undo. */
export class Restores {
  private readonly locks = new Locks<'all'>();

  constructor(private readonly parts: Needs) {}

  /** With `onlyChecks`, nothing is changed, and the server may have apps. */
  run(archive: AsyncIterable<Buffer>, { onlyChecks }: { onlyChecks: boolean }, job: Job): Promise<Restored> {
    const work = async (scratch: string): Promise<Restored> => {
      if (!onlyChecks) this.requireEmpty({ storageToo: true });
      job.out.step('Reading the backup');
      await unlessAborted(
        unpackBackup(archive, scratch, () => this.requireRoom()),
        job.signal,
      );
      const about: About = JSON.parse(readFileSync(join(scratch, 'about.json'), 'utf8'));
      const { apps, databases } = contentsOf(dataDir(scratch), about);
      const { failures = [], warnings = [] } = about;
      const isComplete = failures.length === 0;
      job.out.step(
        `${isComplete ? 'It is whole' : 'The file is undamaged, but lacks data'}. Berth ${about.version} wrote it at ${new Date(about.createdAt).toISOString().replace(/\.\d+/, '')}`,
      );
      for (const text of [...warnings, ...failures]) job.out.warn(text);
      return {
        apps,
        isComplete,
        unloaded: onlyChecks ? [] : await this.apply(scratch, about, databases, job),
      };
    };
    return this.locks.take('all', () => withScratch(this.parts.dir, work), job.signal);
  }

  /** Resolves to those that should run and do not, once all have had their time. */
  async untilRunning(apps: readonly AppName[], signal: AbortSignal): Promise<AppName[]> {
    const { store, runtime, routes, health, startMs } = this.parts;
    for (let [deadline, fewest] = [0, Number.POSITIVE_INFINITY]; ; await sleep(POLL_MS, signal)) {
      const running = (await runtime.list()).filter((each) => each.running);
      const waiting = apps.filter((name) => {
        const app = store.apps.find(name);
        if (!app || app.stopped || app.asleep) return false;
        const isUp = !['starting', 'down'].includes(routes.routeOf(app).state);
        return !isUp || running.filter((each) => each.app === name).length < app.dynos.length;
      });
      if (waiting.length < fewest) [deadline, fewest] = [performance.now() + startMs, waiting.length];
      if (waiting.length > 0 && performance.now() <= deadline) continue;
      // Long enough for one that ends as it starts to have done so twice.
      await sleep(SETTLE_MS, signal);
      const isBroken = async (name: AppName): Promise<boolean> => {
        const app = store.apps.find(name);
        return (
          waiting.includes(name) || (app !== undefined && (await health.problemsOf(app, signal)).length > 0)
        );
      };
      const broken = await Promise.all(apps.map(isBroken));
      return apps.filter((_name, at) => broken[at]);
    }
  }

  private async apply(scratch: string, about: About, databases: Database[], job: Job): Promise<Database[]> {
    const { dir, runtime, routes, supervisor } = this.parts;
    const { out, signal } = job;
    const copy = dataDir(scratch);
    await readAll(
      outputOf('tar', ['-x', '--no-same-owner', '-f', 'files.tar'], { cwd: scratch, signal }),
      MIB,
      "tar's output",
    );
    out.step('Loading the images');
    const renamed = await this.loadImages(join(scratch, 'images.tar'), about, job);
    out.step('Unpacking the storage');
    this.requireEmpty({ storageToo: true });
    const inStorage = { directory: dir.storage, isWritable: true };
    let unloaded: Database[];
    try {
      const argv = ['tar', '-x', '--numeric-owner', '--no-overwrite-dir'];
      await runtime.tools.run(
        { ...inStorage, argv, input: createReadStream(join(scratch, 'storage.tar')) },
        signal,
      );
      const regroup = ['chown', '-R', '-h', `--from=:${about.storageGroup}`, `:${storageGroup()}`, '.'];
      if (about.storageGroup !== storageGroup())
        await runtime.tools.run({ ...inStorage, argv: regroup }, signal);
      unloaded = await this.parts.databaseBackups.restore(databases, copy, job, async () => {
        this.requireEmpty({ storageToo: false });
        await this.keepOwnSetup(job);
        await removeTree(dir.repositories);
        await rename(copy.repositories, dir.repositories);
        for (const path of [dir.root, dir.storage]) await flushFileSystem(path);
        this.replaceDatabase(copy, renamed);
      });
    } catch (error) {
      // It was empty, and has to be for the next try.
      if (this.parts.store.apps.names().length === 0)
        await runtime.tools
          .run(
            { ...inStorage, argv: ['find', '.', '-mindepth', '1', '-delete'] },
            AbortSignal.timeout(LIMITS.engineCallMs),
          )
          .catch(() => {});
      throw error;
    }
    for (const [at, path] of keyFilesOf(copy).entries())
      if (existsSync(path)) await rename(path, String(keyFilesOf(dir)[at]));
    await flush(dir.root);
    await routes.openPorts().catch((error: BerthError) => out.warn(error.message));
    await this.parts.events.emit('restored', undefined);
    supervisor.look();
    return unloaded;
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

  /** Resolves to each image's old id and its new one. */
  private async loadImages(path: string, about: About, job: Job): Promise<[string, string][]> {
    const { runtime, registries, installation } = this.parts;
    const renamed: [string, string][] = [];
    if (about.images.length > 0) await registries.loadAll(createReadStream(path), job);
    await removeTree(path);
    for (const [id, name] of about.images.filter(([each]) => each.startsWith('sha256:'))) {
      const loaded = await runtime.images.find(name);
      if (!loaded) throw new BerthError(`Docker did not load the image ${name}.`, { advice: 'Try again.' });
      const [repository, tag] = [imageRepository(installation), `kept-${loaded.id.slice(-32)}`];
      await runtime.images.tag(loaded.id, repository, tag);
      if (name !== `${repository}:${tag}` && !name.startsWith(`${repository}:`))
        await runtime.images.untag(name);
      renamed.push([id, loaded.id]);
    }
    return renamed;
  }

  /** Whoever can log in to this server still can. */
  private replaceDatabase(copy: DataDir, renamed: readonly [string, string][]): void {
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

  private requireEmpty({ storageToo }: { storageToo: boolean }): void {
    const { dir, store, locks } = this.parts;
    const [app, ...others] = store.apps.names();
    const [volume] = storageToo ? readdirSync(dir.storage) : [];
    const [database] = store.databases.all();
    if (database && !app)
      throw new BerthError(
        `A backup is restored onto an empty server, and this one has the database ${database.name}.`,
        {
          advice: 'Restore it on a new server, or first run',
          command: `${database.kind}:destroy ${database.name}`,
        },
      );
    if (others.length > 0)
      throw new BerthError(
        `A backup is restored onto an empty server, and this one has ${others.length + 1} apps.`,
        {
          advice: 'Restore it on a new server. To see what is here',
          command: 'apps:list',
        },
      );
    if (!app && !volume && locks.busyApps() === 0) return;
    throw new BerthError(
      `A backup is restored onto an empty server, and this one has ${app ?? (volume ? `the storage ${volume}` : 'a push under way')}.`,
      {
        advice: 'Restore it on a new server, or first run',
        command: volume && !app ? `storage:destroy ${volume}` : `apps:destroy ${app ?? '<app>'}`,
      },
    );
  }

  private async requireRoom(): Promise<void> {
    const { path, freeBytes } = await this.parts.disk.tightest();
    if (freeBytes > LEAST_FREE_BYTES) return;
    throw new BerthError(`${path} is too full to hold the backup. Nothing was changed.`, {
      advice: 'Free twice the size of the backup, and try again.',
    });
  }
}

/** Also brings the database to this version's format. */
function contentsOf(copy: DataDir, { format, version }: About): { apps: AppName[]; databases: Database[] } {
  const isNewer = new BerthError(`The backup is from a newer Berth, ${version}. Nothing was changed.`, {
    advice: 'Upgrade this server, and try again.',
  });
  if (format !== 1) throw isNewer;
  let snapshot: Store;
  try {
    snapshot = openStore(copy);
  } catch (error) {
    throw /newer Berth/.test(String(error)) ? isNewer : damaged("The backup's database cannot be opened");
  }
  try {
    if (!snapshot.snapshots.isSound()) throw damaged("The backup's database is damaged");
    return { apps: snapshot.apps.names(), databases: snapshot.databases.all() };
  } finally {
    snapshot.close();
  }
}
