import { watched } from '../../commands/verdict.ts';
import type { Feature } from '../feature.ts';
import { runFeature } from '../run/index.ts';
import { DatabaseBackups } from './backups.ts';
import { checkDatabases } from './checks.ts';
import { databaseCommands } from './commands.ts';
import { DatabaseCopies } from './copies.ts';
import { DatabaseTable } from './database-table.ts';
import { Databases } from './databases.ts';
import { Dumps } from './dumps.ts';
import { Fillings } from './fillings.ts';
import { DatabaseImages } from './images.ts';
import { DatabaseJobs } from './jobs.ts';
import { DatabaseLinks } from './links.ts';
import { Loader } from './loading.ts';
import { Readers } from './readers.ts';
import { Replacer } from './replacing.ts';
import { Rotations } from './rotation.ts';
import { Servers } from './servers.ts';
import { TrashedDatabases } from './trashed.ts';

export type { DatabaseBackups, TableCount } from './backups.ts';
export { databasesOf, statusOf } from './call.ts';
export type { Link } from './database-table.ts';
export { DatabaseTable } from './database-table.ts';
export type { Databases } from './databases.ts';
export { contentsOf, removeDump, SERVER_ENDING } from './dump-files.ts';
export type { Dumps } from './dumps.ts';
export type { Fillings } from './fillings.ts';
export type { DatabaseImages } from './images.ts';
export type { DatabaseJobs } from './jobs.ts';
export { newReader } from './logins.ts';
export type { Replacement, Replacer } from './replacing.ts';
export { storeLogin, storeLoginInGlobals, storeRelease, writersOf } from './rotation.ts';
export type { Servers } from './servers.ts';
export type { TrashedDatabases } from './trashed.ts';
export { isBerthsUser, relinked, urlsIn } from './urls.ts';

export const databasesFeature: Feature<
  {
    databaseBackups: DatabaseBackups;
    databaseCopies: DatabaseCopies;
    databaseImages: DatabaseImages;
    databaseJobs: DatabaseJobs;
    databaseLinks: DatabaseLinks;
    databaseServers: Servers;
    databases: Databases;
    dumps: Dumps;
    fillings: Fillings;
    replacer: Replacer;
    rotations: Rotations;
    trashedDatabases: TrashedDatabases;
  },
  [typeof runFeature]
> = {
  uses: [runFeature],
  tables: [DatabaseTable],
  commands: databaseCommands,
  open(daemon) {
    const { store, events } = daemon;
    const engine = daemon.runtimeFor('db');
    const images = new DatabaseImages({ ...daemon, images: engine.images });
    const servers = new Servers({ ...daemon, engine, images });
    const dumps = new Dumps({ ...daemon, servers });
    const databases = new Databases({ ...daemon, servers, dumps });
    const loader = new Loader({ ...daemon, servers, dumps });
    const fillings = new Fillings({ ...daemon, servers, dumps, loader });
    const replacer = new Replacer({ ...daemon, databases, images, servers });
    const readers = new Readers({ store, databases, servers });
    const parts = {
      ...daemon,
      databases,
      dumps,
      engine,
      fillings,
      images,
      loader,
      readers,
      replacer,
      servers,
    };
    events.on('deployed', ({ release }) => readers.recheckAfterDeploy(release.app));
    // The app may have a network that its databases are not on yet: as a new preview, under a new name, or in the cluster.
    events.on('containerCreated', async ({ app }) => {
      for (const database of store.table(DatabaseTable).reachedBy(app)) await servers.connect(database);
    });
    events.on('trashDeleted', async ({ item }) => {
      if (item.kind === 'app') return;
      for (const image of item.images) await images.release({ image }).catch(() => {});
    });
    return {
      databaseBackups: new DatabaseBackups(parts),
      databaseCopies: new DatabaseCopies(parts),
      databaseImages: images,
      databaseJobs: new DatabaseJobs(parts),
      databaseLinks: new DatabaseLinks(parts),
      databaseServers: servers,
      databases,
      dumps,
      fillings,
      replacer,
      rotations: new Rotations(parts),
      trashedDatabases: new TrashedDatabases(parts),
    };
  },
  jobs: ({ databaseJobs }) => [databaseJobs.dumping()],
  cards: async (parts) => (await import('./cards.ts')).databaseCards(parts),
  checks: (parts) => ({
    databases: watched(30_000, (signal, depth) => checkDatabases(parts, signal, depth)),
  }),
};
