import { execFileSync } from 'node:child_process';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { encodeFrame, readFrames } from '../../src/lib/frames.ts';
import { readLines } from '../../src/lib/streams.ts';
import { decodeText } from '../../src/lib/text.ts';
import { quoteWord, splitWords } from '../../src/lib/words.ts';
import { parseProcfile } from '../../src/model/procfile.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

const shellish = madeOf('a', ' ', "'", '"', '\\', '$', '#', '&', '*', '\n', 'é', '=');

describe('decodeText', () => {
  test('gives the same text however it was saved', () => {
    forAll(madeOf('a', 'é', '日本', '😀', '\n', ' '), fc.constantFrom('\n', '\r\n', '\r'), (rest, ending) => {
      const saved = `x${rest}`.replaceAll('\n', ending);
      for (const marked of [saved, `\ufeff${saved}`]) {
        for (const bytes of [
          Buffer.from(marked),
          Buffer.from(marked, 'utf16le'),
          Buffer.from(marked, 'utf16le').swap16(),
        ]) {
          expect(decodeText(bytes, 'file')).toBe(`x${rest}`);
        }
      }
    });
  });

  test('names the line of a code page, unless that is only in a comment', () => {
    expect(() => decodeText(Buffer.from('a\nweb: café', 'latin1'), 'Procfile')).toThrow(
      'Procfile is not UTF-8 or UTF-16 text (line 2)',
    );
    expect(decodeText(Buffer.from('  # café\nweb: x', 'latin1'), 'Procfile')).toContain('web: x');
  });
});

describe('splitWords', () => {
  test('reads back any words that were quoted', () => {
    forAll(fc.array(shellish), (words) => expect(splitWords(words.map(quoteWord).join(' '))).toEqual(words));
  });

  test('agrees with sh about quotes and backslashes', () => {
    const lines = fc.sample(madeOf('a', ' ', "'", '"', '\\', '=', 'é'), { seed: 1, numRuns: 300 });
    const valid = lines.filter((line) => orRefusal(() => splitWords(line)));
    expect(valid.length).toBeGreaterThan(50);
    for (const line of valid) {
      const words = execFileSync('sh', ['-c', `printf '%s\\0' first ${line}`], { encoding: 'utf8' }).split(
        '\0',
      );
      expect(splitWords(line)).toEqual(words.slice(1, -1));
    }
  });

  test('expands nothing, and refuses an open quote', () => {
    expect(splitWords(` K=$HOME a&b #c * pa$'x' `)).toEqual(['K=$HOME', 'a&b', '#c', '*', 'pa$x']);
    for (const line of ["a 'b", 'a "b', 'a\\']) expect(() => splitWords(line)).toThrow('never closed');
  });
});

describe('parseProcfile', () => {
  test('takes spaces, letter case and comments', () => {
    const text = '# top\n\n Web : run http://x/#y "a # b" # note\n// other\nrelease:migrate // why\t\n';
    expect([...parseProcfile(text)]).toEqual([
      ['web', 'run http://x/#y "a # b"'],
      ['release', 'migrate'],
    ]);
  });

  test.each([
    ['web: a\nnode server.js', 'line 2 cannot be read'],
    ['web:  # nothing', 'line 1 gives web no command'],
    ['web: a\nWEB: b', 'line 2 defines web a second time'],
    ['web: node\u00a0server.js', 'no-break space'],
    ['# empty\n', 'no entries'],
  ])('refuses %j', (text, message) => {
    expect(() => parseProcfile(text)).toThrow(message);
  });

  test('gives one-line commands or a refusal, whatever the text', () => {
    forAll(madeOf('web', 'a', ':', ' ', '\n', '#', '//', '"', "'", '\\'), (text) => {
      for (const [type, command] of orRefusal(() => parseProcfile(text)) ?? []) {
        expect(`${type}:${command}`).toMatch(/^[a-z]+:\S(.*\S)?$/);
      }
    });
  });
});

describe('streams', () => {
  const inPieces = (bytes, size) =>
    Readable.from(
      Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
        bytes.subarray(at * size, (at + 1) * size),
      ),
    );

  test.each([1, 7, 1_000_000])('frames and lines survive being cut every %i bytes', async (size) => {
    const texts = Array.from({ length: 7000 }, (_, index) => 'é'.repeat(index % 3));
    const frames = await Readable.from(
      readFrames(inPieces(Buffer.concat(texts.map((text) => encodeFrame(2, text))), size)),
    ).toArray();
    expect(frames.map(({ data }) => data.toString())).toEqual(texts);
    expect(await Readable.from(readLines(inPieces(Buffer.from('é\r\n\n😀 end'), size))).toArray()).toEqual([
      'é',
      '',
      '😀 end',
    ]);
  });

  test('an endless line comes out in bounded pieces', async () => {
    const pieces = await Readable.from(readLines(inPieces(Buffer.alloc(5_000_000, 'x'), 50_000))).toArray();
    expect(pieces.join('')).toHaveLength(5_000_000);
    expect(Math.max(...pieces.map((piece) => piece.length))).toBeLessThan(1_200_000);
  });
});
