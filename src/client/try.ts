import { createHash } from 'node:crypto';
import { cp, mkdtemp } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Call } from '../commands/command.ts';
import { runAttached, runProgram } from '../host/programs.ts';
import { removeTree } from '../host/scratch.ts';
import { BerthError } from '../lib/errors.ts';
import { TRIES } from '../model/refs.ts';
import { askGit, requireRemote } from './project-remote.ts';

const NOBODY = ['-c', 'user.name=berth try', '-c', 'user.email=try@localhost'];

/** Pushes a commit of the files as they are, which no branch here points at. Resolves to git's exit code. */
export async function tryWorkingTree({ flags }: Call, wanted: string | undefined): Promise<number> {
  if (flags.has('app'))
    throw new BerthError("try takes no app, and goes where the project's git remote leads.", {
      advice: 'For another app, run: berth try --remote <name>',
    });
  const { name, isNamed } = await requireRemote(wanted);
  const [head, author] = await Promise.all([
    askGit(['rev-parse', '--verify', '--quiet', 'HEAD']),
    askGit(['var', 'GIT_AUTHOR_IDENT']),
  ]);
  const message = `berth try at ${new Date().toISOString()}`;
  const parents = head ? ['-p', head] : [];
  const commit = await git([
    ...(author ? [] : NOBODY),
    'commit-tree',
    '--no-gpg-sign',
    ...parents,
    '-m',
    message,
    await snapshot(),
  ]);
  // The server goes by the key. This only keeps people's refs apart.
  const mark = createHash('sha256')
    .update(`${author?.replace(/>.*/, '')} ${hostname()} ${process.cwd()}`)
    .digest('hex')
    .slice(0, 12);
  // For the server's hints. A push has no other place for it that every release of Berth accepts in silence.
  const named = isNamed ? `+${encodeURIComponent(name)}` : '';
  const options = ['--no-verify', '--no-follow-tags', '--recurse-submodules=no'];
  // The server shows no progress to a quiet push.
  if (!process.stderr.isTTY) options.push('--quiet');
  return runAttached('git', ['push', ...options, '--', name, `+${commit}:${TRIES}${mark}${named}`]);
}

/** In a copy of the index, which knows the unchanged files and those that were added although they are ignored. */
async function snapshot(): Promise<string> {
  const scratch = await mkdtemp(join(tmpdir(), 'berth-try.'));
  try {
    const env = { GIT_INDEX_FILE: join(scratch, 'index') };
    const index = resolve(await git(['rev-parse', '--git-path', 'index']));
    // A new repository has none.
    await cp(index, env.GIT_INDEX_FILE, { preserveTimestamps: true }).catch(() => {});
    await git(['-c', 'core.splitIndex=false', 'add', '--all'], env);
    return await git(['write-tree'], env);
  } finally {
    await removeTree(scratch);
  }
}

async function git(args: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<string> {
  const { exitCode, stdout, stderr } = await runProgram('git', args, { env: { ...process.env, ...env } });
  if (exitCode === 0) return stdout.trimEnd();
  throw new BerthError(`git could not gather the files: ${stderr.trim()}`, {
    advice: 'Mend what it names, and try again.',
  });
}
