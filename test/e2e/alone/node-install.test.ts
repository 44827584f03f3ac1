// Alone, since the second build has missed its cache on Docker 20.10 while other tests built on the same engine.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { answering } from '../../support/apps.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { docker, PROJECT } from '../../support/engine.ts';
import { run, succeed } from '../../support/processes.ts';

let berth;
beforeAll(async () => {
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

let registry;
let dependency;
let npmrc;

// The project's own copy of `ms` is served as a registry would serve it, on the address that builds can reach.
beforeAll(async () => {
  const into = scratchDir();
  const packing = ['pack', '--json', '--ignore-scripts', '--offline', join(PROJECT, 'node_modules/ms')];
  [dependency] = Object.values(JSON.parse(await succeed(run('npm', packing, { cwd: into }))));
  const { version, integrity, filename } = dependency;
  const gateway = await docker(
    'network',
    'inspect',
    'bridge',
    '--format',
    '{{(index .IPAM.Config 0).Subnet}}',
  );
  registry = createServer((request, response) => {
    const dist = { integrity, tarball: `http://${request.headers.host}/${filename}` };
    const packument = {
      name: 'ms',
      'dist-tags': { latest: version },
      versions: { [version]: { name: 'ms', version, dist } },
    };
    response.end(request.url === '/ms' ? JSON.stringify(packument) : readFileSync(join(into, filename)));
  }).listen(0, gateway.replace(/0\/\d+$/, '1'));
  await once(registry, 'listening');
  npmrc = `registry=http://${registry.address().address}:${registry.address().port}/\n`;
});
afterAll(() => registry.close());

test('installs dependencies, builds, runs unprivileged, and keeps the install for a source change', async () => {
  const dependencies = { ms: dependency.version };
  const scripts = { start: 'node server.js', build: 'echo built > built.txt' };
  const packages = {
    '': { dependencies },
    'node_modules/ms': { version: dependency.version, integrity: dependency.integrity },
  };
  const facts =
    "[require('ms')('2s'), process.getuid(), process.env.NODE_ENV, process.env.npm_package_version, process.version.slice(0, 3), require('fs').readFileSync('built.txt')]";
  const repo = await berth.repo('noded', {
    'package.json': `\ufeff${JSON.stringify({ name: 'noded', version: '1.2.3', scripts, dependencies })}\r\n`,
    'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages }),
    '.npmrc': npmrc,
    'node_modules/ms/index.js': 'throw new Error("the committed copy was used")',
    'server.js': answering(facts),
  });
  const first = await repo.push();
  expect(first.output).toMatch(/Building with Node 24 \(the default\)[\s\S]*added 1 package/);
  expect(await berth.page('noded')).toBe('2000,1000,production,1.2.3,v24,built');

  await repo.commit({ 'server.js': answering("require('ms')('3s')") });
  expect((await repo.push()).output).not.toContain('added 1 package');
  expect(await berth.page('noded')).toBe('3000');

  await repo.commit({ 'package-lock.json': JSON.stringify({ lockfileVersion: 3, packages: { '': {} } }) });
  expect((await repo.push()).output).toContain('Run "npm install", commit it');
});
