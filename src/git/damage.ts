import { lstat, readdir, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { replaceFile } from '../host/durable.ts';
import { runProgram } from '../host/programs.ts';
import { GIT_ENV, gitArgs } from './git.ts';
import { NO_CONVERSION, type Repository } from './repository.ts';

const FIXED_FILES = new Map([
  ['HEAD', 'ref: refs/heads/master\n'],
  ['config', '[core]\n\trepositoryformatversion = 0\n\tfilemode = true\n\tbare = true\n'],
  ['info/attributes', NO_CONVERSION],
]);
const NEVER_EMPTY =
  /^(?:submodules\/)?(?:refs\/.*(?<!\.lock)|objects\/[0-9a-f]{2}\/[0-9a-f]+|objects\/pack\/pack-\w+\.(?:pack|idx|rev)|HEAD|config|info\/attributes)$/;

/** The files that a power cut has left with a name and no content. */
export async function emptiedFiles({ path }: Repository): Promise<string[]> {
  const names = await readdir(path, { recursive: true }).catch(() => []);
  const emptied = await Promise.all(
    names
      .filter((name) => NEVER_EMPTY.test(name))
      .map(async (name) => {
        const file = await lstat(join(path, name)).catch(() => undefined);
        return file?.isFile() && file.size === 0 ? name : [];
      }),
  );
  return emptied.flat();
}

/** Writes again those that are always the same, and removes the rest, which git would trip over. */
export async function mendEmptied({ path }: Repository, names: readonly string[]): Promise<void> {
  for (const name of names) {
    const content = FIXED_FILES.get(name.replace(/^submodules\//, ''));
    if (content) replaceFile(join(path, name), content);
    else await rm(join(path, name), { force: true });
  }
}

/** Undefined if the repository is whole. Unless `readsFiles`, it is only checked that each file is there. */
export async function damageIn(
  repository: Repository,
  { readsFiles }: { readsFiles: boolean },
  signal: AbortSignal,
): Promise<string | undefined> {
  const [emptied] = await emptiedFiles(repository);
  if (emptied) return `${emptied} is empty`;
  const args = ['fsck', '--no-dangling', '--no-progress', ...(readsFiles ? [] : ['--connectivity-only'])];
  const { exitCode, stdout, stderr } = await runProgram('git', gitArgs(args), {
    env: { ...GIT_ENV, GIT_DIR: repository.path },
    signal,
  });
  // fsck also fails on what old tools wrote into a history, such as a malformed author, which no repair would change.
  const complaint = `${stderr}\n${stdout}`
    .split('\n')
    .find(
      (line) => line !== '' && !/^(?:notice:|warning|error in \w+ [0-9a-f]+: [a-z]+[A-Z]\w*:)/.test(line),
    );
  return exitCode === 0
    ? undefined
    : complaint?.replace(/^(?:error|fatal): /, '').replaceAll(repository.path, basename(repository.path));
}
