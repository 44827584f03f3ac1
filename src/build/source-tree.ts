import { lstatSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { openZip } from '../host/zip.ts';
import { describeBytes } from '../lib/amounts.ts';
import { BerthError } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import type { SourceTree } from './plan.ts';

/** A checkout as a SourceTree. A symlink counts only while it stays inside, so no file of the host is read. */
export function directoryTree(directory: string): SourceTree {
  const root = realpathSync(directory);

  const inside = (path: string): string | undefined => {
    const real = attempt(() => realpathSync(join(root, path)));
    return real === root || real?.startsWith(`${root}/`) ? real : undefined;
  };
  const locate = (path: string): string | undefined => {
    const real = inside(path);
    return real && statSync(real).isFile() ? real : undefined;
  };
  const brokenLink = (path: string): BerthError =>
    new BerthError(`${path} is a symlink that does not lead to a file in the repository.`, {
      advice: 'Commit the file itself and push again.',
    });

  return {
    entries(path = '') {
      const real = inside(path);
      const found = (real && attempt(() => readdirSync(real, { withFileTypes: true }))) || [];
      return found.map((entry) => entry.name + (entry.isDirectory() ? '/' : '')).sort();
    },
    hasFile: (path) => locate(path) !== undefined,
    read(path, limit = LIMITS.push.readFileBytes) {
      const real = locate(path);
      if (real === undefined) {
        if (attempt(() => lstatSync(join(root, path)))?.isSymbolicLink()) throw brokenLink(path);
        return undefined;
      }
      if (statSync(real).size > limit) {
        throw new BerthError(`${path} is over the limit of ${describeBytes(limit)}.`, {
          advice: 'Check that it is the file you meant to commit.',
        });
      }
      return readFileSync(real);
    },
    async openZip(path) {
      const real = locate(path);
      if (real === undefined) throw brokenLink(path);
      return openZip(real);
    },
  };
}

/** The part of a tree under `dir`, which is empty or ends in a slash. */
export function subtree(tree: SourceTree, dir: string): SourceTree {
  return {
    entries: (path = '') => tree.entries(dir + path),
    hasFile: (path) => tree.hasFile(dir + path),
    read: (path, limit) => tree.read(dir + path, limit),
    openZip: (path) => tree.openZip(dir + path),
  };
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
