import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { removeTree } from '../host/scratch.ts';
import { git } from './git.ts';
import { keepObjects } from './quarantine.ts';
import { initBare, type Repository } from './repository.ts';

/** A quarantine like a push's, for commits that Berth fetches or makes. A failed deploy leaves nothing of them. */
export interface Staging {
  /** Lets git write here, and read the app's repository as well. */
  env: NodeJS.ProcessEnv;
  quarantine: string;
  /** Moves what was written into the app's repository, and points the branch at `commit`. */
  accept(branch: string, commit: string): Promise<void>;
}

export async function withStaging<T>(
  repository: Repository,
  work: (staging: Staging) => Promise<T>,
): Promise<T> {
  await repository.ensure();
  await repository.clearLeftovers();
  const path = `${repository.path}~incoming`;
  await removeTree(path);
  await initBare(path);
  await copyFile(join(repository.path, 'shallow'), join(path, 'shallow')).catch(() => {});
  const quarantine = join(path, 'objects');
  const accept = async (branch: string, commit: string): Promise<void> => {
    keepObjects(repository, quarantine);
    await git(['update-ref', `refs/heads/${branch}`, commit], { env: { GIT_DIR: repository.path } });
    await repository.setHead(branch);
  };
  const env = {
    GIT_DIR: path,
    GIT_ALTERNATE_OBJECT_DIRECTORIES: JSON.stringify(join(repository.path, 'objects')),
  };
  return work({ env, quarantine, accept }).finally(() => removeTree(path));
}
