// What apps from Heroku and from frameworks' tutorials count on, with the real toolchains.
import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { preparedApp } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { importStandIn } from '../../support/engine.ts';
import { MIRROR } from '../../support/mirror.ts';
import { succeed } from '../../support/processes.ts';

vi.setConfig({ testTimeout: 400_000, hookTimeout: 400_000 });

let berth;
beforeAll(async () => {
  const images = ['python:3.13-slim', 'ruby:3.3', 'php:8.4-apache', 'clojure:temurin-21-lein', 'postgres:17'];
  for (const image of images) await importStandIn(image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

async function repoOf(app, { files = {}, config }, more) {
  await berth.ok(`apps:create ${app}`);
  if (config.length > 0) await succeed(berth.local(['config:set', app, ...config]));
  return berth.repo(app, { ...files, ...more });
}
const fromMirror = (name) => ({ config: [`NPM_CONFIG_REGISTRY=${MIRROR}/${name}/`] });

test("Django gets Heroku's build steps, its static files, whole uploads and concurrent requests", async () => {
  const django = preparedApp('python', 'django');
  const settings = String(django.files['mysite/settings.py']).replace(
    /^STATIC_ROOT.*/m,
    'if SECRET_KEY:\n    $&',
  );
  const repo = await repoOf('habit-django', django, {
    'mysite/settings.py': settings,
    'mysite/urls.py': `${django.files['mysite/urls.py']}
import threading
meeting = threading.Barrier(2, timeout=20)
urlpatterns += [
    path("size", lambda request: HttpResponse(len(request.body))),
    path("meet", lambda request: HttpResponse(meeting.wait())),
]`,
    'package.json': JSON.stringify({ scripts: { build: 'node -p "6 * 7" > assets/built.txt' } }),
    'bin/post_compile': '#!/usr/bin/env bash\r\npython -c "print(7)" > staticfiles/hook.txt\r\n',
  });
  await berth.ok('resource:limit habit-django --memory 300m');
  await repo.pushed();
  const page = (path) => berth.page('habit-django', path);
  expect([await page('/static/built.txt'), await page('/static/hook.txt')]).toEqual(['42', '7']);
  expect((await berth.get('habit-django', '/static/../mysite/settings.py')).status).toBeGreaterThanOrEqual(
    400,
  );
  expect((await Promise.all([page('/meet'), page('/meet')])).sort()).toEqual(['0', '1']);

  // More slow clients than gunicorn has threads.
  const target = { host: '127.0.0.1', port: berth.httpPort, path: '/size', method: 'POST', agent: false };
  const uploads = Array.from({ length: 20 }, () =>
    request({ ...target, headers: { host: 'habit-django.berth.test' } }),
  );
  await Promise.all(uploads.map((upload) => new Promise((sent) => upload.write('x'.repeat(200_000), sent))));
  expect(await page('/')).toBe('hello from django');
  for (const upload of uploads)
    expect(await text((await once(upload.end('x'), 'response'))[0])).toBe('200001');

  const generated = 'DEBUG = True\nMIDDLEWARE = ["django.middleware.common.CommonMiddleware"]';
  const fresh = { 'mysite/settings.py': `${settings.replace('["*"]', '[]')}\n${generated}` };
  expect(await repo.pushed(fresh)).toMatch(
    /Application deployed:[\s\S]*answers 400[\s\S]*Add habit-django.berth.test to ALLOWED_HOSTS/,
  );
});

test('a Procfile alone names Python', async () => {
  await berth.deployed('habit-script', {
    Procfile: 'web: python3 web.py',
    'web.py': `import os, http.server as h\nh.HTTPServer((os.environ.get("HOST", "localhost"), int(os.environ["PORT"])), h.SimpleHTTPRequestHandler).serve_forever()`,
  });
  expect(await berth.page('habit-script', '/Procfile')).toBe('web: python3 web.py');
});

test('a plain `ruby app.rb` finds its gems', async () => {
  const repo = await repoOf('habit-ruby', preparedApp('ruby', 'ruby'), {
    Procfile: 'web: ruby app.rb',
    'app.rb': `require "webrick"
server = WEBrick::HTTPServer.new(Port: ENV["PORT"])
server.mount_proc("/") { |_, response| response.body = "with gems" }
server.start`,
  });
  await repo.pushed();
  expect(await berth.page('habit-ruby')).toBe('with gems');
});

test("an app laid out as Laravel's gets one key for good, and its link under Laravel's names", async () => {
  const repo = await berth.repo('habit-laravel', {
    artisan: '<?php',
    'public/index.php':
      "<?php echo json_encode([getenv('APP_KEY'), getenv('DB_CONNECTION'), getenv('DB_URL')]);",
  });
  const output = await repo.pushed();
  const seen = async () => JSON.parse(await berth.page('habit-laravel'));
  const [key] = await seen();
  expect(Buffer.from(key.replace(/^base64:/, ''), 'base64')).toHaveLength(32);
  expect([output.includes('Generated APP_KEY'), output.includes(key.slice(7))]).toEqual([true, false]);

  await berth.ok('postgres:create habit');
  await berth.ok('postgres:link habit habit-laravel');
  expect(await repo.pushed({ 'notes.txt': '' })).not.toContain('Generated');
  expect(await seen()).toEqual([key, 'pgsql', (await berth.json('postgres:info habit')).dsn]);
});

test('`lein run` starts the uberjar', async () => {
  const repo = await repoOf('habit-lein', preparedApp('jvm', 'leiningen'), { Procfile: 'web: lein run' });
  expect(await repo.pushed()).toContain('the uberjar runs in place of "lein run"');
  expect(await berth.page('habit-lein')).toBe('hello from leiningen');
});

const VERSION_SERVER =
  "require('http').createServer(function (_, response) { response.end(process.version); }).listen(process.env.PORT);";

test.each([
  [
    'old-node',
    'runtimes',
    {
      'package.json': { engines: { node: '4.0.0' }, scripts: { start: 'node index.js' } },
      'index.js': VERSION_SERVER,
      Procfile: 'web: npm start',
    },
    /^v4\.0\.0$/,
  ],
  [
    'deno',
    'runtimes',
    { 'deno.json': {}, 'main.ts': 'Deno.serve(() => new Response(Deno.version.deno));' },
    /^2\./,
  ],
  [
    'bun',
    'node',
    {
      'package.json': { scripts: { start: 'bun index.ts' } },
      'index.ts': 'Bun.serve({ fetch: () => new Response(Bun.version) });',
    },
    /^1\./,
  ],
])("%s comes from npm's registry", async (name, mirror, files, version) => {
  const texts = Object.entries(files).map(([path, content]) => [
    path,
    typeof content === 'string' ? content : JSON.stringify(content),
  ]);
  await (await repoOf(`habit-${name}`, fromMirror(mirror), Object.fromEntries(texts))).pushed();
  expect(await berth.page(`habit-${name}`)).toMatch(version);
});
