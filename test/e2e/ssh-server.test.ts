// The SSH server alone, with small limits and commands made to provoke each fault of ssh2.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pino } from 'pino';
import ssh2 from 'ssh2';
import { afterEach, describe, expect, test } from 'vitest';
import { Sessions } from '../../src/commands/sessions.ts';
import { judgeLogin } from '../../src/ingress/ssh/authentication.ts';
import { generateHostKey } from '../../src/ingress/ssh/host-key.ts';
import { SshServer } from '../../src/ingress/ssh/server.ts';
import { LIMITS } from '../../src/model/limits.ts';
import { parsePublicKeys } from '../../src/model/public-key.ts';
import { makeKey, scratchDir, sshOptions } from '../support/berth.ts';
import { eventually, run, start, succeed } from '../support/processes.ts';

const MIB = 2 ** 20;
const user = await makeKey();
const stranger = await makeKey();
let server;
afterEach(() => server?.close());

async function serve(command = async () => 0, { limits = {}, keys = [user] } = {}) {
  const known = keys.map((key) => ({ ...parsePublicKeys(key.text)[0], name: 'tester' }));
  const hostKey = generateHostKey();
  server = new SshServer({
    hostKey,
    keys: { withFingerprint: (fingerprint) => known.find((key) => key.fingerprint === fingerprint) },
    dispatch: (line, session) => command(session, line),
    sessions: new Sessions(() => 'localhost'),
    log: pino({ enabled: false }),
    shutdown: new AbortController().signal,
    limits: { ...LIMITS.ssh, ...limits },
  });
  const port = await server.listen({ host: '127.0.0.1', port: 0 });
  const options = (key = user) => sshOptions(port, key.path, join(scratchDir(), 'known_hosts'));
  const ssh = (flags = [], { key, ...rest }: any = {}) =>
    start('ssh', [...flags, ...options(key), 'any@127.0.0.1', 'go'], rest);
  return { port, hostKey, options, ssh };
}

function libraryClient(port, config) {
  const client = new ssh2.Client();
  client.connect({ host: '127.0.0.1', port, username: 'any', ...config });
  return once(client, 'ready').then(() => client);
}

describe('logging in', () => {
  test('works with each kind of key, and not with a stranger or a password', async () => {
    const keys = await Promise.all([
      makeKey('rsa', '-b', '2048'),
      makeKey('ecdsa', '-b', '256'),
      makeKey('ecdsa', '-b', '521'),
    ]);
    const { port, ssh } = await serve(undefined, { keys });
    for (const key of keys) expect((await ssh([], { key }).done).code).toBe(0);
    expect((await ssh([], { key: stranger }).done).stderr).toContain('Permission denied (publickey)');
    await expect(libraryClient(port, { password: 'secret' })).rejects.toThrow(
      'authentication methods failed',
    );
  });

  test('needs the private half: a known key with the wrong signature is refused', async () => {
    const { port } = await serve();
    const agentSigningWith = (key) =>
      Object.assign(new ssh2.BaseAgent(), {
        getIdentities: (done) => done(null, [ssh2.utils.parseKey(user.text)]),
        sign: (_key, data, _options, done) =>
          done(null, ssh2.utils.parseKey(readFileSync(key.path)).sign(data)),
      });
    await expect(libraryClient(port, { agent: agentSigningWith(stranger) })).rejects.toThrow(
      'authentication methods failed',
    );
    (await libraryClient(port, { agent: agentSigningWith(user) })).end();
  });

  test('is not granted by an unsigned offer, or by a check that returns an Error', () => {
    const parsed = ssh2.utils.parseKey(user.text);
    const keys = { withFingerprint: () => parsePublicKeys(user.text)[0] };
    const offer = { method: 'publickey', key: { algo: 'ssh-ed25519', data: parsed.getPublicSSH() } };
    const forged = { ...offer, blob: Buffer.from('blob'), signature: Buffer.alloc(64), hashAlgo: 'sha256' };
    expect(parsed.verify(forged.blob, forged.signature, forged.hashAlgo)).toBeInstanceOf(Error);
    expect(judgeLogin(offer, keys).kind).toBe('offered');
    expect(judgeLogin(forged, keys).kind).toBe('refused');
    expect(judgeLogin({ ...forged, key: { ...offer.key, algo: 'ssh-rsa' } }, keys).kind).toBe('refused');
  });

  test('with SHA-1, as a MAC or a signature, is refused', async () => {
    const key = await makeKey('rsa', '-b', '2048');
    const { ssh } = await serve(undefined, { keys: [key] });
    expect(
      (await ssh(['-o', 'LogLevel=INFO', '-c', 'aes128-ctr', '-m', 'hmac-sha1'], { key }).done).stderr,
    ).toContain('no matching MAC');
    expect((await ssh(['-o', 'PubkeyAcceptedAlgorithms=ssh-rsa'], { key }).done).stderr).toContain(
      'Permission denied',
    );
  });

  test('uses strict key exchange, and has no post-quantum one, as the docs say', async () => {
    const { ssh } = await serve();
    expect((await ssh(['-o', 'LogLevel=DEBUG3']).done).stderr).toContain('kex-strict-s-v00@openssh.com');
    expect(
      (await ssh(['-o', 'LogLevel=INFO', '-o', 'KexAlgorithms=sntrup761x25519-sha512@openssh.com']).done)
        .stderr,
    ).toContain('no matching key exchange');
  });

  test('ssh-keyscan gets the host key', async () => {
    const { port, hostKey, ssh } = await serve();
    const scanned = await succeed(run('ssh-keyscan', ['-H', '-p', `${port}`, '127.0.0.1']));
    expect(scanned).toContain(ssh2.utils.parseKey(hostKey).getPublicSSH().toString('base64'));
    expect((await ssh().done).code).toBe(0);
  });

  test('every host key that is made can be read back', () => {
    const keys = Array.from({ length: 1500 }, () => ssh2.utils.parseKey(generateHostKey()));
    expect(keys.filter((key) => key instanceof Error)).toEqual([]);
  });
});

