import { join } from 'node:path';
import { type DataDir, dataDir } from '../../host/data-dir.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { openStore, type Store } from '../../store/store.ts';
import type { TableCount } from '../databases/index.ts';

/** What a backup says of itself. An archive from an older Berth lacks the optional fields. */
export interface About {
  /** The format of the backup. The database in it has a format of its own. */
  format: 1;
  version: string;
  createdAt: number;
  storageGroup: number;
  /** Each image's id, with the name that it is saved under. An engine of another kind gives it another id. */
  images: [id: string, name: string][];
  /** What went wrong, so that it lacks data which it should have. */
  failures?: string[];
  /** What it leaves out by design. */
  warnings?: string[];
  /** By the id of each database, the rows of the apps' database. A dump of a whole server records more beside it. */
  counts?: [id: string, tables: TableCount[]][];
  storageBytes?: [volume: string, bytes: number][];
  /** In a repository, each image is a snapshot of its own, so that it is read and sent only once. */
  imageSnapshots?: [name: string, snapshot: string][];
}

/** A backup that is being read, from an archive or a repository. Only what is asked for need be fetched. */
export interface OpenBackup {
  about: About;
  /** Where the backup is unpacked. The database and the keys are there from the start. */
  copy: DataDir;
  /** Fetches the repository of the app, or of every app. */
  fetchRepositories(app?: AppName): Promise<void>;
  /** It may have none of a database that could not be dumped. */
  fetchDumps(ids: readonly string[]): Promise<void>;
  /** Gives Docker at least the images of these names. */
  loadImages(names: readonly string[]): Promise<void>;
  /** The room that `unpackStorage` needs. */
  storageBytes(volumes?: readonly string[]): Promise<number>;
  /** Puts at least these volumes, or with none named all of them, into `directory`/storage. */
  unpackStorage(directory: string, volumes?: readonly string[]): Promise<void>;
}

/** Where a backup's parts lie while it is written or read. In a repository they have the same paths. */
export function layoutIn(scratch: string): DataDir {
  return {
    ...dataDir(join(scratch, 'server')),
    repositories: join(scratch, 'repos'),
    dumps: join(scratch, 'dumps'),
  };
}

export function keyFilesOf(dir: DataDir): string[] {
  return [dir.hostKey, dir.deployKey, `${dir.deployKey}.pub`, dir.knownHosts];
}

export function warnOfOlderDump({ kind, name }: Database, { out }: Job): void {
  const lacking =
    kind === 'redis' ? 'users or settings' : 'other databases, users, grants or server settings';
  out.warn(`An older Berth dumped ${name}, so the backup has none of its ${lacking}.`);
}

/** The apps that are no previews. A preview shares its app's repository, and is not restored by itself. */
export function ownersAmong(apps: readonly AppName[], store: Store): AppName[] {
  return apps.filter((app) => !store.apps.parentOf(app)).sort();
}

/** Gives `work` the backup's database, brought to this version's format. */
export async function withSavedStore<T>(
  { about, copy }: OpenBackup,
  work: (saved: Store) => Promise<T>,
): Promise<T> {
  const isNewer = new BerthError(`The backup is from a newer Berth, ${about.version}. Nothing was changed.`, {
    advice: 'Upgrade this server, and try again.',
  });
  const isDamaged = new BerthError("The backup's database is damaged. Nothing was changed.", {
    advice: 'Use an earlier backup.',
  });
  if (about.format !== 1) throw isNewer;
  let saved: Store;
  try {
    saved = openStore(copy);
  } catch (error) {
    throw /newer Berth/.test(String(error)) ? isNewer : isDamaged;
  }
  try {
    if (!saved.snapshots.isSound()) throw isDamaged;
    return await work(saved);
  } finally {
    saved.close();
  }
}
