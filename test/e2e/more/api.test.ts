import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { COMMANDS } from '../../../src/features/list.ts';
import { dynoApp, site } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { basic } from '../../support/file-server.ts';
import { open } from '../../support/http.ts';
import { eventually } from '../../support/processes.ts';

describe.each(PROXIES)('%s', (proxy) => {
  const [app, other] = [`api-${proxy}`, `api-other-${proxy}`];
  let berth;
  let repo;
  let admin;
  let limited;

  const bearer = (token) => ({ authorization: `Bearer ${token}` });
  async function call(token, name, body = {}) {
    const sent = typeof body === 'string' ? body : JSON.stringify(body);
    const answer = await berth.get('berth', `/api/${name}`, {
      method: 'POST',
      body: sent,
      headers: bearer(token),
    });
    return { status: answer.status, ...JSON.parse(answer.body) };
  }

  beforeAll(async () => {
    berth = await Berth.start([], { proxy });
    repo = await berth.deployed(app, dynoApp());
    await berth.ok(`apps:create ${other}`);
    [admin, limited] = [await berth.ok('tokens:create --global'), await berth.ok(`tokens:create ${app}`)];
  });
  afterAll(() => berth.dispose());

  test('a command needs a token, and has the permissions that it has over SSH', async () => {
    expect(await call(admin, 'apps:list')).toMatchObject({
      status: 403,
      error: { command: 'tokens:set allow-http true' },
    });
    await berth.ok('tokens:set allow-http true');
    expect((await call('wrong', 'apps:list')).status).toBe(401);
    expect(
      (
        await berth.get('berth', '/api/apps:list', {
          method: 'POST',
          headers: { authorization: basic('a', admin) },
        })
      ).status,
    ).toBe(401);
    expect(await call(admin, 'apps:list')).toMatchObject({ status: 200, exit_code: 0, result: [app, other] });
    expect((await call(limited, 'apps:report')).result).toMatchObject([{ release: '1' }]);
    expect(await call(limited, 'config:show', { args: [other] })).toMatchObject({
      status: 404,
      exit_code: 20,
    });
    expect((await call(limited, 'apps:create', { args: ['more'] })).status).toBe(403);
    expect((await call(limited, 'config:show', { flags: { global: true } })).status).toBe(403);
    for (const name of ['sshd:keys', 'dashboard:login', 'git-receive-pack', 'nonsense'])
      expect((await call(admin, name)).status).toBe(404);
    expect((await call(admin, 'config:import', { args: [app, '/etc/environment'] })).status).toBe(422);
  });

  test('words, input and output pass unchanged', async () => {
    const value = `a "b" '$c'\n#é`;
    expect(
      await call(limited, 'config:set', { args: [app, `V=${value}`], flags: { 'no-restart': true } }),
    ).toMatchObject({ status: 200 });
    await call(limited, 'config:import', { args: [app], flags: { 'no-restart': true }, input: 'W=2' });
    expect((await call(limited, 'config:show', { args: [app] })).result).toEqual({ V: value, W: '2' });
    expect((await call(limited, 'config:get', { args: [app, '--global'] })).status).toBe(422);
    const run = {
      args: [app, 'sh', '-c', 'cat; echo $A $B >&2; exit 3'],
      flags: { env: ['A=1', 'B=2'] },
      input_base64: '/wAB',
    };
    expect(await call(limited, 'run', run)).toEqual({
      status: 422,
      exit_code: 3,
      stdout_base64: '/wAB',
      stderr: '1 2\n',
    });
    expect((await call(limited, 'run', { args: [app, 'head', '-c', '20000000', '/dev/zero'] })).status).toBe(
      507,
    );
    const streamed = await berth.get('berth', '/api/run', {
      method: 'POST',
      body: JSON.stringify(run),
      headers: { ...bearer(limited), accept: 'application/x-ndjson' },
    });
    expect(streamed.body).toContain('{"stdout_base64":"/wAB"}');
    for (const body of [
      '{',
      '[]',
      { arg: [] },
      { args: 'x' },
      { args: ['a\0'] },
      { flags: { nope: true } },
      { flags: { quiet: 'yes' } },
      { args: [app], flags: { tail: true } },
    ])
      expect((await call(limited, 'logs', body)).status, JSON.stringify(body)).toBe(400);
  });

  test('a tail streams until its token is revoked', async () => {
    const token = await berth.ok(`tokens:create ${app} tail`);
    const body = JSON.stringify({ args: [app], flags: { tail: true } });
    const answer = await open(berth.httpPort, 'berth.berth.test', '/api/logs', {
      method: 'POST',
      body,
      headers: { ...bearer(token), accept: 'application/x-ndjson' },
    });
    let text = '';
    answer.setEncoding('utf8').on('data', (more) => {
      text += more;
    });
    await eventually(() => expect(text).toContain('started'));
    await berth.ok('tokens:revoke tail');
    await eventually(() => expect(answer.complete).toBe(true));
    expect(JSON.parse(text.trim().split('\n').at(-1))).toMatchObject({
      exit_code: 1,
      error: { message: expect.stringContaining('token') },
    });
  });

  test('the description has every command that the API has', async () => {
    const description = JSON.parse(
      (await berth.get('berth', '/api/openapi.json', { headers: bearer(limited) })).body,
    );
    const left = COMMANDS.filter(
      ({ name, hidden, access }) => !description.paths[`/api/${name}`] && !hidden && access !== 'socket',
    );
    expect(left.map(({ name }) => name).sort()).toEqual([
      'client:pack',
      'completion',
      'dashboard:login',
      'dashboard:logout',
      'open',
      'remote:add',
      'try',
    ]);
    const { properties } = description.paths['/api/logs'].post.requestBody.content['application/json'].schema;
    expect(properties).toMatchObject({
      args: { maxItems: 1 },
      flags: { properties: { tail: { type: 'boolean' }, num: { type: 'string' } } },
    });
  });

  test('metrics count deploys and requests, and show containers and certificates', async () => {
    const scrape = (token) => berth.get('berth', '/metrics', { headers: bearer(token) });
    const { bundle, leaf } = await (await makeAuthority(scratchDir())).issue([`${other}.berth.test`]);
    await berth.ok(`certs:add ${other}`, { input: bundle });
    await repo.commit(site('broken', 'RUN false'));
    await repo.refusedPush();
    for (const path of ['/', '/', '/', '/missing?a=" 500 "'.replaceAll(' ', '%20')])
      await berth.get(app, path, { headers: { 'user-agent': '" 500 "' } });
    const wanted = [
      `berth_deploys_total{app="${app}",status="succeeded"} 1`,
      `berth_deploys_total{app="${app}",status="failed"} 1`,
      // One of these is the visit that ended the first push.
      `berth_requests_total{app="${app}",status="2xx"} 4`,
      `berth_requests_total{app="${app}",status="4xx"} 1`,
      `berth_requests_total{app="${app}",status="5xx"} 0`,
      `berth_containers_running{app="${app}"} 1`,
      `berth_certificate_expiry_timestamp_seconds{app="${other}",hostname="${other}.berth.test"} ${Date.parse(new X509Certificate(leaf).validTo) / 1000}`,
    ];
    await eventually(async () =>
      expect((await scrape(admin)).body.split('\n')).toEqual(expect.arrayContaining(wanted)),
    );
    for (const line of (await scrape(admin)).body.trim().split('\n'))
      expect(line).toMatch(/^(?:# (?:HELP|TYPE) \w+ .+|\w+(?:\{.+\})? [\d.e+-]+)$/);
    expect((await scrape(limited)).body).not.toContain(other);
    expect((await scrape('wrong')).status).toBe(401);
  });
});
