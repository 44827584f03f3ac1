import { createHmac } from 'node:crypto';
import { renameSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { FileServer } from '../../support/file-server.ts';
import { GitServer } from '../../support/git-server.ts';
import { eventually, run } from '../../support/processes.ts';
import { serverJar } from '../../support/zips.ts';

let berth;
let maven;
let host;
beforeAll(async () => {
  [berth, maven, host] = await Promise.all([Berth.start(), FileServer.start(), GitServer.start()]);
});
afterAll(async () => {
  maven.close();
  host.close();
  await berth.dispose();
});

const call = ({ url }, headers, body = '', query = '?wait') =>
  berth.get('berth', new URL(url).pathname + query, { method: 'POST', headers, body });

test('CI publishes a jar to a Maven repository, calls the hook, and fails when the deploy does', async () => {
  const publish = (version, jar) => {
    maven.put(`/com/example/shop/${version}/shop-${version}.jar`, jar);
    maven.put(
      '/com/example/shop/maven-metadata.xml',
      `<metadata><versioning><release>${version}</release><versions><version>${version}</version></versions></versioning></metadata>`,
    );
  };
  await berth.ok('apps:create hooked');
  const hook = await berth.json('hooks:create hooked');
  const curl = () =>
    run('curl', [
      '-s',
      '--fail-with-body',
      '-X',
      'POST',
      '--connect-to',
      '::127.0.0.1:',
      '-H',
      `Authorization: Bearer ${hook.secret}`,
      `${hook.url}?wait`,
    ]);
  expect(await curl()).toMatchObject({
    code: 22,
    stdout: expect.stringContaining('refused over plain HTTP'),
  });
  await berth.ok('tokens:set allow-http true');
  expect(await curl()).toMatchObject({ code: 22, stdout: expect.stringContaining('artifact:set hooked') });

  publish('1.0', serverJar('one'));
  await berth.ok(`artifact:set hooked com.example:shop --repository ${maven.url}`);
  publish('1.1', serverJar('two'));
  expect(await curl()).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/version 1.1[\s\S]*v2 is live/),
  });
  const containers = await eventually(async () => {
    const all = await berth.containers('hooked');
    expect(all).toHaveLength(1);
    return all;
  });
  expect(await curl()).toMatchObject({ code: 0, stdout: expect.stringContaining('has not changed') });
  publish('1.2', '<html>Oops</html>');
  expect(await curl()).toMatchObject({ code: 22, stdout: expect.stringContaining('v2 is still serving') });
  expect([await berth.page('hooked'), await berth.containers('hooked')]).toEqual(['two', containers]);

  expect(await berth.refused('hooks:create hooked')).toContain('--force');
  expect((await berth.json('hooks:create --force hooked')).url).toBe(hook.url);
  expect((await curl()).stdout).toContain('secret is missing or wrong');
  await berth.ok('hooks:destroy hooked');
  expect((await curl()).stdout).toContain('no such hook');
  expect(berth.log + (await berth.ok('events'))).not.toContain(hook.secret);
});

