import { posix } from 'node:path';
import { BerthError, shown } from '../../lib/errors.ts';
import type { SourceTree } from '../plan.ts';
import { readText } from '../source-files.ts';

const MOST_FILES = 50;
const EXTRAS: [RegExp, string][] = [
  [/^psycopg *\[[^\]]*binary/i, 'psycopg-binary'],
  [/^(?:fastapi|litestar) *\[[^\]]*(?:standard|all|full)/i, 'uvicorn'],
];

export interface Requirements {
  /** requirements.txt and the files that it includes. */
  files: string[];
  /** Each requirement as written, such as `Flask==3.1` or `-e .` */
  lines: string[];
}

export function readRequirements(tree: SourceTree): Requirements {
  const files = ['requirements.txt'];
  const lines: string[] = [];
  for (const file of files) {
    const text = readText(tree, file);
    if (text === undefined) {
      throw new BerthError(`requirements.txt includes ${shown(file)}, which is not in the app's directory.`, {
        advice: 'Commit it there, and push again.',
      });
    }
    for (const raw of text.replaceAll('\\\n', ' ').split('\n')) {
      const line = raw.replace(/(?:^|\s)#.*/s, '').trim();
      const included = /^(?:-[rc]|--requirement=?|--constraint=?)\s*(\S+)$/.exec(line)?.[1];
      const path = included && !included.includes('://') && posix.join(posix.dirname(file), included);
      if (path && !files.includes(path) && files.length < MOST_FILES) files.push(path);
      if (line !== '' && included === undefined) lines.push(line);
    }
  }
  return { files, lines };
}

/** The package that a requirement names, spelled as indexes compare names. */
export function packageName(requirement: string): string {
  return (/^[\w.-]*/.exec(requirement.trim())?.[0] ?? '').toLowerCase().replace(/[-_.]+/g, '-');
}

/** The packages that these requirements name, and those that well-known extras bring. */
export function packagesIn(requirements: readonly string[]): Set<string> {
  return new Set(
    requirements.flatMap((line) => [
      packageName(line),
      ...EXTRAS.filter(([extra]) => extra.test(line)).map(([, name]) => name),
    ]),
  );
}

export function isLocal(requirement: string): boolean {
  return /^(?:-e|--editable|-f|--find-links)?[ =]*(?:\.|\/|file:)|@ *file:|^[\w./-]+\.(?:whl|zip|tar\.gz)$|^\w[\w.-]*\//.test(
    requirement,
  );
}
