import { type RunOptions, runProgram } from '../host/programs.ts';
import { BerthError } from '../lib/errors.ts';

// The server's own git settings must not change what a push does, nor a replace ref what is built.
export const GIT_ENV = {
  GIT_CONFIG_NOSYSTEM: '1',
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_NO_REPLACE_OBJECTS: '1',
};

const SETTINGS = {
  // Unless git syncs its files, a power cut leaves empty refs. git has this from 2.36 on; for older ones, see Repository.flush.
  'core.fsync': 'objects,reference,derived-metadata',
  // Large files stream through git instead of sitting in its memory.
  'core.bigFileThreshold': '8m',
  'core.packedGitLimit': '16m',
  'core.packedGitWindowSize': '4m',
  'core.deltaBaseCacheLimit': '16m',
  'pack.windowMemory': '32m',
};

export function gitArgs(args: readonly string[], settings: Record<string, string> = {}): string[] {
  const pairs = Object.entries({ ...SETTINGS, ...settings });
  return [...pairs.flatMap(([name, value]) => ['-c', `${name}=${value}`]), ...args];
}

/** The same settings, for a git whose arguments are not ours to choose. */
export function settingsEnv(settings: Record<string, string>): NodeJS.ProcessEnv {
  const pairs = Object.entries({ ...SETTINGS, ...settings });
  const each = pairs.flatMap(([name, value], at) => [
    [`GIT_CONFIG_KEY_${at}`, name],
    [`GIT_CONFIG_VALUE_${at}`, value],
  ]);
  return { GIT_CONFIG_COUNT: String(pairs.length), ...Object.fromEntries(each) };
}

export async function git(args: readonly string[], options: RunOptions = {}): Promise<string> {
  const result = await runProgram('git', gitArgs(args), { ...options, env: { ...GIT_ENV, ...options.env } });
  if (result.exitCode !== 0) throw gitFailure(result.stderr);
  return result.stdout.trimEnd();
}

export function gitFailure(stderr: string): BerthError {
  return new BerthError(`git failed on the server: ${stderr.trim()}`, {
    advice:
      'Fix what it names, or check the free space with "df -h" on the server, and push again. If the repository is damaged, run',
    command: 'git:repair <app>',
  });
}
