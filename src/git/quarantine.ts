import { existsSync, linkSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { flushNow } from '../host/durable.ts';
import { BerthError } from '../lib/errors.ts';
import { HEADS, TRIES } from '../model/refs.ts';
import { git } from './git.ts';
import type { RefUpdate } from './hook.ts';
import type { Repository } from './repository.ts';

/** Lets git read the app's objects, its submodules', and those of a push, which stay in `quarantine` until accepted. */
export function objectsEnv(repository: Repository, quarantine: string | undefined): NodeJS.ProcessEnv {
  const stores = [repository.path, repository.modulesDir]
    .map((path) => join(path, 'objects'))
    .filter((path) => existsSync(path));
  return {
    GIT_DIR: repository.path,
    GIT_OBJECT_DIRECTORY: quarantine,
    // Quoted, because a colon in a path would start another entry.
    GIT_ALTERNATE_OBJECT_DIRECTORIES: stores.map((path) => JSON.stringify(path)).join(':'),
  };
}

/** Links a quarantine's objects into the repository. It does not wait, so it can be part of a transaction,
 * which must not name a commit that a power cut could take. */
export function keepObjects(repository: Repository, quarantine: string): void {
  const names = readdirSync(quarantine, { recursive: true, encoding: 'utf8' });
  const directories = new Set([join(repository.path, 'objects')]);
  // A plain file server's objects come loose. git takes a pack to be there once its index is.
  for (const name of [/^[0-9a-f]{2}\/[0-9a-f]+$/, /\.pack$/, /\.idx$/].flatMap((kind) =>
    names.filter((each) => kind.test(each)),
  )) {
    const target = join(repository.path, 'objects', name);
    mkdirSync(dirname(target), { recursive: true });
    flushNow(join(quarantine, name));
    if (!existsSync(target)) linkSync(join(quarantine, name), target);
    directories.add(dirname(target));
  }
  for (const directory of directories) flushNow(directory);
}

/**
 * A client leaves out every commit before those that the server has, and after a shallow push the server lacks them.
 * git refuses such a push, but only after the hook.
 */
export async function requireHistory(
  repository: Repository,
  updates: readonly RefUpdate[],
  env: NodeJS.ProcessEnv,
): Promise<void> {
  if (!existsSync(join(repository.path, 'shallow'))) return;
  const [GIT_SHALLOW_FILE] = repository.pendingCutFiles();
  for (const { ref, to } of updates.filter((each) => each.to && !each.ref.startsWith('refs/tags/'))) {
    const args = ['rev-list', '--objects', '--quiet', String(to), '--not', '--all'];
    await git(args, { env: { ...env, GIT_SHALLOW_FILE } }).catch(() => {
      throw new BerthError(
        'An earlier push came from a shallow clone, so the server lacks older commits, and git did not send this one whole.',
        {
          advice: `Send its files as a new commit: git push --force deploy "$(git commit-tree -m Deploy ${to?.slice(0, 12)}^{tree}):${ref}"`,
        },
      );
    });
  }
}

/** git refuses a branch that points at a tag object, but only after the hook. */
export async function requireCommitsOnBranches(
  updates: readonly RefUpdate[],
  env: NodeJS.ProcessEnv,
): Promise<void> {
  const branches = updates.filter(({ ref, to }) => to && (ref.startsWith(HEADS) || ref.startsWith(TRIES)));
  const input = branches.map(({ to }) => `${to}\n`).join('');
  const types = (await git(['cat-file', '--batch-check=%(objecttype)'], { env, input })).split('\n');
  const bad = branches.find((_branch, index) => types[index] !== 'commit');
  if (!bad) return;
  throw new BerthError(`A branch must point at a commit, and ${bad.ref} would not.`, {
    advice: `To push the commit behind a tag: git push deploy "<tag>^{}:${bad.ref}"`,
  });
}

/** False also when git cannot tell, as in a shallow history. */
export async function isBehind(commit: string, other: string, env: NodeJS.ProcessEnv): Promise<boolean> {
  if (commit === other) return false;
  return git(['merge-base', '--is-ancestor', commit, other], { env }).then(
    () => true,
    () => false,
  );
}
