import { bytesIn, millisecondsIn } from '../lib/amounts.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { isPlainPath } from './names.ts';

/** Turns what someone typed into the text to store. `read` turns that into the value that code gets. */
export type Parser<Value> = ((text: string) => string) & { read(stored: string): Value };

export function oneOf<const Choice extends string>(...choices: Choice[]): Parser<Choice> {
  const parse = (text: string): string =>
    choices.find((choice) => choice === text.toLowerCase()) ?? refuse(text, choices.join(' or '));
  return Object.assign(parse, { read: (stored: string) => stored as Choice });
}

export const trueOrFalse: Parser<boolean> = Object.assign(oneOf('true', 'false').bind(null), {
  read: (stored: string) => stored === 'true',
});

export function wholeNumber(least: number, most: number, unit = ''): Parser<number> {
  const parse = (text: string): string =>
    /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most
      ? String(Number(text))
      : refuse(text, `a whole number${unit} from ${least} to ${most}`);
  return Object.assign(parse, { read: Number });
}

export function duration(least: string, most: string): (text: string) => string {
  const ms = (text: string): number => millisecondsIn(text) ?? Number.NaN;
  return (text) =>
    ms(text) >= ms(least) && ms(text) <= ms(most)
      ? text.toLowerCase()
      : refuse(text, `a time from ${least} to ${most}, such as 90s, 5m or 2h`);
}

export function size(text: string): string {
  return bytesIn(text) === undefined
    ? refuse(text, 'a size such as 512k, 20m or 1g, or 0 for no limit')
    : text.toLowerCase();
}

export function refuse(text: string, expected: string): never {
  throw new BerthError(`${shown(text)} is not a value that this takes.`, { advice: `Give it ${expected}.` });
}

export function parsePath(text: string): string | undefined {
  const path = text.replaceAll('\\', '/').replace(/^(?:\.?\/)+|\/+$/g, '');
  if (path === '' || path === '.') return undefined;
  const isClean = isPlainPath(path) && !path.split('/').includes('.');
  return isClean ? path : refuse(text, 'a path inside the repository, of letters, digits and . _ - + @');
}
