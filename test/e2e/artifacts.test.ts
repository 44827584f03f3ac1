import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Berth, scratchDir } from '../support/berth.ts';
import { removeContainers } from '../support/engine.ts';
import { basic, digest, FileServer, redirectTo } from '../support/file-server.ts';
import { eventually, run, succeed } from '../support/processes.ts';
import { manifest, serverJar, zipOf } from '../support/zips.ts';

let berth;
let bucket;
let tls;
let trust;

beforeAll(async () => {
  const [key, cert] = ['key', 'cert'].map((name) => join(scratchDir(), name));
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await succeed(
    run('openssl', [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      ...subject,
      '-keyout',
      key,
      '-out',
      cert,
    ]),
  );
  tls = { key: readFileSync(key), cert: readFileSync(cert) };
  trust = { NODE_EXTRA_CA_CERTS: cert };
  [berth, bucket] = await Promise.all([Berth.start([], {}, trust), FileServer.start()]);
});
afterAll(async () => {
  bucket.close();
  await berth.dispose();
});

async function following(app, what, options = {}) {
  await berth.ok(`apps:create ${app}`);
  return berth.ok(`artifact:set ${app} ${what}`, options);
}

describe('an artifact at a URL', () => {
  test('is fetched again by a restart, and only a changed one is downloaded, built and released', async () => {
    const [one, two] = [serverJar('one'), serverJar('two')];
    const url = bucket.put('/follower-1.0.jar', one);
    expect(await following('follower', `${url} --args "serve '$PORT; x'"`)).toContain(
      'http://follower.berth.test',
    );
    expect(await berth.page('follower', '/facts')).toContain('args=serve 5000; x\n');
    const [first] = await berth.containers('follower');

    expect(await berth.ok('ps:restart follower')).toMatch(/has not changed[\s\S]*v1 is live/);
    expect(await berth.containers('follower')).not.toEqual([first]);
    expect(bucket.downloads('/follower-1.0.jar')).toBe(1);
    expect(await berth.json('builds:list follower')).toHaveLength(1);

    bucket.put('/follower-1.0.jar', two);
    expect(await berth.ok('ps:restart follower')).toContain('v2 is live');
    expect(await berth.page('follower')).toBe('two');
    expect(await berth.json('releases follower')).toMatchObject([
      {
        number: 2,
        current: true,
        author: 'admin',
        source: { kind: 'artifact', sha256: digest(two), version: '1.0' },
      },
      { number: 1, current: false, source: { sha256: digest(one) } },
    ]);
    expect(await berth.json('artifact:report follower')).toMatchObject({ url, sha256: digest(two) });

    const asked = bucket.requests.length;
    await berth.ok('releases:rollback follower v1');
    await berth.ok('config:set follower A=1');
    await berth.ok('ps:restart --no-fetch follower');
    expect([await berth.page('follower'), bucket.requests.length]).toEqual(['one', asked]);
    await berth.ok('ps:restart follower');
    expect(await berth.page('follower')).toBe('two');

    await berth.ok('artifact:unset follower');
    bucket.put('/follower-1.0.jar', one);
    await berth.ok('ps:restart follower');
    expect(await berth.page('follower')).toBe('two');
    expect(await berth.refused('ps:rebuild follower')).toContain('cannot get again');
  });

  test('that is broken in any way fails the command, and the old release keeps serving', async () => {
    const good = serverJar('steady');
    const url = bucket.put('/steady.jar', good);
    await following('steady', url);
    const partly = (headers) => (_request, response) =>
      response.writeHead(200, headers).write(good.subarray(0, 900), () => response.socket.end());
    const faults = [
      [undefined, 'answered 404'],
      [(_request, response) => response.writeHead(503).end(), 'answered 503'],
      ['<!DOCTYPE html><title>Sign in</title>', 'is an HTML or XML page, not a jar'],
      ['', 'is an empty file'],
      [zipOf(manifest()), 'has no Main-Class'],
      [partly({ 'content-length': good.length }), 'was cut off'],
      [good.subarray(0, 900), 'is not a whole jar'],
      [partly({ 'content-length': 2 ** 31 }), 'over the limit of 1 GiB'],
      [redirectTo('/steady.jar'), 'redirects more than 10 times'],
      [(request) => request.socket.destroy(), 'Cannot reach'],
      [serverJar('broken', { 'exit.txt': '7' }), 'exited with code 7'],
    ];
    for (const [content, message] of faults) {
      bucket.put('/steady.jar', content);
      expect(await berth.refused('ps:restart steady')).toMatch(
        new RegExp(`${message}[^]*v1 is still serving.*--no-fetch`),
      );
      expect(await berth.page('steady')).toBe('steady');
    }
    expect(await berth.refused(`artifact:set steady ${bucket.url}/absent.jar`)).toContain('answered 404');
    expect(await berth.ok('artifact:report steady --artifact-url')).toBe(url);
  });

  test('is not asked for after a crash or when the daemon starts', async () => {
    await following('crashing', bucket.put('/crashing.jar', serverJar('before')));
    bucket.put('/crashing.jar', serverJar('after'));
    const asked = bucket.requests.length;
    await berth.stop('SIGKILL');
    await removeContainers(...(await berth.containers('crashing')));
    await berth.start([], trust);
    expect(await eventually(() => berth.page('crashing'))).toBe('before');
    expect(bucket.requests.length).toBe(asked);
    await berth.ok('ps:restart crashing');
    expect(await berth.page('crashing')).toBe('after');
  });

  test('keeps its credentials and signature from other hosts, the log and every report', async () => {
    const [releases, storage] = await Promise.all([FileServer.start({ tls }), FileServer.start({ tls })]);
    releases.admits = ({ headers }) =>
      headers.authorization === basic('ci', 'hunter2pass') && headers['x-key'] === 'keyed-value';
    releases.put(
      '/v1.0/app.jar',
      redirectTo(`${storage.put('/blob/1', serverJar('private'))}?signature=second-secret`),
    );
    const url = `${releases.put('/latest', redirectTo('/v1.0/app.jar'))}?signature=first-secret`;
    await berth.ok('apps:create guarded');
    const printed = [
      await berth.refused(`artifact:set guarded ${url}`),
      await berth.refused(`artifact:set ${url} guarded`),
    ];
    expect(printed[1]).toContain('The app comes first');
    expect(await berth.refused('ps:rebuild guarded')).toContain('send it again');
    expect(printed[0]).toContain('answered 401');
    printed.push(
      await berth.ok(`artifact:set guarded ${url} --user ci --password - --header X-Key:keyed-value`, {
        input: 'hunter2pass\r\n',
      }),
    );
    expect(await berth.page('guarded')).toBe('private');

    printed.push(await berth.ok('ps:restart guarded'));
    expect(storage.downloads('/blob/1')).toBe(1);
    expect(JSON.stringify(storage.requests.map(({ headers }) => headers))).not.toMatch(
      /authorization|x-key|secret/,
    );

    releases.put('/latest', redirectTo(bucket.put('/plain.jar', serverJar('downgraded'))));
    printed.push(await berth.refused('ps:restart guarded'));
    expect(printed.at(-1)).toContain('not HTTPS');
    for (const command of ['artifact:report', 'releases', 'builds:list', 'builds:output', 'apps:report'])
      printed.push(await berth.ok(`${command} guarded`));
    expect(printed.join() + berth.log).not.toMatch(/hunter2|keyed-value|-secret/);
    for (const server of [releases, storage]) server.close();
  });

  test('has to match its checksum, given as digits or as a file beside it', async () => {
    const [one, two] = [serverJar('one'), serverJar('two')];
    const url = bucket.put('/summed.jar', one);
    await following('summed', `${url} --checksum ${digest(one).toUpperCase()}`);
    bucket.put('/summed.jar', two);
    expect(await berth.refused('ps:restart summed')).toContain(`Received sha256:${digest(two)}`);

    const sums = bucket.put(
      '/SUMS',
      `${digest(one, 'sha512')}  other.jar\r\n${digest(two, 'sha512')} *summed.jar\r\n`,
    );
    await berth.ok(`artifact:set summed ${url} --checksum ${sums}`);
    expect(await berth.page('summed')).toBe('two');
  });

  test('is no longer followed after a push', async () => {
    await following('repushed', bucket.put('/repushed.jar', serverJar('fetched')));
    expect(await berth.ok('builder:plan repushed')).toMatch(/^FROM eclipse-temurin:21-jre\n/);
    const repo = await berth.repo('repushed', { 'app.jar': serverJar('pushed') });
    expect(await repo.pushed()).toContain('no longer follows');
    await berth.ok('ps:restart repushed');
    expect(await berth.page('repushed')).toBe('pushed');
  });
});

