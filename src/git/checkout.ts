import { existsSync } from 'node:fs';
import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { removeTree } from '../host/scratch.ts';
import { BerthError } from '../lib/errors.ts';
import type { Job } from '../model/output.ts';
import { git } from './git.ts';
import { addGitDirectory } from './git-directory.ts';
import { findLfsPointers } from './lfs.ts';
import { objectsEnv } from './quarantine.ts';
import type { Repository } from './repository.ts';
import { type SubmoduleSource, withSubmodules } from './submodules.ts';
import { survey } from './survey.ts';

export interface Commit {
  id: string;
  /** Where its objects are kept until its deploy has succeeded, if it is new. */
  quarantine?: string;
  /** Whether the checkout gets a .git. */
  hasGitDirectory?: boolean;
}

export interface Checkout {
  /** The files, exactly as committed, with submodules filled in. */
  root: string;
  lfsPointers: string[];
  /** Changes with any file under `dir`, which is empty or ends in a slash. */
  contentId(dir: string): Promise<string>;
}

/** The checkout is kept, so git and BuildKit each copy only what changed. Its index is there only while it is whole. */
function pathsOf({ checkoutDir }: Repository): { root: string; index: string; busyIndex: string } {
  return {
    // buildx tells one build's files from another's by the last part of their path.
    root: join(checkoutDir, `${basename(checkoutDir)}.tree`),
    index: join(checkoutDir, 'index'),
    busyIndex: join(checkoutDir, 'index.busy'),
  };
}

/** `git archive` is no use here, as it obeys export-ignore and export-subst. */
export async function checkOut(
  repository: Repository,
  commit: Commit,
  submodules: SubmoduleSource,
  job: Job,
): Promise<Checkout> {
  const { signal } = job;
  const { quarantine } = commit;
  const ownEnv = objectsEnv(repository, quarantine);
  const tree = `${commit.id}^{tree}`;
  const [ownTree, surveyed] = await Promise.all([
    git(['rev-parse', tree], { env: ownEnv, signal }),
    survey(tree, ownEnv, signal),
  ]);
  const own = { treeId: ownTree, ...surveyed };
  const { treeId, pointerSized } =
    own.submodules.length > 0
      ? await withSubmodules(own, { repository, quarantine, ...submodules }, job)
      : own;
  const env = objectsEnv(repository, quarantine);

  const { root, index, busyIndex } = pathsOf(repository);
  const update = async (): Promise<void> => {
    await mkdir(root, { recursive: true });
    await git(['read-tree', '--reset', '-u', treeId], {
      env: { ...env, GIT_WORK_TREE: root, GIT_INDEX_FILE: busyIndex },
      cwd: root,
      signal,
    });
  };
  const afresh = (): Promise<void> => {
    signal.throwIfAborted();
    return removeTree(repository.checkoutDir).then(update);
  };
  // A power cut can empty the index. Files that it has emptied no longer match the index, so git writes them again.
  await (lastCheckout(repository) ? rename(index, busyIndex).then(update).catch(afresh) : afresh());
  await removeTree(join(root, '.git'));
  const history = commit.hasGitDirectory ? await addGitDirectory(root, repository, commit, signal) : '';
  await rename(busyIndex, index);
  return {
    root,
    lfsPointers: await findLfsPointers(root, pointerSized),
    contentId: async (dir) =>
      dir === '' ? treeId + history : directoryId(`${treeId}:${dir.slice(0, -1)}`, env),
  };
}

/** The files that were last sent, even if their deploy failed. */
export function lastCheckout(repository: Repository): string | undefined {
  const { root, index } = pathsOf(repository);
  return existsSync(index) && existsSync(root) ? root : undefined;
}

export async function forgetCheckout(repository: Repository): Promise<void> {
  await rm(pathsOf(repository).index, { force: true });
}

async function directoryId(name: string, env: NodeJS.ProcessEnv): Promise<string> {
  const [id = '', type] = (await git(['cat-file', '--batch-check'], { env, input: `${name}\n` })).split(' ');
  if (type === 'tree') return id;
  throw new BerthError('build-dir leads through a symlink.', {
    advice: 'Name the directory itself with',
    command: 'builder:set <app> build-dir <directory>',
  });
}
