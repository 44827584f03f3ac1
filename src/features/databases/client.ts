import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { countStreamed } from '../../host/garbage.ts';
import { scoped } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import type { Database } from '../../model/databases.ts';
import type { Terminals } from '../../runtime/runtime.ts';
import type { Definition } from './definition.ts';
import { KINDS } from './kinds.ts';

const COMPLAINT_SHOWN = 1000;

export interface ScriptOptions {
  input?: Readable | string | undefined;
  env?: Readonly<Record<string, string>> | undefined;
}

/** What a database's scripts get. A container's own variables are those of its start, before any rotation. */
export function variablesOf(database: Database): [string, string][] {
  const { env, spellSettings } = KINDS[database.kind];
  return Object.entries({ ...env(database), BERTH_SETTINGS: spellSettings(database) });
}

/** Runs scripts in one database's container. Each call rejects with the script's complaint if that fails. */
export class Client {
  readonly definition: Definition;

  constructor(
    private readonly terminals: Terminals,
    readonly database: Database,
    readonly containerId: string,
    readonly signal: AbortSignal,
  ) {
    this.definition = KINDS[database.kind];
  }

  /** The same server, once it has another login or another name for its database. */
  as(changes: Partial<Database>): Client {
    return new Client(this.terminals, { ...this.database, ...changes }, this.containerId, this.signal);
  }

  async *stream(script: string, { input = '', env = {} }: ScriptOptions = {}): AsyncGenerator<Buffer> {
    const spec = {
      argv: ['sh', '-c', script],
      tty: false,
      env: new Map([...variablesOf(this.database), ...Object.entries(env)]),
    };
    const source = typeof input === 'string' ? Readable.from([Buffer.from(input)]) : input;
    const attached = await this.terminals.exec(this.containerId, spec, this.signal);
    try {
      let inputFailure: unknown;
      source.once('error', (error) => {
        if (error instanceof BerthError || 'path' in error) inputFailure = error;
      });
      pipeline(source, attached.stdin).catch(() => {});
      let complaint = '';
      for await (const { stream, data } of attached.output) {
        if (stream === 'stderr') complaint = (complaint + data).slice(-COMPLAINT_SHOWN);
        else yield data;
        countStreamed(data);
      }
      this.signal.throwIfAborted();
      // The script would take input that broke off for all that there is.
      if (inputFailure) throw inputFailure;
      const exitCode = await attached.exitCode();
      if (exitCode !== 0)
        throw new BerthError(complaint.trim() || `The database's client exited with code ${exitCode}.`);
    } finally {
      attached.stdin.destroy();
    }
  }

  async run(script: string, options?: ScriptOptions): Promise<void> {
    for await (const _output of this.stream(script, options));
  }

  /** Runs the script, and resolves to the lines it prints that are not empty. Without a script, there are none. */
  async lines(script: string | undefined, options?: ScriptOptions): Promise<string[]> {
    const lines: string[] = [];
    if (script) for await (const line of readLines(this.stream(script, options))) if (line) lines.push(line);
    return lines;
  }

  /** Runs `work` with the script's first line. The script's input ends when `work` does. */
  holding<T>(script: string, env: ScriptOptions['env'], work: (line: string) => Promise<T>): Promise<T> {
    return scoped([this.signal], async ({ signal }) => {
      const holder = new Client(this.terminals, this.database, this.containerId, signal);
      const input = new Readable({ read() {} });
      const { value } = await readLines(holder.stream(script, { input, env })).next();
      return work(String(value));
    });
  }
}
