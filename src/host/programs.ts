import childProcess, { spawn, spawnSync } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { MIB } from '../lib/amounts.ts';
import { onAbort } from '../lib/cancellation.ts';
import { BerthError, codeOf } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';

export interface ProgramOptions {
  /** The whole environment, apart from PATH. Nothing else of the daemon's is inherited. */
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** Ends the program and all that it started. */
  signal?: AbortSignal | undefined;
  /** For one that can be silent for long, and so would not notice that the daemon has been killed. */
  endsWithParent?: boolean;
  /** On a person's own computer, so that ssh can ask for a passphrase. */
  keepsTerminal?: boolean;
}

export interface RunOptions extends ProgramOptions {
  input?: string;
}

export interface Program {
  stdin: Writable;
  stdout: Readable;
  stderr: Readable;
  /** Settles once the program has ended and its output is read. Rejects if it never started. */
  exitCode: Promise<number>;
}

export interface Finished {
  exitCode: number;
  stdout: string;
  stderr: string;
}

const KILL_AFTER_MS = 3000;
const WITH_PARENT = ['--pdeathsig', 'TERM', '--'];

let hasSetpriv: boolean | undefined;

/** Node cannot ask the kernel for that signal, and util-linux's setpriv can. */
function canEndWithParent(): boolean {
  hasSetpriv ??= spawnSync('setpriv', [...WITH_PARENT, 'true']).status === 0;
  return hasSetpriv;
}

/** The one place where Berth starts a program. There is no shell, so an argument is only ever text. */
export function startProgram(file: string, args: readonly string[], options: ProgramOptions = {}): Program {
  const env = { PATH: process.env.PATH, ...options.env };
  const how = { env, cwd: options.cwd, detached: !options.keepsTerminal };
  const child =
    options.endsWithParent && canEndWithParent()
      ? spawn('setpriv', [...WITH_PARENT, file, ...args], how)
      : spawn(file, args, how);
  const signalGroup = (name: NodeJS.Signals): void => {
    try {
      if (child.pid !== undefined) process.kill(how.detached ? -child.pid : child.pid, name);
    } catch {
      // The group has already ended.
    }
  };
  let killTimer: NodeJS.Timeout | undefined;
  const release =
    options.signal &&
    onAbort(options.signal, () => {
      signalGroup('SIGTERM');
      killTimer = setTimeout(signalGroup, KILL_AFTER_MS, 'SIGKILL');
    });
  const exitCode = new Promise<number>((resolve, reject) => {
    child.once('close', (code) => resolve(code ?? 1));
    child.once('error', (error) => reject(codeOf(error) === 'ENOENT' ? notInstalled(file) : error));
  }).finally(() => {
    release?.();
    clearTimeout(killTimer);
  });
  // Callers read the output first and the exit code after; a program may also end without reading its input.
  exitCode.catch(() => {});
  child.stdin.on('error', () => {});
  return { stdin: child.stdin, stdout: child.stdout, stderr: child.stderr, exitCode };
}

export async function runProgram(
  file: string,
  args: readonly string[],
  options: RunOptions = {},
): Promise<Finished> {
  const program = startProgram(file, args, options);
  program.stdin.end(options.input);
  const [stdout, stderr, exitCode] = await Promise.all([
    readAll(program.stdout, 64 * MIB, `The output of ${file}`),
    readAll(program.stderr, MIB, `The output of ${file}`),
    program.exitCode,
  ]);
  options.signal?.throwIfAborted();
  return { exitCode, stdout: stdout.toString(), stderr: stderr.toString() };
}

/** On a person's own computer: with their terminal and environment. Resolves to the exit code. */
export function runAttached(file: string, args: readonly string[]): Promise<number> {
  return new Promise((resolve, reject) => {
    spawn(file, args, { stdio: 'inherit' })
      .once('close', (code) => resolve(code ?? 1))
      .once('error', (error) =>
        reject(
          new BerthError(`${file} cannot be run (${codeOf(error)}).`, {
            advice: 'Install it, and try again.',
          }),
        ),
      );
  });
}

/** A program's output as it comes. Throws if it fails, or if its `input` does. */
export async function* outputOf(
  file: string,
  args: readonly string[],
  { input, signal, ...options }: ProgramOptions & { input?: AsyncIterable<Buffer> },
): AsyncGenerator<Buffer> {
  const stop = new AbortController();
  const release = signal && onAbort(signal, () => stop.abort());
  try {
    const program = startProgram(file, args, { ...options, signal: stop.signal });
    const complaint = readAll(program.stderr, MIB, `The output of ${file}`).catch(() => '');
    const fed = pipeline(input ?? [], program.stdin).catch((error) =>
      error instanceof BerthError ? error : undefined,
    );
    yield* program.stdout;
    const [exitCode, inputFailure] = await Promise.all([program.exitCode, fed]);
    signal?.throwIfAborted();
    if (inputFailure) throw inputFailure;
    if (exitCode !== 0)
      throw new BerthError(
        `${file} failed: ${String(await complaint)
          .trim()
          .slice(-500)}`,
        { advice: 'Mend what it names, and try again.' },
      );
  } finally {
    release?.();
    stop.abort();
  }
}

function notInstalled(file: string): BerthError {
  return new BerthError(`${file} is not installed on the server.`, {
    advice: `Install it there, for example with: apt-get install ${file.startsWith('ssh') ? 'openssh-client' : file}`,
  });
}

/**
 * For a library that starts a program by itself. Until the function that this returns is called, what it starts gets only
 * `env` and PATH. Replacing `process.env` would not do, since Node 24 reads the real environment.
 */
export function forceEnvironment(env: NodeJS.ProcessEnv): () => void {
  const original = childProcess.spawn;
  const forced = (file: string, args: string[]): unknown =>
    original(file, args, { env: { PATH: process.env.PATH, ...env } });
  childProcess.spawn = forced as typeof original;
  return () => {
    childProcess.spawn = original;
  };
}
