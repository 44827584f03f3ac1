// Paths of the server that apps mount. The installed daemon is not root and has a /tmp of its own, so Docker looks for it.
import { existsSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { storageGroup } from '../../host/shared-directory.ts';
import { SECOND } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Tools } from '../../runtime/runtime.ts';

const LIMIT_MS = 60 * SECOND;

// After the cd, an app that swaps a link in for the directory cannot redirect the change.
const SHARE_IF_EMPTY = `[ -d "$1" ] || exit 0
  cd "$1"
  [ -n "$(ls -A)" ] || { chgrp "$2" . && chmod g+rwxs .; } || true
  [ "$(stat -c %g .)" = "$2" ] || echo closed`;

/** Runs a shell script as root, with the server's own root directory. Resolves to what it prints. */
async function onServer(tools: Tools, script: string, ...args: string[]): Promise<string> {
  const argv = ['chroot', '.', 'sh', '-ec', script, 'sh', ...args];
  const output = tools.stream({ argv, directory: '/', isWritable: true }, AbortSignal.timeout(LIMIT_MS));
  return (await text(output)).trim();
}

export async function existsOnServer(tools: Tools, path: string): Promise<boolean> {
  return existsSync(path) || (await onServer(tools, '[ ! -e "$1" ] || echo there', path)) === 'there';
}

/** Makes a directory at the path, unless something is there. */
export async function ensureOnServer(tools: Tools, path: string): Promise<void> {
  if (existsSync(path)) return;
  const complaint = await onServer(tools, '[ -e "$1" ] || mkdir -p "$1" 2>&1 || true', path);
  if (complaint)
    throw new BerthError(`Berth cannot make ${path} (${complaint}).`, {
      advice: 'Give a name in place of the path, and Berth keeps the directory for you.',
    });
}

/** Lets apps write to an empty directory. Resolves to false for a directory that their group does not own. */
export async function shareIfEmpty(tools: Tools, path: string): Promise<boolean> {
  return (await onServer(tools, SHARE_IF_EMPTY, path, String(storageGroup()))) !== 'closed';
}
