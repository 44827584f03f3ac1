import { statSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import type { Mount } from '../../model/mounts.ts';
import { isThere } from '../../store/moves.ts';
import type { Storage } from '../storage/index.ts';

/**
 * Mounts for a container that reads these volumes below `target`, which shows the directory `outline`. Each volume is
 * mounted by itself, so that one which is a link to another disk shows its files, and the trash shows none.
 */
export async function mountsOf(
  { storage }: Uses & { storage: Storage },
  names: readonly string[],
  outline: string,
  target: string,
): Promise<Mount[]> {
  await mkdir(outline, { recursive: true });
  const present = names.filter((name) => isThere(storage.pathOf(name)));
  // Docker cannot make the mount points, since the directory above them is read-only.
  for (const name of present) {
    if (isFile(storage.pathOf(name))) await writeFile(join(outline, name), '');
    else await mkdir(join(outline, name), { recursive: true });
  }
  return present.map((name) => ({
    source: storage.pathOf(name),
    target: join(target, name),
    readOnly: true,
  }));
}

/** False for a link into a directory that is closed to Berth's user. */
function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