describe('limits', () => {
  const idle = async (port, localAddress = '127.0.0.1') => {
    const socket = connect({ port, host: '127.0.0.1', localAddress });
    return { socket, greeting: String((await once(socket, 'data'))[0]) };
  };

  test('a client that never logs in is dropped, and one that did is not', async () => {
    let finish;
    const { port, ssh } = await serve(
      () =>
        new Promise((resolve) => {
          finish = resolve;
        }),
      { limits: { loginMs: 2000 } },
    );
    const session = ssh();
    await eventually(() => expect(finish).toBeDefined());
    await once((await idle(port)).socket, 'close');
    finish(0);
    expect((await session.done).code).toBe(0);
  });

  test('one address may keep only so many logins waiting', async () => {
    const { port, ssh } = await serve(undefined, { limits: { loggingInPerAddress: 2 } });
    for (const _ of [1, 2]) expect((await idle(port, '127.0.0.2')).greeting).toContain('SSH-2.0-Berth');
    expect((await idle(port, '127.0.0.2')).greeting).toContain('too many connections');
    expect((await ssh().done).code).toBe(0);
  });

  test('at the cap, a stranger gives way to a newcomer and a user does not', async () => {
    const { port } = await serve(undefined, { limits: { connections: 2 } });
    const login = () => libraryClient(port, { privateKey: readFileSync(user.path) });
    const first = await login();
    const dropped = once((await idle(port)).socket, 'close');
    const second = await login();
    await dropped;
    expect((await idle(port)).greeting).toContain('too many connections');
    for (const client of [first, second]) client.end();
  });

  test('too many attempts end the connection', async () => {
    const { port } = await serve(undefined, { limits: { loginAttempts: 3 } });
    let attempts = 0;
    const client = new ssh2.Client().on('error', () => {});
    const closed = new Promise((resolve) => client.on('close', resolve));
    const authHandler = () => ++attempts < 10 && { type: 'password', username: 'any', password: 'guess' };
    client.connect({ host: '127.0.0.1', port, username: 'any', authHandler });
    await closed;
    expect(attempts).toBe(4);
  });
});

test('there is no forwarding or SFTP', async () => {
  const { port, options, ssh } = await serve();
  expect((await run('ssh', [...options(), '-W', `127.0.0.1:${port}`, '127.0.0.1'])).stderr).toContain(
    'forwarding failed',
  );
  const remote = await ssh(['-o', 'ExitOnForwardFailure=yes', '-R', `0:127.0.0.1:${port}`]).done;
  expect(remote.stderr).toContain('port forwarding failed');
  expect((await run('sftp', [...options(), '127.0.0.1'])).stderr).toContain('subsystem request failed');
});

