import { startProgram } from '../host/programs.ts';
import { describeBytes, MIB } from '../lib/amounts.ts';
import { scoped } from '../lib/cancellation.ts';
import { BerthError } from '../lib/errors.ts';
import { readAll, readLines } from '../lib/streams.ts';
import { LIMITS } from '../model/limits.ts';
import { GIT_ENV, gitArgs, gitFailure } from './git.ts';

// Three lines of nearly fixed length.
const LFS_POINTER_BYTES = { least: 120, most: 160 };

export interface Survey {
  files: number;
  bytes: number;
  submodules: { path: string; commit: string }[];
  /** The files that have the size of a Git LFS pointer. */
  pointerSized: string[];
}

/** Refuses a tree too large to check out, which a very small push can describe. */
export function survey(treeId: string, env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<Survey> {
  return scoped([signal], async (scope) => {
    const options = { env: { ...GIT_ENV, ...env }, signal: scope.signal };
    const listing = startProgram('git', gitArgs(['ls-tree', '-r', '-t', '-l', '-z', treeId]), options);
    const complaint = readAll(listing.stderr, MIB, "git's output").catch(() => '');
    const found: Survey = { files: 0, bytes: 0, submodules: [], pointerSized: [] };
    for await (const line of readLines(listing.stdout, '\0')) {
      const [, mode, id = '', sizeText, path = ''] = /^(\d+) \w+ (\w+) +(\S+)\t(.*)/s.exec(line) ?? [];
      const size = Number(sizeText) || 0;
      if (mode === '160000') found.submodules.push({ path, commit: id });
      if (mode?.startsWith('100') && size >= LFS_POINTER_BYTES.least && size <= LFS_POINTER_BYTES.most)
        found.pointerSized.push(path);
      found.files += 1;
      found.bytes += size;
      requireWithinLimits(found);
    }
    const exitCode = await listing.exitCode;
    signal.throwIfAborted();
    if (exitCode !== 0) throw gitFailure(String(await complaint));
    return found;
  });
}

export function requireWithinLimits({ files, bytes }: Pick<Survey, 'files' | 'bytes'>): void {
  const { treeFiles, treeBytes } = LIMITS.push;
  if (files <= treeFiles && bytes <= treeBytes) return;
  throw new BerthError(`The commit holds more than ${treeFiles} files or ${describeBytes(treeBytes)}.`, {
    advice: 'Take generated files out with "git rm -r --cached <folder>", commit, and push again.',
  });
}
