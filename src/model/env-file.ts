import { BerthError } from '../lib/errors.ts';

const BLANK = /[^\S\n]*(?:#[^\n]*)?(?:\n|$)/y;
const KEY = /[^\S\n]*(?:export[ \t]+)?([A-Za-z_]\w*)[^\S\n]*=/y;
// The second form is how a shell writes a quote inside quotes.
const SINGLE_QUOTED = /[^\S\n]*'([^']*(?:'\\''[^']*)*)'/y;
const DOUBLE_QUOTED = /[^\S\n]*"([^"\\]*(?:\\[\s\S][^"\\]*)*)"/y;
const BARE = /(?![^\S\n]*['"`‘’“”„])([^\n]*)/y;
const ESCAPES = new Map(
  Object.entries({ n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\', $: '$', '`': '`' }),
);

/**
 * Reads a .env, expanding nothing. The dotenv package is not used: it drops a line that it cannot read, and cuts a
 * value at any #. No message repeats a line, which may hold a secret. Dokku writes `!` as `\!`.
 */
export function parseEnvFile(text: string, { unescapesBang = false } = {}): Map<string, string> {
  const values = new Map<string, string>();
  let position = 0;
  const take = (pattern: RegExp): string | undefined => {
    pattern.lastIndex = position;
    const match = pattern.exec(text);
    if (match) position = pattern.lastIndex;
    return match ? (match[1] ?? '') : undefined;
  };
  while (position < text.length) {
    if (take(BLANK) !== undefined) continue;
    const start = position;
    const refuse = (why: string): never => {
      throw new BerthError(`Line ${text.slice(0, start).split('\n').length} ${why}. Nothing was set.`, {
        advice: 'Write KEY=value, with straight quotes around a value of several lines, and try again.',
      });
    };
    const key = take(KEY) ?? refuse('is not KEY=value, with a key of letters, digits and underscores');
    const value =
      take(SINGLE_QUOTED)?.replaceAll("'\\''", "'") ??
      take(DOUBLE_QUOTED)?.replace(
        /\\(.)/gs,
        (whole, char) => ESCAPES.get(char) ?? (unescapesBang && char === '!' ? char : whole),
      ) ??
      take(BARE)?.replace(/\s#.*/s, '').trim() ??
      refuse('has a quote that is curly, a backtick, or never closed');
    if (take(BLANK) === undefined) refuse('has more after its closing quote');
    values.set(key, value);
  }
  return values;
}
