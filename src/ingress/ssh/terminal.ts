import { PassThrough, type Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { KIB } from '../../lib/amounts.ts';
import type { Write } from '../../model/output.ts';
import type { Terminal } from '../../model/terminal.ts';

const CTRL_C = '\x03';
const CTRL_D = '\x04';
const LONGEST_INPUT = 64 * KIB;

/** To ssh2 a pty is only a notice. This is the little of one that commands need: newlines, echo, Ctrl-C. */
export function emulateTerminal(
  keys: Readable,
  raw: Write,
  interrupt: () => void,
): { stdin: Readable; write: Write; takeOver: Terminal['takeOver'] } {
  const write: Write = (_stream, data) =>
    raw('stdout', Buffer.from(Buffer.from(data).toString('latin1').replaceAll('\n', '\r\n'), 'latin1'));
  const stdin = new PassThrough().on('error', () => {});
  let line: string[] = [];
  let room = LONGEST_INPUT;

  const press = (key: string): string => {
    if (key === CTRL_C) {
      interrupt();
      return '^C\n';
    }
    if (stdin.writableEnded || room-- <= 0) return '';
    if (key === '\x7f' || key === '\b') return line.pop() === undefined ? '' : '\b \b';
    if (key === '\r' || key === '\n') {
      stdin.write(`${line.join('')}\n`);
      line = [];
      return '\n';
    }
    if (key === CTRL_D) stdin.end(line.join(''));
    if (key < ' ') return '';
    line.push(key);
    return key;
  };

  const decoder = new StringDecoder();
  const onKeys = (bytes: Buffer): void => void write('stdout', [...decoder.write(bytes)].map(press).join(''));
  keys.on('data', onKeys).on('end', () => stdin.writableEnded || stdin.end(line.join('')));
  const takeOver: Terminal['takeOver'] = () => {
    keys.off('data', onKeys);
    return {
      stdin: keys.pipe(new PassThrough().on('error', () => {})),
      write: (_stream, data) => raw('stdout', data),
    };
  };
  return { stdin, write, takeOver };
}
