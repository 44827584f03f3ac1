// A write is only in memory for up to half a minute. These put it on the disk, so that it outlasts a power cut.
import { closeSync, fsyncSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { lstat, open, readdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { BerthError, ignoreMissing } from '../lib/errors.ts';
import { runProgram } from './programs.ts';

// Whatever is older than this, the kernel has written by itself.
const RECENT_MS = 5 * 60_000;

/** For a file, its content. For a directory, the names that were added to it or taken from it. */
export async function flush(...paths: string[]): Promise<void> {
  for (const path of paths) {
    const file = await open(path).catch(ignoreMissing);
    await file?.sync().finally(() => file.close());
  }
}

/** The same without waiting, so that it can be part of a transaction. */
export function flushNow(path: string): void {
  const file = openSync(path, 'r');
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

/** All that has lately changed in a directory and below it. For a few files: each takes a trip to the disk. */
export async function flushChanges(directory: string): Promise<void> {
  const names = (await readdir(directory, { recursive: true }).catch(ignoreMissing)) ?? [];
  for (const path of [...names.map((name) => join(directory, name)), directory]) {
    const changedAt = (await lstat(path).catch(ignoreMissing))?.ctimeMs ?? 0;
    if (Date.now() - changedAt < RECENT_MS) await flush(path);
  }
}

/** For many files, or those of another user. It also waits for what others have written to that file system. */
export async function flushFileSystem(path: string): Promise<void> {
  const { exitCode, stderr } = await runProgram('sync', ['-f', path]);
  if (exitCode !== 0)
    throw new BerthError(`The disk did not take what was written to ${path}: ${stderr.trim()}`, {
      advice: 'Check "df -h" and "dmesg" on the server, and try again.',
    });
}

/** After a power cut the file is the old one or the new one, and never empty. */
export function replaceFile(path: string, content: string, mode = 0o644): void {
  writeFileSync(`${path}.new`, content, { mode, flush: true });
  renameSync(`${path}.new`, path);
  flushNow(dirname(path));
}
