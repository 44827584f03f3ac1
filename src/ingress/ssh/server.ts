import { setMaxListeners } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import ssh2, { type Connection, type PublicKeyAuthContext } from 'ssh2';
import type { Dispatch } from '../../commands/dispatcher.ts';
import type { Sessions } from '../../commands/sessions.ts';
import type { Log } from '../../host/log.ts';
import { KEEP_ALIVE, type ListenAddress, listen, peerAddress } from '../../host/sockets.ts';
import { cancelled } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { KeyTable } from '../../store/ssh-keys.ts';
import { acceptOffer, judgeLogin } from './authentication.ts';
import { type SessionContext, serveSession } from './session.ts';

const FAREWELL_MS = 300;

const ALGORITHMS: ssh2.Algorithms = {
  hmac: ['hmac-sha2-256-etm@openssh.com', 'hmac-sha2-512-etm@openssh.com', 'hmac-sha2-256', 'hmac-sha2-512'],
  // git's data is compressed already, and ssh2 would inflate for a client that has not logged in.
  compress: ['none'],
};

export interface SshServerParts {
  hostKey: string;
  keys: Pick<KeyTable, 'withFingerprint'>;
  dispatch: Dispatch;
  sessions: Sessions;
  log: Log;
  shutdown: AbortSignal;
  limits?: Record<keyof typeof LIMITS.ssh, number>;
}

interface Peer {
  socket: Socket;
  address: string;
  /** Cleared on login. */
  loginTimer: NodeJS.Timeout | undefined;
}

/** Sockets are accepted here and not by ssh2, which has no login deadline and no cap. */
export class SshServer {
  private readonly peers = new Map<string, Peer>();
  private readonly limits: Record<keyof typeof LIMITS.ssh, number>;
  private ssh: ssh2.Server;
  private readonly listener: Server;

  constructor(private readonly parts: SshServerParts) {
    this.limits = parts.limits ?? LIMITS.ssh;
    this.ssh = this.serverWith(parts.hostKey);
    this.listener = createServer({ noDelay: true, ...KEEP_ALIVE }, (socket) => this.admit(socket));
  }

  listen(address: ListenAddress): Promise<number> {
    return listen(this.listener, address, '--ssh-port');
  }

  close(): void {
    this.listener.close();
    for (const { socket } of this.peers.values()) hangUp(socket);
  }

  /** For the connections that come after. */
  useHostKey(hostKey: string): void {
    this.ssh = this.serverWith(hostKey);
  }

  private serverWith(hostKey: string): ssh2.Server {
    return new ssh2.Server(
      { hostKeys: [hostKey], algorithms: ALGORITHMS, ident: 'Berth' },
      (client, info) => {
        const peer = this.peers.get(`${info.ip} ${info.port}`);
        // Without a listener, a TCP reset would be an uncaught exception.
        client.on('error', () => peer && hangUp(peer.socket));
        if (peer) this.serve(client, peer);
        else client.end();
      },
    );
  }

  private admit(socket: Socket): void {
    socket.on('error', () => {});
    const id = `${socket.remoteAddress} ${socket.remotePort}`;
    const address = peerAddress(socket);
    const waiting = [...this.peers.values()].filter((peer) => peer.loginTimer);
    const isFull = this.peers.size >= this.limits.connections;
    const isGreedy =
      waiting.filter((peer) => peer.address === address).length >= this.limits.loggingInPerAddress;
    if (isGreedy || this.peers.has(id) || (isFull && waiting.length === 0)) {
      socket.end('Berth has too many connections. Try again in a minute.\r\n', () => socket.destroy());
      return;
    }
    // Strangers who never log in must not be able to keep the owner out, so the oldest of them gives way.
    if (isFull) waiting[0]?.socket.destroy();
    const peer = { socket, address, loginTimer: setTimeout(() => socket.destroy(), this.limits.loginMs) };
    this.peers.set(id, peer);
    socket.once('close', () => {
      clearTimeout(peer.loginTimer);
      this.peers.delete(id);
    });
    this.ssh.injectSocket(socket);
  }

  private serve(client: Connection, peer: Peer): void {
    const { keys, log } = this.parts;
    let attempts = 0;
    client.on('authentication', (attempt) => {
      const verdict = ++attempts > this.limits.loginAttempts ? undefined : judgeLogin(attempt, keys);
      if (!verdict) peer.socket.destroy();
      else if (verdict.kind === 'refused') attempt.reject(['publickey']);
      else if (verdict.kind === 'offered') acceptOffer(attempt as PublicKeyAuthContext);
      else {
        const { name, fingerprint } = verdict.key;
        this.welcome(client, peer, { via: 'ssh', key: name, fingerprint }, attempt.username);
        attempt.accept();
      }
    });
    peer.socket.once('close', () => {
      if (attempts > 0 && peer.loginTimer)
        log.info({ from: peer.address }, 'ssh login refused: no known key was offered');
    });
  }

  private welcome(
    client: Connection,
    peer: Peer,
    caller: Extract<SessionContext['caller'], { via: 'ssh' }>,
    user: string,
  ): void {
    const { dispatch, sessions, shutdown } = this.parts;
    const revoked = new AbortController();
    const logOut = sessions.register(caller.key, (reason) => {
      revoked.abort(reason);
      // Once its callers have been told why.
      setTimeout(hangUp, FAREWELL_MS, peer.socket).unref();
    });
    peer.socket.once('close', logOut);
    clearTimeout(peer.loginTimer);
    peer.loginTimer = undefined;
    const dropped = new AbortController();
    setMaxListeners(0, dropped.signal, revoked.signal);
    peer.socket.once('close', () => dropped.abort(cancelled()));
    const program = sessions.programOf(user, peer.socket.localPort);
    let open = 0;
    client.on('session', (accept, reject) => {
      if (open >= this.limits.sessionsPerConnection) return reject();
      const session = accept();
      open += 1;
      session.once('close', () => open--);
      serveSession(session, {
        caller,
        program,
        dispatch,
        disconnected: dropped.signal,
        stops: [shutdown, revoked.signal],
      });
    });
  }
}

/** Sends what is pending, but does not wait on a peer that has stopped reading. */
function hangUp(socket: Socket): void {
  socket.destroySoon();
  setTimeout(() => socket.destroy(), 1000).unref();
}
