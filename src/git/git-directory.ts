import { createHash } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { git } from './git.ts';
import { objectsEnv } from './quarantine.ts';
import type { Repository } from './repository.ts';

/**
 * Makes the checkout a repository of its own, with the commit's history and the tags in that, for tools such as
 * `git describe`. It has no other branch, no remote and no hook. Resolves to an id that changes with its content.
 */
export async function addGitDirectory(
  root: string,
  repository: Repository,
  { id, quarantine }: { id: string; quarantine?: string },
  signal: AbortSignal,
): Promise<string> {
  const directory = join(root, '.git');
  // A shallow push notes where its history ends in a file of its own.
  const cutFiles = [...repository.pendingCutFiles(), join(repository.path, 'shallow')];
  const cuts = (await Promise.all(cutFiles.map((file) => readFile(file, 'utf8').catch(() => '')))).join('');
  await git(['init', '--quiet', '--template=', root], { signal });
  if (cuts) await writeFile(join(directory, 'shallow'), cuts);
  const source = {
    ...objectsEnv(repository, quarantine),
    ...(cuts && { GIT_SHALLOW_FILE: join(directory, 'shallow') }),
  };
  const format = '--format=%(objectname) %(refname)';
  const tags = await git(['for-each-ref', `--merged=${id}`, format, 'refs/tags'], { env: source, signal });
  const input = `${id}\n${tags.replace(/ .*/g, '')}\n`;
  await git(['pack-objects', '--quiet', '--revs', join(directory, 'objects/pack/pack')], {
    env: source,
    input,
    signal,
  });
  await writeFile(join(directory, 'packed-refs'), tags && `${tags}\n`);
  await writeFile(join(directory, 'HEAD'), `${id}\n`);
  await git(['read-tree', 'HEAD'], { env: { GIT_DIR: directory, GIT_WORK_TREE: root }, cwd: root, signal });
  return createHash('sha256')
    .update(id + tags)
    .digest('hex');
}