describe('a channel', () => {
  test('delivers megabytes on both streams, in full, and then the exit code', async () => {
    const { ssh } = await serve(async ({ write }) => {
      void write('stdout', Buffer.alloc(3 * MIB, 'a'));
      void write('stderr', Buffer.alloc(3 * MIB, 'b'));
      void write('stdout', Buffer.alloc(3 * MIB, 'c'));
      void write('stderr', Buffer.alloc(5 * MIB, 'd'));
      return 42;
    });
    const { code, stdout, stderr } = await ssh().done;
    expect([code, stdout.length, stderr.length]).toEqual([42, 6 * MIB, 8 * MIB]);
    expect(stdout === 'a'.repeat(3 * MIB) + 'c'.repeat(3 * MIB)).toBe(true);
  });

  test('takes input that ends at once, or that is never read', async () => {
    const { ssh } = await serve(async ({ stdin, gitProtocol }) =>
      gitProtocol ? 9 : (await text(stdin)).length,
    );
    expect((await ssh([], { input: '' }).done).code).toBe(0);
    expect((await ssh([], { input: 'abc' }).done).code).toBe(3);
    expect(
      (await ssh(['-o', 'SetEnv=GIT_PROTOCOL=version=2'], { input: Buffer.alloc(9 * MIB) }).done).code,
    ).toBe(9);
  });

  test('passes on GIT_PROTOCOL and nothing else', async () => {
    const seen = [];
    const { ssh } = await serve(async ({ gitProtocol }) => seen.push(gitProtocol) && 0);
    for (const variable of ['GIT_PROTOCOL=version=2', 'GIT_PROTOCOL=other', 'LD_PRELOAD=version=2']) {
      await succeed(ssh(['-o', `SetEnv=${variable}`]).done);
    }
    expect(seen).toEqual(['version=2', undefined, undefined]);
  });

  test('cancels its command, and frees a blocked write, when the client dies', async () => {
    let state = 'new';
    const { ssh } = await serve(async ({ write, signal }) => {
      await write('stdout', 'begun');
      await eventually(() => expect(state).toBe('frozen'));
      const blocked = write('stdout', Buffer.alloc(8 * MIB));
      state = 'writing';
      await blocked;
      state = signal.aborted ? 'cancelled' : 'finished';
      return 0;
    });
    const session = ssh([], { keepStdin: true });
    await session.until('begun');
    session.signal('SIGSTOP');
    state = 'frozen';
    await eventually(() => expect(state).toBe('writing'));
    session.signal('SIGKILL');
    await eventually(() => expect(state).toBe('cancelled'));
  });

  test('with a pty of no size, translates newlines and survives a resize', async () => {
    const { port } = await serve(async ({ write, stdin }) => {
      await write('stderr', `got ${(await once(stdin, 'data'))[0]}`);
      return 0;
    });
    const client = await libraryClient(port, { privateKey: readFileSync(user.path) });
    const channel = await new Promise<any>((resolve) =>
      client.exec('go', { pty: { rows: 0, cols: 0 } }, (_, stream) => resolve(stream)),
    );
    channel.setWindow(10, 10, 0, 0);
    channel.write('hi\r');
    expect(await text(channel)).toBe('hi\r\ngot hi\r\n');
    client.end();
  });
});

test('resets and garbage at any stage leave the server up', async () => {
  const { port, ssh } = await serve();
  for (const bytes of [
    '',
    'SSH-2.0-Test\r\n',
    'GET / HTTP/1.1\r\n\r\n',
    `SSH-2.0-Test\r\n${'\xff'.repeat(9000)}`,
  ]) {
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    await once(socket, 'data');
    await new Promise((resolve) => socket.write(bytes, 'latin1', () => setTimeout(resolve, 50)));
    socket.resetAndDestroy();
  }
  const sock = connect(port, '127.0.0.1');
  (await libraryClient(port, { sock, privateKey: readFileSync(user.path) })).on('error', () => {});
  sock.resetAndDestroy();
  expect((await ssh().done).code).toBe(0);
});
