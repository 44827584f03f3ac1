import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { basic } from '../../support/file-server.ts';
import { rawExchange } from '../../support/http.ts';
import { commandLines, eventually, succeed } from '../../support/processes.ts';

const HOST = 'berth.berth.test';

describe.each(PROXIES)('%s', (proxy) => {
  const [app, other] = [`web-${proxy}`, `web-other-${proxy}`];
  let berth;
  let repo;
  let token;
  let authority;

  const start = (args, secret = token) =>
    repo.startGit(
      [
        ...[berth.httpPort, berth.httpsPort].flatMap((port) => [
          '-c',
          `http.curloptResolve=${HOST}:${port}:127.0.0.1`,
        ]),
        ...['-c', 'credential.helper=!f() { echo username=ci; echo "password=$TOKEN"; }; f'],
        ...args,
      ],
      { TOKEN: secret, GIT_SSL_CAINFO: authority.rootPath, GIT_TERMINAL_PROMPT: '0' },
    );
  const git = (...args) => start(args).done;
  const urlOf = (name) => `https://${HOST}:${berth.httpsPort}/git/${name}`;
  const post = (service, body, headers = {}) =>
    berth.get(HOST, `/git/${app}/git-${service}`, {
      method: 'POST',
      body,
      headers: {
        authorization: basic('ci', token),
        'content-type': `application/x-git-${service}-request`,
        ...headers,
      },
    });

  beforeAll(async () => {
    [berth, authority] = await Promise.all([Berth.start([], { proxy }), makeAuthority(scratchDir())]);
    for (const name of [app, other]) await berth.ok(`apps:create ${name}`);
    repo = await berth.repo(app, site('one'));
  });
  afterAll(() => berth.dispose());

  test('a token is stored hashed, and is refused over plain HTTP before git has sent it', async () => {
    const created = await berth.ssh(`tokens:create ${app} ci`);
    token = created.stdout.trim();
    expect(created.stderr).toContain('has no certificate yet');
    const plain = await git('push', `http://${HOST}:${berth.httpPort}/git/${app}`, 'master');
    expect(plain).toMatchObject({ code: 128, stderr: expect.stringContaining('tokens:set allow-http true') });
    expect(await berth.json('tokens:list')).toMatchObject([{ name: 'ci', app, used_at: null }]);
    for (const name of readdirSync(berth.dataDir).filter((each) => each.startsWith('berth.db')))
      expect(readFileSync(join(berth.dataDir, name)).includes(token)).toBe(false);
  });

  test('a push over HTTPS deploys as one over SSH does, and a clone gets it back', async () => {
    await berth.ok('certs:add --global', { input: (await authority.issue([HOST])).bundle });
    // An app that takes every other name does not get Berth's own.
    await berth.ok(`domains:add ${other} *.berth.test _`);
    const commit = await repo.commit({
      big: randomBytes(5_000_000),
      ...site('one', `RUN echo "héllo ✓ ${proxy}"`),
    });
    const pushed = await git('push', urlOf(app), 'master');
    expect(pushed.output).toMatch(/remote: +héllo ✓[\s\S]*Application deployed/);
    expect([pushed.code, await berth.page(app), await repo.remoteRef()]).toEqual([0, 'one', commit]);
    expect(await berth.json(`releases ${app}`)).toMatchObject([{ author: 'token:ci' }]);
    expect((await berth.json(`events ${app}`)).filter(({ action }) => action === 'push')).toHaveLength(1);
    for (const version of [0, 2]) {
      const copy = scratchDir();
      await succeed(
        git('-c', `protocol.version=${version}`, 'clone', '-q', '--depth=1', `${urlOf(app)}.git`, copy),
      );
      expect(readFileSync(join(copy, 'big')).equals(readFileSync(join(repo.dir, 'big')))).toBe(true);
    }
    const traced = await repo.startGit(
      [
        '-c',
        `http.curloptResolve=${HOST}:${berth.httpsPort}:127.0.0.1`,
        'ls-remote',
        urlOf(app).replace('//', `//${token}:@`),
      ],
      { GIT_SSL_CAINFO: authority.rootPath, GIT_TRACE_PACKET: '1' },
    ).done;
    expect(traced).toMatchObject({ code: 0, stderr: expect.stringContaining('< version 2') });
  });

  test('every ref goes by the same rules, whatever its name', async () => {
    await berth.ok(`previews:enable ${app}`);
    expect((await git('push', urlOf(app), 'HEAD:refs/heads/rel-2001')).output).toContain(
      `${app}--rel-2001.berth.test`,
    );
    await repo.ok('notes', 'add', '-m', 'A note');
    expect(await git('push', urlOf(app), 'refs/notes/commits')).toMatchObject({
      code: 0,
      output: expect.stringContaining('Stored'),
    });
    const before = await repo.ok('ls-remote', 'deploy');
    await repo.commit(site('two', 'RUN false'));
    await repo.ok('tag', 'a-first');
    expect(await git('push', urlOf(app), 'a-first', 'master')).toMatchObject({
      code: 1,
      output: expect.stringContaining('v1 is still serving'),
    });
    expect(await repo.ok('ls-remote', 'deploy')).toBe(before);
  });

  test('no request gets anywhere without a token for that app', async () => {
    await berth.ok('tokens:set allow-http true');
    const before = await repo.ok('ls-remote', 'deploy');
    const head = await repo.remoteRef();
    const command = `${'0'.repeat(40)} ${head} refs/tags/sneaked\0 report-status`;
    const push = `${(command.length + 4).toString(16).padStart(4, '0')}${command}0000`;
    for (const authorization of ['', 'Basic', 'Basic !', 'Bearer', basic('ci', 'berth_wrong')]) {
      expect((await post('receive-pack', push, { authorization })).status).toBe(401);
      expect((await post('upload-pack', `0032want ${head}\n00000009done\n`, { authorization })).status).toBe(
        401,
      );
    }
    expect((await berth.get(HOST, '/git/new.git/HEAD')).status).toBe(401);
    const headers = { authorization: `Bearer ${token}` };
    const listing = 'info/refs?service=git-upload-pack';
    for (const path of [
      'new.git/HEAD',
      `${app}/HEAD`,
      `${app}/config`,
      `${app}/info/refs`,
      `${app}/../${other}/${listing}`,
      `%2e%2e/${listing}`,
      `/${app}/${listing}`,
      `new/${listing}`,
      `${other}/${listing}`,
    ])
      expect((await berth.get(HOST, `/git/${path}`, { headers })).status, path).toBe(404);
    expect((await git('push', urlOf(other), 'master')).output).toContain(`App ${other} does not exist`);
    const direct = await berth.get(HOST, `/git/${other}/git-receive-pack`, {
      method: 'POST',
      body: push,
      headers: { ...headers, 'content-type': 'application/x-git-receive-pack-request' },
    });
    expect(direct.body).toContain('does not exist');
    expect(readdirSync(join(berth.dataDir, 'repos'))).toEqual([`${app}.git`]);
    expect(await repo.ok('ls-remote', 'deploy')).toBe(before);
  });

  test('a broken, endless or exploding body is refused, and a compressed one is read', async () => {
    const gzip = { 'content-encoding': 'gzip' };
    const want = `0032want ${await repo.remoteRef()}\n00000009done\n`;
    expect((await post('upload-pack', gzipSync(want), gzip)).body).toContain('PACK');
    expect((await post('upload-pack', 'not gzip', gzip)).status).toBe(400);
    expect((await post('upload-pack', gzipSync(Buffer.alloc(9_000_000)), gzip)).status).toBe(413);
    expect((await post('upload-pack', want, { 'content-encoding': 'deflate' })).status).toBe(415);
    expect((await post('upload-pack', want, { 'content-type': 'text/plain' })).status).toBe(415);
    expect((await post('receive-pack', 'f'.repeat(1_000_000))).body).toContain('the push was refused');
    const head = [
      `POST /git/${app}/git-receive-pack HTTP/1.1`,
      `Host: ${HOST}`,
      `Authorization: Bearer ${token}`,
      'Content-Type: application/x-git-receive-pack-request',
      'Connection: close',
    ];
    expect(
      await rawExchange(berth.httpPort, `${head.join('\r\n')}\r\nContent-Length: 9000000000\r\n\r\n0000`),
    ).toMatch(/^HTTP\/1.1 413/);
  });

  test('a push streams, queues with SSH, and ends with its client or its token', async () => {
    const gits = () =>
      commandLines().filter((line) => line.includes('receive-pack') && line.includes(berth.dataDir));
    const ends = [(push) => push.signal('SIGINT'), () => berth.ok('tokens:revoke ci')];
    for (const end of ends) {
      await repo.commit(site('held', 'RUN echo "hol""ding"; sleep 600'));
      const push = start(['push', urlOf(app), 'master']);
      await push.until(/holding/);
      const restart = berth.startSsh(`ps:restart ${app}`);
      await restart.until(/Waiting for/);
      await end(push);
      expect((await push.done).code).not.toBe(0);
      await succeed(restart.done);
      await eventually(() => expect([gits(), readdirSync(join(berth.dataDir, 'scratch'))]).toEqual([[], []]));
    }
    expect((await git('ls-remote', urlOf(app))).code).toBe(128);
    expect([await berth.page(app), berth.log.includes(token)]).toEqual(['one', false]);
  });
});
