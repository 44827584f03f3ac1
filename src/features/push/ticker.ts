import type { Readable } from 'node:stream';
import type { Write } from '../../model/output.ts';

const SILENCE_MS = 2000;
const TICK_MS = 1000;
// The first line of a push is two ids, a ref and the client's capabilities.
const FIRST_LINE_BYTES = 4096;

/** git asks the server to be quiet unless its own output goes to a terminal. The answer is known once the refs have come. */
export function watchForTerminal(stdin: Readable): () => boolean {
  let start = '';
  const read = (chunk: Buffer): void => {
    start += chunk.toString('latin1', 0, FIRST_LINE_BYTES);
    if (start.length >= FIRST_LINE_BYTES) stdin.off('data', read);
  };
  stdin.on('data', read);
  return () => {
    const capabilities = /\0([ -~]*)/.exec(start)?.[1];
    return capabilities !== undefined && !/\bquiet\b/.test(capabilities);
  };
}

/** While nothing is written, it counts the seconds on a line that the next one replaces, as git's own progress does. */
export function withTicker(write: Write): { write: Write; stop(): void } {
  const began = performance.now();
  let wroteAt = began;
  const timer = setInterval(() => {
    const now = performance.now();
    const seconds = (since: number): number => Math.round((now - since) / 1000);
    if (now - wroteAt >= SILENCE_MS)
      void write('stderr', `       Still working: ${seconds(wroteAt)} s here, ${seconds(began)} s in all\r`);
  }, TICK_MS);
  return {
    write(stream, data) {
      wroteAt = performance.now();
      return write(stream, data);
    },
    stop: () => clearInterval(timer),
  };
}
