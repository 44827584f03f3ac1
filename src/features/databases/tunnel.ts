import { once } from 'node:events';
import { connect } from 'node:net';
import type { Call } from '../../commands/command.ts';
import { requirePipedOutput } from '../../commands/input.ts';
import { countStreamed } from '../../host/garbage.ts';
import { onAbort, unlessAborted } from '../../lib/cancellation.ts';
import { BerthError, codeOf, messageOf } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { type Needs, runningContainer } from './call.ts';
import { KINDS } from './kinds.ts';

/** The server's end of one connection. client/tunnel.ts is the other. */
export async function tunnel(database: Database, call: Call, parts: Needs): Promise<void> {
  const { kind, name } = database;
  const { session, signal, out } = call;
  if (!call.flags.has('stdio'))
    throw new BerthError('A tunnel opens a port on your own computer, so it has to be started there.', {
      advice: `In a project's folder, run: berth ${kind}:tunnel ${name}\nFor the database's own client, with nothing to install, run`,
      command: `${kind}:connect ${name}`,
      needsTerminal: true,
    });
  requirePipedOutput(call, 'A connection', `${kind}:tunnel --stdio ${name}`);
  // A client may open dozens, which would push every other event out.
  call.eventDetail = 'none';
  const { address = '' } = await runningContainer(database, parts);
  const socket = connect({
    host: address,
    port: Number(new URL(KINDS[kind].baseUrlOf(database)).port),
    noDelay: true,
  });
  const release = onAbort(signal, () => socket.destroy());
  try {
    await once(socket, 'connect', { signal });
    session.stdin.on('data', countStreamed).pipe(socket);
    for await (const data of socket) {
      await unlessAborted(out.write('stdout', data), signal);
      countStreamed(data);
    }
  } catch (error) {
    signal.throwIfAborted();
    throw new BerthError(`The connection to ${name} failed: ${codeOf(error) ?? messageOf(error)}`, {
      advice: 'See why with',
      command: `${kind}:logs ${name}`,
    });
  } finally {
    release();
    socket.on('error', () => {}).destroy();
  }
}
