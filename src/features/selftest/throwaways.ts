import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { PS } from '../../containers/settings.ts';
import { APP_JSON, BUILDER, BUILDER_DOCKERFILE } from '../../deploy/building/settings.ts';
import { GIT, THROWAWAY } from '../../deploy/settings.ts';
import { removeTree } from '../../host/scratch.ts';
import { databaseId } from '../../model/databases.ts';
import type { AppName, Hostname, KeyName } from '../../model/names.ts';
import { unattended } from '../../model/output.ts';
import { PINS } from '../../model/pins.ts';
import type { Setting } from '../../model/settings.ts';
import { CHECKS } from '../../supervisor/settings.ts';
import type { DatabaseImages, Databases } from '../databases/index.ts';
import { DatabaseTable } from '../databases/index.ts';
import type { Domains } from '../domains/index.ts';
import type { Storage } from '../storage/index.ts';
import { MountTable } from '../storage/index.ts';
import { LETSENCRYPT } from '../tls/index.ts';
import { SELFTEST } from './settings.ts';

type Needs = Uses<'dir' | 'logs' | 'runtime' | 'sessions' | 'shutdown' | 'supervisor' | 'trash'> & {
  domains: Domains;
  storage: Storage;
  databaseImages: DatabaseImages;
  databases: Databases;
};

export const BASE_IMAGE = PINS.selftestImage.value;
const DATABASE_IMAGE = `${PINS.postgres.value.image}:${PINS.postgres.value.version}`;

/** The app's directory in its repository. A server-wide build-dir cannot be overridden with the root. */
export const BUILD_DIR = 'app';

/** Its value is the app's name. It finds an image that was built, and that an interruption kept from becoming a release. */
export const IMAGE_LABEL = 'berth.selftest';

// These override the server-wide settings that are about other apps' code, or that would send something elsewhere.
const SETTINGS: [Setting, string][] = [
  [APP_JSON.appjsonPath, 'app.json'],
  [BUILDER.buildDir, BUILD_DIR],
  [BUILDER.selected, 'dockerfile'],
  [BUILDER_DOCKERFILE.dockerfilePath, 'Dockerfile'],
  [CHECKS.waitToRetire, '0'],
  [GIT.deployBranch, 'master'],
  [LETSENCRYPT.disabled, 'true'],
  [PS.procfilePath, 'Procfile'],
];

/** An app that exists for one selftest. Its key, its storage and its database have its name. */
export interface Throwaway {
  app: AppName;
  hostname: Hostname;
  /** For its checkout, its private key and its backup. */
  directory: string;
}

/** Makes and removes throwaway apps. The app is made first and removed last, so its mark leads to whatever a crash leaves. */
export class Throwaways {
  constructor(private readonly parts: Needs) {}

  /** Of the images that it will need, those that Docker lacks now are removed with it. */
  async create(): Promise<Throwaway> {
    const { store, apps, domains, runtime } = this.parts;
    const absent: string[] = [];
    for (const image of [BASE_IMAGE, DATABASE_IMAGE])
      if (!(await runtime.images.find(image))) absent.push(image);
    const app = `selftest-${randomBytes(4).toString('hex')}` as AppName;
    // No DNS record, wildcard certificate or redirect of the server's applies to this name.
    const hostname = `${app}.localhost` as Hostname;
    store.atomically(() => {
      apps.create(app);
      domains.set(app, [hostname]);
      for (const [name, value] of SETTINGS) store.settings.set(app, name, value);
      store.settings.set(app, THROWAWAY, app);
      store.settings.set(app, SELFTEST.throwawayImages, absent.join());
    });
    const directory = this.directoryOf(app);
    await mkdir(directory, { mode: 0o700 });
    return { app, hostname, directory };
  }

  all(): AppName[] {
    const { apps } = this.parts;
    return apps.names().filter((app) => apps.isThrowaway(app));
  }

  removeKey(app: AppName): void {
    const key = app as string as KeyName;
    this.parts.store.keys.remove(key);
    this.parts.sessions.close(key);
  }

  /** Only the daemon's stop cancels it. After a failure it can be called again. */
  async remove(app: AppName): Promise<void> {
    const { apps, logs, shutdown } = this.parts;
    this.removeKey(app);
    await this.removeDirectory(app);
    await this.removeData(app);
    await this.removeImages(app);
    if (apps.exists(app)) await apps.destroy(app, unattended(shutdown, 'the end of a selftest'));
    await logs.tidy();
  }

  /** Those of its releases go with the app itself, unless a clone has them too. */
  private async removeImages(app: AppName): Promise<void> {
    const { store, databaseImages, runtime } = this.parts;
    const { images } = runtime;
    for (const { id } of await images.own()) {
      if (store.releases.appsThatRan(id).length > 0) continue;
      if ((await images.find(id))?.labels.get(IMAGE_LABEL) === app) await images.release(id);
    }
    await databaseImages.releaseUnused(DATABASE_IMAGE);
    for (const image of store.settings.list(app, SELFTEST.throwawayImages)) await images.untag(image);
  }

  private async removeData(app: AppName): Promise<void> {
    const { store, apps, databases, shutdown, storage, supervisor, trash } = this.parts;
    const job = unattended(shutdown, 'the end of a selftest');
    const id = databaseId('postgres', app);
    if (apps.exists(app))
      await apps.withLock(app, job, async () => {
        store.apps.setStopped(app);
        store.table(DatabaseTable).setLink(id, { app, forPreviews: false }, false);
        for (const { target } of store.table(MountTable).of(app)) store.table(MountTable).remove(app, target);
        await supervisor.settle(app);
      });
    const database = store.table(DatabaseTable).find(id);
    if (database) await databases.destroy(database, job);
    const paths = [storage.pathOf(app)];
    store.moves.commit([
      trash.put({ kind: 'storage', name: app, cause: 'destroyed', paths, record: null }, job.out),
    ]);
    // Its restore has put the app, the database and the storage that it replaced there too.
    for (const item of store.trash.all()) if (item.name === app) await trash.delete(item);
  }

  private async removeDirectory(app: AppName): Promise<void> {
    const { runtime, shutdown } = this.parts;
    const directory = this.directoryOf(app);
    // restic runs as root, so the backup's files are not the daemon's to delete.
    if (existsSync(join(directory, 'backup')))
      await runtime.tools.run({ argv: ['rm', '-rf', 'backup'], directory, isWritable: true }, shutdown);
    await removeTree(directory);
  }

  /** It is not in the scratch directory, which the daemon has to be able to empty without Docker. */
  private directoryOf(app: AppName): string {
    return join(this.parts.dir.root, app);
  }
}
