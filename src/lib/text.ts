import { BerthError } from './errors.ts';

/** Reads a text file as people save it: UTF-8 or UTF-16, with or without a BOM, with any line ending. */
export function decodeLeniently(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\r?\n|\r/g, '\n');
}

/** As decodeLeniently, but a file in some other encoding is refused rather than misread. */
export function decodeText(bytes: Uint8Array, fileName: string): string {
  const text = decodeLeniently(bytes);
  // A stray byte in a comment changes nothing, so it is let through.
  const bad = text.split('\n').findIndex((line) => line.includes('\0') || /^\s*(?![\s#]).*\uFFFD/.test(line));
  if (bad === -1) return text;
  throw new BerthError(`${fileName} is not UTF-8 or UTF-16 text (line ${bad + 1}).`, {
    advice: 'Save it as UTF-8 and try again.',
  });
}

export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

/** "a", "a or b", "a, b or c". */
export function listed(items: readonly (string | number)[], conjunction: 'and' | 'or'): string {
  return items.length < 2
    ? items.join('')
    : `${items.slice(0, -1).join(', ')} ${conjunction} ${items.at(-1)}`;
}

/** Such as "1 app" and "1,200 rows". */
export function counted(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(?:\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Pieces of at most `bytes` of UTF-8, which has to be 4 or more. No piece ends inside a character. */
export function splitByBytes(text: string, bytes: number): string[] {
  if (Buffer.byteLength(text) <= bytes) return [text];
  const encoded = Buffer.from(text);
  const isInsideCharacter = (at: number): boolean => ((encoded[at] ?? 0) & 0xc0) === 0x80;
  const pieces: string[] = [];
  let start = 0;
  while (start < encoded.length) {
    let end = Math.min(start + bytes, encoded.length);
    while (isInsideCharacter(end)) end -= 1;
    pieces.push(encoded.toString('utf8', start, end));
    start = end;
  }
  return pieces;
}
