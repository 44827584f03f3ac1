import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Berth, claimPort, scratchDir } from '../../support/berth.ts';
import { importStandIn } from '../../support/engine.ts';
import { BRIDGE } from '../../support/mirror.ts';
import { run, succeed } from '../../support/processes.ts';
import { writeFiles } from '../../trial/generate.ts';

test('a Node dependency that compiles C++ as it installs gets a compiler', async () => {
  await importStandIn('node:24');
  const berth = await Berth.start();
  await berth.deployed('compiled', {
    'package.json': JSON.stringify({
      scripts: { start: 'node server.js' },
      dependencies: { native: 'file:native' },
    }),
    'native/package.json': JSON.stringify({
      name: 'native',
      version: '1.0.0',
      scripts: { install: 'g++ -o answer answer.cc' },
    }),
    'native/answer.cc': '#include <cstdio>\nint main() { std::printf("%d", 6 * 7); }',
    'server.js': `const answer = require('child_process').execFileSync(require.resolve('native/answer'));
      require('http').createServer((_, response) => response.end(answer)).listen(process.env.PORT);`,
  });
  expect(await berth.page('compiled')).toBe('42');
  await berth.dispose();
});

test('a locked addon is compiled on the full image, and runs on the slim one with the library that it links', async () => {
  await importStandIn('node:24');
  const directory = scratchDir();
  const install = 'g++ -shared -fPIC -fopenmp -I/usr/local/include/node -o addon.node addon.cc';
  writeFiles(directory, {
    'package/package.json': { name: 'addon', version: '1.0.0', main: 'addon.node', scripts: { install } },
    'package/addon.cc': `#include <node_api.h>
      #include <omp.h>
      NAPI_MODULE_INIT() { napi_value answer; napi_create_int32(env, 42 + omp_get_thread_num(), &answer); return answer; }`,
  });
  await succeed(run('tar', ['-czf', 'addon.tgz', 'package'], { cwd: directory }));
  const port = claimPort();
  const server = createServer((_, response) => response.end(readFileSync(join(directory, 'addon.tgz'))));
  await once(server.listen(port, BRIDGE), 'listening');
  onTestFinished(() => void server.close());
  const resolved = `http://${BRIDGE}:${port}/addon.tgz`;
  const manifest = { scripts: { start: 'node server.js' }, dependencies: { addon: resolved } };
  const packages = {
    '': manifest,
    'node_modules/addon': { version: '1.0.0', resolved, hasInstallScript: true },
  };
  const serving = (word) => ({
    'server.js': `require('http').createServer((_, response) => response.end('${word} ' + require('addon'))).listen(process.env.PORT);`,
  });

  const berth = await Berth.start();
  const repo = await berth.deployed('addon', {
    'package.json': JSON.stringify(manifest),
    'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages }),
    ...serving('one'),
  });
  expect(await berth.page('addon')).toBe('one 42');
  expect(await berth.ok("run addon 'command -v g++ || echo none'")).toBe('none');
  expect(await repo.pushed(serving('two'))).toMatch(/RUN npm ci.*\n.*\(cached\)/);
  expect(await berth.page('addon')).toBe('two 42');
  await berth.dispose();
});

test("node_modules/.cache is kept between pushes, without TypeScript's record of what it wrote", async () => {
  const berth = await Berth.start();
  const look = 'cd node_*/.cache && echo found: $(ls | grep kept) && touch kept kept.tsbuildinfo';
  const repo = await berth.deployed('cached', {
    'package.json': JSON.stringify({ scripts: { start: 'node server.js', build: look } }),
    'server.js': "require('http').createServer((_, response) => response.end()).listen(process.env.PORT);",
  });
  expect(await repo.pushed({ 'other.txt': 'new' })).toMatch(/found: kept *\n/);
  await berth.dispose();
});
