import type { AnyCommand } from '../../commands/command.ts';
import { GLOBAL_FLAGS } from '../../commands/parse.ts';
import { shown } from '../../lib/errors.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { Refusal } from '../../web/exchange.ts';

export function isInApi({ access, hidden, name }: AnyCommand): boolean {
  return (
    !hidden && access !== 'socket' && !/^(?:try|open|remote|client|completion|dashboard)(?::|$)/.test(name)
  );
}

export interface ApiRequest {
  argv: string[];
  input: Buffer | undefined;
  /** Whether it prints JSON, and whether that is one line for each of several apps. */
  result: 'none' | 'one' | 'lines';
  isEndless: boolean;
}

export function printsJson({ flags }: AnyCommand): boolean {
  return flags?.format?.value === 'stdout|json';
}

/** Turns a request's JSON into the words that SSH would bring. */
export function parseApiRequest(command: AnyCommand, body: Buffer): ApiRequest {
  const { args = [], flags = {}, input, input_base64: encoded, ...unknown } = parseObject(body);
  const [stray] = Object.keys(unknown);
  if (stray !== undefined) throw malformed(`${shown(stray)} is not a field of a request.`);
  if (!Array.isArray(args) || !args.every(isWord)) throw malformed('args has to be a list of strings.');
  if (!isObject(flags)) throw malformed('flags has to be an object.');
  if (![input, encoded].every((each) => each === undefined || typeof each === 'string'))
    throw malformed('input has to be a string.');

  const given = Object.keys(flags).filter((name) => flags[name] !== false);
  const picksField = given.some((name) => command.flags?.[name]?.isField || command.moreFields?.test(name));
  const isJson = printsJson(command) && !picksField && (flags.format ?? 'json') === 'json';
  const options = Object.entries({ ...flags, ...(isJson && { format: 'json' }) }).flatMap(([name, value]) =>
    flagWords(command, name, value),
  );
  const words = args.map(String);
  // An argument is never read as a flag.
  const dashed = command.takesCommand ? -1 : words.findIndex((word) => word.startsWith('-'));
  if (dashed !== -1 && words[dashed] !== '--') words.splice(dashed, 0, '--');
  const isForEachApp =
    command.name.endsWith(':report') &&
    command.args?.[0] === '[<app>]' &&
    words.length === 0 &&
    !given.includes('global') &&
    !given.includes('app');
  return {
    argv: [command.name, ...options, ...words],
    input:
      typeof encoded === 'string'
        ? Buffer.from(encoded, 'base64')
        : typeof input === 'string'
          ? Buffer.from(input)
          : undefined,
    result: !isJson ? 'none' : isForEachApp ? 'lines' : 'one',
    isEndless: given.includes('tail') || given.includes('follow'),
  };
}

function flagWords(command: AnyCommand, name: string, value: unknown): string[] {
  const known = new Map(Object.entries({ ...GLOBAL_FLAGS, ...command.flags })).get(name);
  if (!known && !(/^[\w.-]+$/.test(name) && command.moreFields?.test(name)))
    throw malformed(`${command.name} has no flag ${shown(name)}.`);
  if (!known?.value) {
    if (typeof value !== 'boolean') throw malformed(`The flag ${name} is true or false.`);
    return value ? [`--${name}`] : [];
  }
  const values = known.repeats && Array.isArray(value) ? value : [value];
  if (!values.every(isWord)) throw malformed(`The flag ${name} takes a string.`);
  return values.map((each) => `--${name}=${each}`);
}

// JSON.parse's own message quotes the text, which may be secret.
function parseObject(body: Buffer): Record<string, unknown> {
  try {
    const json = JSON.parse(decodeLeniently(body).trim() || '{}');
    if (isObject(json)) return json;
  } catch {
    // Reported below.
  }
  throw malformed('The body is not one JSON object.');
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** No command line can hold a NUL. */
function isWord(value: unknown): boolean {
  return typeof value === 'number' || (typeof value === 'string' && !value.includes('\0'));
}

function malformed(message: string): Refusal {
  return new Refusal(400, message, {
    advice:
      'Send one such as {"args": ["shop"], "flags": {"quiet": true}}. /api/openapi.json describes each command.',
  });
}
