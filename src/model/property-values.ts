import { bytesIn, millisecondsIn } from '../lib/amounts.ts';
import { BerthError, shown } from '../lib/errors.ts';

type Parse = (text: string) => string;

export function oneOf(...choices: string[]): Parse {
  return (text) =>
    choices.includes(text.toLowerCase()) ? text.toLowerCase() : refuse(text, choices.join(' or '));
}

export function wholeNumber(least: number, most: number, unit = ''): Parse {
  return (text) =>
    /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most
      ? String(Number(text))
      : refuse(text, `a whole number${unit} from ${least} to ${most}`);
}

export function duration(least: string, most: string): Parse {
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
