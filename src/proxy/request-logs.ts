import { appendFileSync, statSync } from 'node:fs';
import { copyFile, open, readdir, rm, truncate } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { MIB } from '../lib/amounts.ts';
import { sleep } from '../lib/cancellation.ts';
import { LIMITS } from '../model/limits.ts';
import type { Visit } from './visit.ts';

export type LogKind = 'access' | 'error';

const FLUSH = { ms: 1000, bytes: 32_768 };
const FOLLOW_MS = 250;
/** For what nginx has to say about no app in particular. */
export const SERVER_LOG = '_server';

/**
 * Each app's access and error log, in nginx's formats. nginx and the built-in proxy append to the same files. After the
 * combined format, an access log has the container that answered, and the seconds until the head of its answer.
 */
export class RequestLogs {
  private readonly pending = new Map<string, string>();
  private timer: NodeJS.Timeout | undefined;
  private stamp = { second: 0, text: '' };

  constructor(private readonly directory: string) {}

  pathOf(name: string, kind: LogKind): string {
    return join(this.directory, `${name}.${kind}.log`);
  }

  access(name: string, { request, status, bytes, backend, answerMs }: Visit, address: string): void {
    const answer =
      backend && answerMs !== undefined
        ? `${backend.address}:${backend.port} ${(answerMs / 1000).toFixed(3)}`
        : '- -';
    const { referer = '-', 'user-agent': agent = '-' } = request.headers;
    const line = `${address} - - [${this.now()}] "${escaped(requestLine(request))}" ${status} ${bytes} "${escaped(referer)}" "${escaped(agent)}" ${answer}\n`;
    const text = (this.pending.get(name) ?? '') + line;
    this.pending.set(name, text);
    if (text.length > FLUSH.bytes) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), FLUSH.ms).unref();
  }

  error(name: string, request: IncomingMessage, address: string, problem: string): void {
    const time = new Date().toISOString().slice(0, 19).replaceAll('-', '/').replace('T', ' ');
    this.append(
      name,
      'error',
      `${time} [error] ${problem}, client: ${address}, request: "${escaped(requestLine(request))}"\n`,
    );
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const [name, text] of this.pending) this.append(name, 'access', text);
    this.pending.clear();
  }

  /** The last lines, and with `follow` whatever comes until `signal` aborts. */
  async *read(
    name: string,
    kind: LogKind,
    count: number,
    follow: boolean,
    signal: AbortSignal,
  ): AsyncGenerator<string> {
    const path = this.pathOf(name, kind);
    const combined = (text: string): string => (kind === 'access' ? text.replace(/" [^"\n]*$/gm, '"') : text);
    this.flush();
    const wanted = Math.min(count * 1000 + 65_536, LIMITS.http.logBytes);
    const older = await readFrom(`${path}.1`, -wanted);
    const newer = await readFrom(path, -wanted);
    const lines = (older.text + newer.text).split(/(?<=\n)/);
    yield combined(lines.slice(Math.max(0, lines.length - count)).join(''));
    for (let { end } = newer; follow; ) {
      await sleep(FOLLOW_MS, signal);
      const more = await readFrom(path, end);
      end = more.end;
      if (more.text) yield combined(more.text);
    }
  }

  /** When the last request that this address answered had ended, or 0. */
  async lastAnswerFrom(name: string, address: string): Promise<number> {
    const path = this.pathOf(name, 'access');
    const text = (await readFrom(`${path}.1`, -MIB)).text + (await readFrom(path, -MIB)).text;
    const line = text.split('\n').findLast((each) => /" ([\d.]+):\d+ [\d.]+$/.exec(each)?.[1] === address);
    const [, day, month, year, clock] = /\[(\d+)\/(\w+)\/(\d+):([^\]]+)\]/.exec(line ?? '') ?? [];
    return Date.parse(`${day} ${month} ${year} ${clock}`) || 0;
  }

  /** Copies and empties a file that is too large, which needs nothing of nginx. Removes those of apps that are gone. */
  async tidy(isWanted: (name: string) => boolean, onAccessEmptied?: (name: string) => void): Promise<void> {
    for (const file of await readdir(this.directory)) {
      const path = join(this.directory, file);
      const name = file.replace(/\.(?:access|error)\.log(?:\.1)?$/, '');
      if (name !== SERVER_LOG && !isWanted(name)) await rm(path, { force: true });
      else if (file.endsWith('.log') && statSync(path).size > LIMITS.http.logBytes) {
        await copyFile(path, `${path}.1`).finally(() => truncate(path));
        if (file.endsWith('.access.log')) onAccessEmptied?.(name);
      }
    }
  }

  private append(name: string, kind: LogKind, text: string): void {
    try {
      appendFileSync(this.pathOf(name, kind), text, 'latin1');
    } catch {
      // A full disk must not fail a request.
    }
  }

  private now(): string {
    const second = Math.floor(Date.now() / 1000);
    if (second !== this.stamp.second) {
      const [, day, month, year, clock] = new Date(second * 1000).toUTCString().split(' ');
      this.stamp = { second, text: `${day}/${month}/${year}:${clock} +0000` };
    }
    return this.stamp.text;
  }
}

function requestLine({ method, url, httpVersion }: IncomingMessage): string {
  return `${method} ${url} HTTP/${httpVersion}`;
}

function escaped(text: string): string {
  if (/^[ !#-[\]-~]*$/.test(text)) return text;
  return text.replace(
    /[^ !#-[\]-~]/g,
    (char) => `\\x${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
}

/** A negative `start` counts from the end. A file that has been emptied since is read from its beginning. */
async function readFrom(path: string, start: number): Promise<{ text: string; end: number }> {
  const file = await open(path).catch(() => undefined);
  if (!file) return { text: '', end: 0 };
  try {
    const { size } = await file.stat();
    const from = start < 0 ? Math.max(0, size + start) : start > size ? 0 : start;
    const { buffer, bytesRead } = await file.read(Buffer.alloc(Math.min(size - from, LIMITS.http.logBytes)), {
      position: from,
    });
    // nginx writes a request's bytes into its error log as they came, and they must not steer a terminal.
    const text = buffer.toString('utf8', 0, bytesRead).replace(/[^\P{Cc}\n]/gu, '?');
    return { text: start < 0 && from > 0 ? text.slice(text.indexOf('\n') + 1) : text, end: from + bytesRead };
  } finally {
    await file.close();
  }
}
