import { StringDecoder } from 'node:string_decoder';
import { describeBytes, MIB } from './amounts.ts';
import { BerthError } from './errors.ts';

const LONGEST_LINE = MIB;

/** Splits a stream into lines. An endless line comes out in pieces, so memory stays bounded. */
export async function* readLines(
  chunks: AsyncIterable<Buffer>,
  end: RegExp | string = /\r?\n/,
): AsyncGenerator<string> {
  const decoder = new StringDecoder('utf8');
  let rest = '';
  for await (const chunk of chunks) {
    const lines = (rest + decoder.write(chunk)).split(end);
    rest = lines.pop() ?? '';
    yield* lines;
    if (rest.length > LONGEST_LINE) {
      yield rest;
      rest = '';
    }
  }
  rest += decoder.end();
  if (rest !== '') yield rest;
}

export async function readAll(chunks: AsyncIterable<Buffer>, limit: number, what: string): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > limit) throw new BerthError(`${what} is over the limit of ${describeBytes(limit)}.`);
    parts.push(chunk);
  }
  return Buffer.concat(parts);
}
