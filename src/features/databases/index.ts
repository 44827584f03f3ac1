import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { type OneOffs, runFeature } from '../run/index.ts';
import { DatabaseBackups } from './backups.ts';
import { checkDatabases } from './checks.ts';
import { databaseCommands } from './commands.ts';
import { Databases } from './databases.ts';
import { Dumps } from './dumps.ts';
import { DatabaseImages } from './images.ts';
import { DatabaseJobs } from './jobs.ts';
import { DatabaseLinks } from './links.ts';
import { Servers } from './servers.ts';
import { Swaps } from './swaps.ts';

export type { DatabaseBackups } from './backups.ts';
export { databasesOf, linkedApps, statusOf } from './call.ts';
export type { Databases } from './databases.ts';
export type { Dumps } from './dumps.ts';
export type { DatabaseImages } from './images.ts';
export { relinked } from './links.ts';
export type { TableCount } from './row-counts.ts';
export type { Servers } from './servers.ts';
export type { Swaps } from './swaps.ts';

export const databasesFeature: Feature<{
  databases: Databases;
  databaseImages: DatabaseImages;
  databaseJobs: DatabaseJobs;
  databaseLinks: DatabaseLinks;
  databaseServers: Servers;
  dumps: Dumps;
  oneOffs: OneOffs;
  swaps: Swaps;
  databaseBackups: DatabaseBackups;
}> = {
  commands: databaseCommands,
  open(daemon, others) {
    const { store, events } = daemon;
    const engine = daemon.runtimeFor('db');
    const images = new DatabaseImages({ ...daemon, images: engine.images });
    const servers = new Servers({ ...daemon, engine, images });
    const dumps = new Dumps({ ...daemon, servers });
    const databases = new Databases({ ...daemon, images, servers, dumps });
    const databaseJobs = new DatabaseJobs({ ...daemon, engine, databases, servers, dumps });
    events.on('restored', () => databaseJobs.look());
    // The app may have a network that its databases are not on yet: as a new preview, under a new name, or in the cluster.
    events.on('containerCreated', async ({ app }) => {
      for (const database of store.databases.reachedBy(app)) await servers.connect(database);
    });
    const databaseLinks = new DatabaseLinks({ ...daemon, servers });
    const { oneOffs } = others.use(runFeature);
    const parts = { ...daemon, databases, images, servers, dumps };
    const [swaps, databaseBackups] = [new Swaps(parts), new DatabaseBackups(parts)];
    return {
      databases,
      databaseBackups,
      databaseImages: images,
      databaseJobs,
      databaseLinks,
      databaseServers: servers,
      dumps,
      oneOffs,
      swaps,
    };
  },
  jobs: ({ databaseJobs }) => databaseJobs.all(),
  checks: (parts) => ({
    databases: watched(30_000, (signal, depth) => checkDatabases(parts, signal, depth)),
  }),
};
