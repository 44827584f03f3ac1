import { parse as parseToml } from 'smol-toml';
import { KIB, MIB } from '../lib/amounts.ts';
import { BerthError, messageOf } from '../lib/errors.ts';
import { decodeLeniently, decodeText, encodingOf } from '../lib/text.ts';
import { LIMITS } from '../model/limits.ts';
import type { SourceTree } from './plan.ts';

const WALK = { depth: 5, directories: 3000, skipped: /^(?:\.|node_modules\/|vendor\/)/ };

const SAMPLE = { files: 300, fileBytes: 256 * KIB, totalBytes: 2 * MIB };

export function readText(tree: SourceTree, path: string): string | undefined {
  const bytes = tree.read(path);
  return bytes && decodeText(bytes, path);
}

/** For a lock file or source code, which is only searched. Empty if there is none. */
export function readLoosely(tree: SourceTree, path: string): string {
  return decodeLeniently(tree.read(path, LIMITS.push.lockFileBytes) ?? new Uint8Array());
}

/** The root file of that name in any letter case, as on the laptop where it was made. */
export function findFile(tree: SourceTree, name: string): string | undefined {
  const matches = tree.entries().filter((entry) => entry.toLowerCase() === name.toLowerCase());
  return matches.includes(name) ? name : matches[0];
}

export function readLinesOf(tree: SourceTree, path: string): string[] | undefined {
  return readText(tree, path)
    ?.split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'));
}

export function readDockerignore(tree: SourceTree): string[] {
  return readLinesOf(tree, findFile(tree, '.dockerignore') ?? '.dockerignore') ?? [];
}

/** For a file that the language's own tool reads too, and would misread or reject with a riddle. */
export function readUtf8(tree: SourceTree, path: string, tool: string): string | undefined {
  const bytes = tree.read(path);
  if (!bytes || encodingOf(bytes) === 'utf-8') return bytes && decodeText(bytes, path);
  throw new BerthError(`${path} is saved as UTF-16, which ${tool} cannot read.`, {
    advice: 'Save it as UTF-8, commit, and push again.',
  });
}

/** An empty object if there is no such file. */
export function readJson(
  tree: SourceTree,
  path: string,
  tool: string,
  parse: (text: string) => unknown = JSON.parse,
): unknown {
  return parsed(path, readUtf8(tree, path, tool) ?? '{}', parse);
}

/** An empty object if there is no such file. */
export function readToml(tree: SourceTree, path: string, tool?: string): unknown {
  return parsed(path, (tool ? readUtf8(tree, path, tool) : readText(tree, path)) ?? '', parseToml);
}

function parsed(path: string, text: string, parse: (text: string) => unknown): unknown {
  try {
    const value = parse(text);
    if (value === null || typeof value !== 'object' || Array.isArray(value))
      throw new Error('it is not an object');
    return value;
  } catch (error) {
    const why = messageOf(error)
      .replace(/[\s\p{Cc}]+/gu, ' ')
      .slice(0, 300);
    throw new BerthError(`${path} is not valid: ${why}`, { advice: 'Fix it, commit, and push again.' });
  }
}

/** Paths of the files whose name matches, shallowest first. Hidden and vendored directories are left out. */
export function findFiles(tree: SourceTree, name: RegExp): string[] {
  const found: string[] = [];
  const directories = [''];
  for (const directory of directories) {
    for (const entry of tree.entries(directory)) {
      if (!entry.endsWith('/')) {
        if (name.test(entry)) found.push(directory + entry);
      } else if (!WALK.skipped.test(entry) && directory.split('/').length <= WALK.depth) {
        if (directories.length < WALK.directories) directories.push(directory + entry);
      }
    }
  }
  return found;
}

/** The text of the shallowest files whose name matches, for a search. Large files, which are seldom written by hand, are left out. */
export function sampleOf(tree: SourceTree, name: RegExp): string {
  let text = '';
  for (const path of findFiles(tree, name).slice(0, SAMPLE.files)) {
    try {
      text += `${decodeLeniently(tree.read(path, SAMPLE.fileBytes) ?? new Uint8Array())}\n`;
    } catch (error) {
      if (!(error instanceof BerthError)) throw error;
    }
    if (text.length > SAMPLE.totalBytes) break;
  }
  return text;
}

/** `a/b/` gives `a/b/`, `a/` and the root. */
export function selfAndAncestors(dir: string): string[] {
  return dir === '' ? [''] : [dir, ...selfAndAncestors(dir.replace(/[^/]+\/$/, ''))];
}
