import { BerthError } from './errors.ts';

export const QUOTING_ADVICE = `Over ssh, a value with spaces is quoted twice: "KEY='two words'"
For one with quotes, $ or backslashes, use --encoded KEY="$(printf %s 'the value' | base64 | tr -d '\\n')"`;

const PIECE = /([ \t\r\n]+)|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^ \t\r\n'"\\]+)/sy;

/**
 * Splits a command line at spaces, with the quoting of `sh` and none of its expansions.
 * The shlex package is not used: it rewrites `$'…'` and the backslashes in `'a\\b'"c"`, which corrupts secrets.
 */
export function splitWords(line: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (let position = 0; position < line.length; position = PIECE.lastIndex) {
    PIECE.lastIndex = position;
    const match = PIECE.exec(line);
    if (!match) {
      throw new BerthError('The command has a quote that is never closed, or ends in a backslash.', {
        advice: QUOTING_ADVICE,
      });
    }
    const [, space, single, double, escaped, plain] = match;
    if (space === undefined) {
      word = (word ?? '') + (single ?? double?.replace(/\\(["\\$`])/g, '$1') ?? escaped ?? plain);
    } else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  return word === undefined ? words : [...words, word];
}

/** The word as `sh` and splitWords would read it back. */
export function quoteWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
