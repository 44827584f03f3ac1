import { readFileSync } from 'node:fs';

/** The build writes this file. Its path is from the package's root. */
export const COMMIT_FILE = 'dist/commit';

export function berthVersion(): string {
  return JSON.parse(readOwnFile('package.json')).version;
}

/** Such as `73b882e`, `73b882e-modified` or `unknown`. */
export function berthCommit(): string {
  return readOwnFile(COMMIT_FILE).trim();
}

function readOwnFile(path: string): string {
  return readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
}