test('Maven coordinates follow the newest version or snapshot of a private repository', async () => {
  const maven = await FileServer.start();
  maven.admits = ({ headers }) => headers.authorization === 'Bearer maven-token';
  const home = '/repo/com/example/shop';
  const metadata = (inner) => `<?xml version="1.0"?><metadata><versioning>${inner}</versioning></metadata>`;
  const list = (...versions) =>
    maven.put(
      `${home}/maven-metadata.xml`,
      metadata(
        `<latest>1.9</latest><versions>${versions.map((each) => `<version>${each}</version>`).join('')}</versions>`,
      ),
    );
  const publish = (directory, version) => {
    const path = `${home}/${directory}/shop-${version}-standalone.jar`;
    maven.put(path, serverJar(version));
    maven.put(`${path}.sha1`, digest(serverJar(version), 'sha1'));
    return path;
  };
  const snapshot = (build) => {
    maven.put(
      `${home}/2.0-SNAPSHOT/maven-metadata.xml`,
      metadata(
        `<snapshot><timestamp>20260101.101010</timestamp><buildNumber>${build}</buildNumber></snapshot>`,
      ),
    );
    return publish('2.0-SNAPSHOT', `2.0-20260101.101010-${build}`);
  };
  const restarted = async () => {
    await berth.ok('ps:restart shop');
    return [await berth.page('shop'), await berth.ok('artifact:report shop --artifact-version')];
  };

  const path = publish('1.10', '1.10');
  list('1.10', '1.9');
  const flags = `--repository ${maven.url}/repo/ --token -`;
  await following('shop', `com.example:shop:LATEST:standalone ${flags}`, { input: 'maven-token' });
  expect(await restarted()).toEqual(['1.10', '1.10']);
  expect(maven.requests.filter((each) => each.path === path)).toHaveLength(1);

  list('1.10', '2.0-SNAPSHOT');
  snapshot(1);
  expect((await restarted())[0]).toBe('2.0-20260101.101010-1');
  maven.put(snapshot(2), serverJar('tampered'));
  expect(await berth.refused('ps:restart shop')).toContain('checksum does not match');
  snapshot(2);
  expect(await restarted()).toEqual(['2.0-20260101.101010-2', '2.0-20260101.101010-2']);

  await berth.ok(`artifact:set shop com.example:shop:RELEASE:standalone ${flags}`, { input: 'maven-token' });
  expect(await berth.page('shop')).toBe('1.10');
  maven.put(`${home}/maven-metadata.xml`, '<html><body>Log in</body></html>');
  expect(await berth.refused('ps:restart shop')).toContain('is not Maven metadata');
  maven.close();
});
