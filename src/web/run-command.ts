import { Readable } from 'node:stream';
import type { Caller } from '../commands/command.ts';
import { Transcript } from '../deploy/building/transcript.ts';
import type { BerthError } from '../lib/errors.ts';
import type { Write } from '../model/output.ts';
import type { Web } from './routes.ts';

export interface WebCall {
  argv: readonly string[];
  caller: Caller;
  signal: AbortSignal;
  input?: Buffer | undefined;
}

export interface CommandResult {
  exitCode: number;
  error: BerthError | undefined;
}

export async function runCommand(
  { dispatch, program }: Web,
  { argv, caller, signal, input }: WebCall,
  write: Write,
): Promise<CommandResult> {
  let error: BerthError | undefined;
  const onError = (failure: BerthError): void => {
    error = failure;
  };
  const stdin = Readable.from(input?.length ? [input] : [], { objectMode: false });
  const exitCode = await dispatch(argv, {
    caller,
    program: program(),
    stdin,
    interactive: false,
    write,
    signal,
    onError,
  });
  return { exitCode, error };
}

/** With the end of both its streams, as a terminal would show them. */
export async function runForText(parts: Web, call: WebCall): Promise<CommandResult & { text: string }> {
  const transcript = new Transcript();
  const outcome = await runCommand(parts, call, async (_stream, data) => transcript.add(data));
  return { ...outcome, text: transcript.end() };
}
