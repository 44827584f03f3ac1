import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { readNamedFile } from '../host/named-files.ts';
import { unlessAborted } from '../lib/cancellation.ts';
import { BerthError } from '../lib/errors.ts';
import { readAll } from '../lib/streams.ts';
import { decodeLeniently } from '../lib/text.ts';
import { LIMITS } from '../model/limits.ts';
import type { Call } from './command.ts';

/** Standard input, provided that it is not a terminal, which would show a secret and mangle a file. */
export function pipedInput({ session }: Call, what: string): Readable {
  if (!session.interactive) return session.stdin;
  throw new BerthError(`${what} has to come from a pipe or a file, not from a terminal.`, {
    advice: 'Add "< <file>" to the command, and run ssh without -t.',
  });
}

/** Over SSH, a terminal would change the bytes even if the output goes to a file. */
export function requirePipedOutput({ session }: Call, what: string, example: string): void {
  if (session.terminal || (session.interactive && session.caller.via === 'ssh'))
    throw new BerthError(`${what} has to go to a file or a pipe, and not through a terminal.`, {
      advice: 'Leave out any -t, and run',
      command: example,
    });
}

/** Without the line ending that `echo` or an editor adds. */
export async function readSecret(call: Call, what: string): Promise<string> {
  const bytes = await unlessAborted(readAll(pipedInput(call, what), LIMITS.passwordBytes, what), call.signal);
  const secret = decodeLeniently(bytes).replace(/\n+$/, '');
  if (secret.trim() !== '') return secret;
  throw new BerthError(`${what} is expected on standard input, and none came.`, {
    advice: 'Pipe it in, as in: printf %s "$TOKEN" | <this command>',
  });
}

/** A file on the server, for a caller who is there, or else standard input. */
export async function readFileOrInput(
  { session, signal }: Call,
  path: string | undefined,
  { what, limit, example }: { what: string; limit: number; example: string },
): Promise<Buffer> {
  const { caller, stdin, interactive } = session;
  const piped = { advice: 'Send the file as input', command: example };
  if (path !== undefined && path !== '-') {
    if (caller.via === 'socket') return readNamedFile(resolve(caller.cwd, path), limit);
    throw new BerthError('Over SSH, Berth does not read files by path.', piped);
  }
  if (interactive) throw new BerthError(`${what} was not given.`, piped);
  return unlessAborted(readAll(stdin, limit, what), signal);
}
