// What a visitor gets from an app that has just been pushed, through each proxy.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { script } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { run, succeed } from '../../support/processes.ts';

/** `handler` is the body of a function of `request`, `response`, `url` and `host`. */
const answering = (handler) =>
  script(`require('http').createServer((request, response) => {
    const { url, headers: { host } } = request;
    const html = (page) => response.writeHead(200, { 'content-type': 'text/html' }).end(page);
    const redirect = (location, more) => response.writeHead(302, { location, ...more }).end();
    ${handler}
  }).listen(process.env.PORT);`);

describe.each(PROXIES)('%s', (proxy) => {
  let berth;
  beforeAll(async () => {
    berth = await Berth.start([], { proxy });
  });
  afterAll(() => berth.dispose());

  describe('the end of a push', () => {
    const app = `visited-${proxy}`;
    let repo;
    beforeAll(async () => {
      repo = await berth.repo(app);
    });
    const warningsFor = async (handler) =>
      (
        (await repo.pushed(answering(handler))).split('Application deployed:')[1].match(/(?<= ! {5}).*\S/g) ??
        []
      ).join('\n');

    test.each([
      [
        'a 400',
        "response.writeHead(400).end('DisallowedHost')",
        /answers 400.*\nAdd visited-\w+.berth.test to ALLOWED_HOSTS/,
      ],
      ['a loop', "redirect(url === '/' ? '/a' : '/')", /redirects in a circle/],
      ['HTTPS with no certificate', "redirect('https://' + host)", /has no certificate.*\n.*letsencrypt:set/],
      [
        'missing assets',
        `url === '/' ? redirect('/in/') : url === '/in/' ? html('<script src=ok.js></script><LINK rel=stylesheet href="/a.css?v=1"><script src=/page.js></script>')
          : url === '/in/ok.js' ? response.end() : url === '/page.js' ? html('<p>') : response.writeHead(404).end()`,
        /^The page names "\/a.css", "\/page.js", which the app does not serve/,
      ],
      ["an API's 401", 'response.writeHead(401).end()', /^$/],
      [
        'a cookie that ends a loop, and assets elsewhere or in a comment',
        `request.headers.cookie ? html('<script src="//cdn.example.test/a.js"></script><!-- <script src="/b.js"></script> -->') : redirect('/', { 'set-cookie': 'a=1' })`,
        /^$/,
      ],
      [
        'a page that never ends',
        "response.writeHead(200, { 'content-type': 'text/html' }).write('<p>')",
        /^$/,
      ],
    ])('after %s is as it should be', async (_name, handler, expected) => {
      expect(await warningsFor(handler)).toMatch(expected);
    });

    test('goes by HTTPS once there is a certificate', async () => {
      const { bundle } = await (await makeAuthority(scratchDir())).issue([`${app}.berth.test`]);
      await berth.ok(`certs:add ${app}`, { input: bundle });
      expect(await warningsFor(`html('<script src="http://' + host + '/a.js"></script>')`)).toMatch(
        /browsers block.*\n.*X-Forwarded-Proto/,
      );
      expect(await warningsFor("redirect('https://' + host)")).toMatch(/in a circle.*\n.*X-Forwarded-Proto/);
    });
  });

  test('an app that sends early hints gets its page through, whether its source or its first answer shows that', async () => {
    const app = `hinting-${proxy}`;
    const page = async (path) => {
      await berth.ok('proxy:build-config');
      const options = ['--silent', '--max-time', '10', '--header', `Host: ${app}.berth.test`];
      return succeed(run('curl', [...options, `http://127.0.0.1:${berth.httpPort}${path}`]));
    };
    const hints = "({ link: '</a.css>; rel=preload; as=style' }); response.end(url)";
    const repo = await berth.deployed(
      app,
      answering(`if (url === '/later') response.writeEarlyHints${hints}`),
    );
    expect(await page('/later')).toBe('/later');
    await repo.pushed(answering(`response['writeEarly' + 'Hints']${hints}`));
    expect(await page('/first')).toBe('/first');
  });

  test('with proxy-request-buffering, an app gets each upload whole, with its length, and within the limit', async () => {
    const app = `spooled-${proxy}`;
    await berth.deployed(
      app,
      answering(`if (url === '/seen') return response.end(String(globalThis.seen ?? 0));
        if (request.method === 'POST') globalThis.seen = (globalThis.seen ?? 0) + 1;
        const hash = require('crypto').createHash('sha1');
        request.on('data', (data) => hash.update(data)).on('end', () => response.end(request.headers['content-length'] + ' ' + hash.digest('hex')));`),
    );
    await berth.ok(`nginx:set ${app} proxy-request-buffering on`);
    const body = randomBytes(3_000_000);
    const whole = (bytes) => `${bytes.length} ${createHash('sha1').update(bytes).digest('hex')}`;
    const begin = async (headers) => {
      const upload = request({
        port: berth.httpPort,
        host: '127.0.0.1',
        method: 'POST',
        agent: false,
        headers: { host: `${app}.berth.test`, ...headers },
      });
      await new Promise((sent) => upload.on('error', () => {}).write(body.subarray(0, 2_000_000), sent));
      return upload;
    };
    const uploads = [await begin({}), await begin({ 'content-length': body.length })];
    (await begin({})).destroy();
    await berth.ok(`ps:restart ${app}`);
    expect(await berth.page(app, '/seen')).toBe('0');
    for (const upload of uploads)
      expect(await text((await once(upload.end(body.subarray(2_000_000)), 'response'))[0])).toBe(whole(body));

    const chunked = (bytes) =>
      berth.get(app, '/', { method: 'POST', body: bytes, headers: { 'transfer-encoding': 'chunked' } });
    expect((await chunked(Buffer.from('small'))).body).toBe(whole(Buffer.from('small')));
    await berth.ok(`nginx:set ${app} client-max-body-size 1k`);
    expect((await chunked(body.subarray(0, 2000))).status).toBe(413);
    expect(await berth.page(app, '/seen')).toBe('3');
  });
});
