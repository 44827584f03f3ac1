import childProcess, {
  type ChildProcessWithoutNullStreams,
  type SpawnOptions,
  spawn,
  spawnSync,
} from 'node:child_process';
import type { Duplex, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { MIB } from '../lib/amounts.ts';
import { onAbort } from '../lib/cancellation.ts';
import { BerthError, codeOf } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';

/** The other ends of a program's descriptors 3 and 4. */
export type ExtraPipes = [Duplex, Duplex];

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
  /** With this, the program has two more pipes. */
  onPipes?: ((pipes: ExtraPipes) => void) | undefined;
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
const LAUNCH_MS = 2000;
const WITH_PARENT = ['--pdeathsig', 'TERM', '--'];

let hasSetpriv: boolean | undefined;

/** Node cannot ask the kernel for that signal, and util-linux's setpriv can. */
function canEndWithParent(): boolean {
  hasSetpriv ??= spawnSync('setpriv', [...WITH_PARENT, 'true']).status === 0;
  return hasSetpriv;
}

function spawnWith(
  file: string,
  args: readonly string[],
  { env, onPipes }: ProgramOptions,
  how: SpawnOptions = {},
): ChildProcessWithoutNullStreams {
  const stdio = Array<'pipe'>(onPipes ? 5 : 3).fill('pipe');
  const child = spawn(file, args, { ...how, stdio, env: { PATH: process.env.PATH, ...env } });
  const pipes = child.stdio.slice(3) as ExtraPipes;
  for (const pipe of pipes) pipe.on('error', () => {});
  onPipes?.(pipes);
  return child as ChildProcessWithoutNullStreams;
}

/** The one place where Berth starts a program. There is no shell, so an argument is only ever text. */
export function startProgram(file: string, args: readonly string[], options: ProgramOptions = {}): Program {
  const how = { cwd: options.cwd, detached: !options.keepsTerminal };
  const child =
    options.endsWithParent && canEndWithParent()
      ? spawnWith('setpriv', [...WITH_PARENT, file, ...args], options, how)
      : spawnWith(file, args, options, how);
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
    child.once('error', (error) =>
      reject(codeOf(error) === 'ENOENT' ? notInstalled(file, options.keepsTerminal) : error),
    );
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
      .once('error', (error) => reject(cannotRun(file, codeOf(error))));
  });
}

/** For a browser, which may stay open long after this process. Resolves to false if it fails at once. */
export function launchProgram(file: string, args: readonly string[]): Promise<boolean> {
  return new Promise((resolve) => {
    spawn(file, args, { stdio: 'ignore', detached: true })
      // Windows' explorer exits with 1 when all is well.
      .once('close', (code) => resolve(code === 0 || process.platform === 'win32'))
      .once('error', () => resolve(false));
    setTimeout(resolve, LAUNCH_MS, true);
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

function cannotRun(file: string, code: string | undefined): BerthError {
  return new BerthError(`${file} cannot be run (${code}).`, { advice: 'Install it, and try again.' });
}

function notInstalled(file: string, isOnLaptop = false): BerthError {
  if (isOnLaptop) return cannotRun(file, 'ENOENT');
  return new BerthError(`${file} is not installed on the server.`, {
    advice: `Install it there, for example with: apt-get install ${file.startsWith('ssh') ? 'openssh-client' : file}`,
  });
}

/**
 * For a library that starts a program by itself. Until the function that this returns is called, what it starts gets
 * these options. Replacing `process.env` would not do, since Node 24 reads the real environment.
 */
export function forceOptions(options: Pick<ProgramOptions, 'env' | 'onPipes'>): () => void {
  const original = childProcess.spawn;
  childProcess.spawn = ((file: string, args: string[]) => spawnWith(file, args, options)) as typeof original;
  return () => {
    childProcess.spawn = original;
  };
}