test("GitHub's and GitLab's secrets are checked, and only the followed branch counts", async () => {
  const origin = await host.repo(berth, 'hooked-git', site('one'));
  await berth.ok('apps:create hooked-git');
  await berth.ok(`git:sync --build hooked-git ${origin.url}`);
  await berth.ok('tokens:set allow-http true');
  const hook = await berth.json('hooks:create hooked-git');
  const event = (branch) =>
    JSON.stringify({ ref: `refs/heads/${branch}`, repository: { default_branch: 'main' } });
  const signed = (body, secret = hook.secret) => ({
    'x-hub-signature-256': `sha256=${createHmac('sha256', secret).update(body).digest('hex')}`,
  });
  await origin.commit(site('two'));

  for (const headers of [
    {},
    signed(event('main'), 'guess'),
    signed(event('other')),
    { 'x-hub-signature-256': '' },
    { 'x-gitlab-token': 'guess' },
  ])
    expect((await call(hook, headers, event('main'))).status).toBe(401);
  expect((await berth.get('berth', new URL(hook.url).pathname)).status).toBe(405);
  expect((await call(hook, { ...signed('{}'), 'x-github-event': 'ping' }, '{}')).status).toBe(200);
  expect((await call(hook, { ...signed('{}'), 'x-github-event': 'pull_request' }, '{}')).body).toContain(
    'Only a push',
  );
  const form = `payload=${encodeURIComponent(event('other'))}`;
  for (const body of [event('other'), form])
    expect((await call(hook, signed(body), body)).body).toContain('another branch');
  for (const empty of ['', 'sha256=']) {
    const gitea = { authorization: `Bearer ${hook.secret}`, 'x-hub-signature-256': empty };
    expect((await call(hook, gitea, event('other'))).body).toContain('another branch');
  }
  expect(await berth.page('hooked-git')).toBe('one');

  expect((await call(hook, signed(event('main')), event('main'), '')).status).toBe(202);
  await eventually(async () => expect(await berth.page('hooked-git')).toBe('two'));
  await origin.commit(site('three'));
  const answers = await Promise.all(
    Array.from({ length: 10 }, () => call(hook, { 'x-gitlab-token': hook.secret }, event('main'))),
  );
  expect(answers.map(({ status }) => status)).toEqual(Array(10).fill(200));
  expect(await berth.page('hooked-git')).toBe('three');
  expect(await berth.json('releases hooked-git')).toMatchObject([
    { author: 'hook' },
    { author: 'hook' },
    { author: 'admin' },
  ]);
  expect(
    (await berth.json('events hooked-git')).filter(({ action }) => action === 'hooks:run').length,
  ).toBeLessThan(6);
});

test("Gitea's forms and Bitbucket's webhooks deploy, and a push of something else leaves a rollback alone", async () => {
  const origin = await host.repo(berth, 'rolled', site('one'));
  await berth.ok('apps:create rolled');
  await berth.ok(`git:sync --build rolled ${origin.url}`);
  const hook = await berth.json('hooks:create rolled');
  const hmac = (text) => `sha256=${createHmac('sha256', hook.secret).update(text).digest('hex')}`;
  const gitea = (payload) => {
    const json = JSON.stringify({ ...payload, repository: { default_branch: 'main' } });
    const headers = { 'x-github-event': 'push', 'x-hub-signature-256': hmac(json) };
    return call(hook, headers, new URLSearchParams({ payload: json }).toString());
  };
  const bitbucket = (type, name) => {
    const json = JSON.stringify({ push: { changes: [{ new: { type, name } }] } });
    return call(hook, { 'x-event-key': 'repo:push', 'x-hub-signature': hmac(json) }, json);
  };
  const ignored = { status: 200, body: expect.stringContaining('nothing was fetched') };

  await origin.commit(site('two'));
  expect((await gitea({ ref: 'refs/heads/main' })).body).toContain('v2 is live');
  await berth.ok('releases:rollback rolled');
  await origin.ok('tag', 'main');
  expect(await bitbucket('branch', 'other')).toMatchObject(ignored);
  expect(await gitea({ ref: 'refs/tags/main' })).toMatchObject(ignored);
  expect(await gitea({ ref: 'refs/heads/main', after: '0'.repeat(40) })).toMatchObject(ignored);
  expect(await gitea({ commits: ['x'.repeat(2 ** 21)], ref: 'refs/heads/other' })).toMatchObject(ignored);
  await berth.ok(`git:sync rolled ${origin.url} main`);
  expect(await bitbucket('tag', 'main')).toMatchObject(ignored);
  expect(await berth.page('rolled')).toBe('one');

  await origin.ok('tag', 'stable');
  await berth.ok(`git:sync rolled ${origin.url} stable`);
  expect((await bitbucket('tag', 'stable')).body).toContain('v4 is live');
  expect(await berth.page('rolled')).toBe('two');

  renameSync(origin.dir, `${origin.dir}-moved`);
  expect(await bitbucket('tag', 'stable')).toMatchObject({
    status: 500,
    body: expect.stringContaining('Cannot fetch'),
  });
  expect(await berth.ok('events rolled')).toContain('A webhook deployed nothing');
});
