import { expect, test } from 'vitest';
import { hasOwnLayer, plan, savedForms } from '../support/plans.ts';

const node = (fields = {}, files = {}, settings = {}) =>
  plan({ 'package.json': { scripts: { start: 'node .' }, ...fields }, ...files }, settings);
const baseOf = async (...args) => (await node(...args)).images[0];

test.each([
  ['>=18', '24'],
  ['*', '24'],
  ['>=0.10', '24'],
  ['latest', '26'],
  ['^20 || ^22', '22'],
  ['20.x', '20'],
  ['~20.11.1', '20.11'],
  ['v22.11.0', '22.11.0'],
  ['>=25', '26'],
  ['16', '16'],
  ['LTS/Iron', '20'],
  ['lts/*', '26'],
  ['lts/-1', '24'],
  ['lts/lithium', '26'],
  ['lts/fermium', '14'],
  ['lts-jod', '22'],
])('%s is node:%s, from package.json or a version file', async (wanted, tag) => {
  const sources = [
    [{ engines: { node: wanted } }],
    ...savedForms(`# pinned\n ${wanted} \n`).map((text) => [{}, { '.nvmrc': text }]),
    [{}, { 'mise.toml': `[tools]\nnode = ["${wanted}"]` }],
  ];
  for (const source of sources) expect(await baseOf(...source)).toBe(`node:${tag}-slim`);
});

test('a script that calls Yarn gets it where the image has none', async () => {
  const scripts = { start: 'node .', build: 'yarn css && yarn js' };
  const files = { 'package-lock.json': '{}' };
  const dockerfileWith = async (others) => (await node({ scripts }, { ...files, ...others })).dockerfile;
  expect(await dockerfileWith({ '.nvmrc': '24' })).not.toContain('yarn@1');
  expect(await dockerfileWith({ '.nvmrc': '26' })).toContain('yarn@1');
  expect(await dockerfileWith({ 'composer.json': {}, 'index.php': '' })).toContain('yarn@1');
});

test.each([
  ['Python', { 'requirements.txt': '', Procfile: 'web: python app.py' }],
  ['Ruby', { Gemfile: '', 'config.ru': '' }],
  ['PHP', { 'composer.json': {}, 'index.php': '' }],
])('Node 26 brings libatomic into the image of a %s app', async (_, files) => {
  const dockerfileWith = async (version) =>
    (await plan({ ...files, 'package.json': { scripts: { build: 'vite build' } }, '.nvmrc': version }))
      .dockerfile;
  expect(await dockerfileWith('26')).toContain(
    'COPY --from=node:26-slim /usr/lib/*-linux-*/libatomic.so.1 /usr/lib/\n',
  );
  // The images of earlier versions lack the file.
  expect(await dockerfileWith('24')).not.toContain('libatomic');
});

test('a version that cannot be read is refused, not replaced', async () => {
  await expect(node({}, { '.node-version': 'banana' })).rejects.toThrow(
    '.node-version asks for Node "banana"',
  );
  await expect(node({}, { '.tool-versions': 'ruby 3\nnodejs system' })).rejects.toThrow(
    '.tool-versions asks',
  );
  await expect(node({}, { '.nvmrc': `2${' '.repeat(900_000)}x${'\r'.repeat(90_000)}` })).rejects.toThrow(
    '.nvmrc asks',
  );
  await expect(node({ engines: { node: 18 } })).rejects.toThrow('engines.node');
  await expect(node({ packageManager: 'deno@2' })).rejects.toThrow('packageManager');
});

test.each([
  [{}, { 'package-lock.json': '{}' }, 'and npm', 'npm ci'],
  [{}, { 'package-lock.json': '{}', 'yarn.lock': '' }, 'and npm', 'npm ci'],
  [
    { packageManager: 'yarn@1.22.22+sha512.ab' },
    { 'package-lock.json': '{}', 'yarn.lock': '' },
    'yarn 1.22.22',
    'yarn install --frozen-lockfile',
  ],
  [
    {},
    { 'pnpm-lock.yaml': "lockfileVersion: '6.0'" },
    'pnpm 8 (from pnpm-lock.yaml)',
    'pnpm install --frozen-lockfile',
  ],
  [{}, { 'pnpm-lock.yaml': 'lockfileVersion: 5.4' }, 'pnpm 7', 'pnpm@7'],
  [{ engines: { pnpm: '>=8' } }, { 'pnpm-lock.yaml': "lockfileVersion: '9.0'" }, 'pnpm 9', 'pnpm@9'],
  [
    {},
    { 'pnpm-lock.yaml': "lockfileVersion: '9.0'", 'pnpm-workspace.yaml': 'onlyBuiltDependencies: []' },
    'pnpm 10',
    'pnpm@10',
  ],
  [
    { engines: { pnpm: '>=11' } },
    { 'pnpm-lock.yaml': "lockfileVersion: '9.0'" },
    'pnpm 11 (from engines.pnpm)',
    'pnpm@11',
  ],
  [
    {},
    { 'pnpm-lock.yaml': "---\nlockfileVersion: '9.0'\n---\nlockfileVersion: '9.0'" },
    'pnpm 10',
    'pnpm@10',
  ],
  [{}, { 'yarn.lock': '__metadata:\n  version: 10' }, 'yarn 4 (', 'yarn install --immutable'],
  [{}, { 'yarn.lock': '__metadata:\n  version: 9' }, 'yarn 4.14', 'cli-dist@4.14'],
  [{}, { 'yarn.lock': '__metadata:\n  version: 8' }, 'yarn 4.13', 'cli-dist@4.13'],
  [{ engines: { yarn: '4.x' } }, { 'yarn.lock': '__metadata:\n  version: 8' }, 'yarn 4.13', 'cli-dist@4.13'],
  [
    { engines: { yarn: '4.9.2' } },
    { 'yarn.lock': '__metadata:\n  version: 8' },
    'yarn 4.9.2',
    'cli-dist@4.9.2',
  ],
  [{}, { 'yarn.lock': '__metadata:\n  version: 4\n  cacheKey: 7' }, 'yarn 2', 'cli-dist@2'],
  [{}, { 'yarn.lock': '__metadata:\n  version: 4' }, 'yarn 2', 'cli-dist@2'],
  [{}, { 'yarn.lock': '__metadata:\n  version: 4\n  cacheKey: 8' }, 'yarn 3.0', 'cli-dist@3.0'],
  [{ volta: { yarn: '1.22.19' } }, { 'yarn.lock': '' }, 'yarn 1.22.19 (from volta)', 'yarn install'],
  [{}, { 'bun.lockb': '' }, 'bun 1', 'bun install --frozen-lockfile'],
])('%j with %j installs with %s', async (fields, files, label, install) => {
  const made = await node(fields, files);
  expect(made.summary).toContain(label);
  expect(hasOwnLayer(made, install)).toBe(true);
});

test('gets compilers only when an install may need them', async () => {
  const dependencies = { a: '1' };
  const lock = (entry, name = 'a') => ({
    'package-lock.json': { lockfileVersion: 3, packages: { [`node_modules/${name}`]: entry } },
  });
  expect(await baseOf({ dependencies }, lock({}))).toBe('node:24-slim');
  const imagesOf = async (files, more = {}) => (await node({ dependencies, ...more }, files)).images;
  const [compiled, onlyToInstall] = [{ hasInstallScript: true }, ['node:24', 'node:24-slim']];
  expect(await imagesOf(lock(compiled, 'esbuild'))).toEqual(['node:24-slim']);
  expect(await imagesOf(lock(compiled))).toEqual(onlyToInstall);
  expect(await imagesOf(lock({ resolved: 'git+ssh://git@host/a.git' }))).toEqual(onlyToInstall);
  expect(await imagesOf({ 'yarn.lock': 'node-gyp-build@^4:' })).toEqual(onlyToInstall);
  expect(await imagesOf(lock(compiled, 'canvas'))).toEqual(['node:24']);
  expect(await imagesOf(lock({ ...compiled, peerDependencies: { canvas: '^3' } }))).toEqual(onlyToInstall);
  for (const prepare of ['nuxt prepare', "svelte-kit sync || echo ''"]) {
    const scripts = { prepare, start: 'node a.js' };
    const own = { 'package-lock.json': { lockfileVersion: 3, packages: { '': compiled } } };
    expect(await imagesOf(own, { scripts })).toEqual(['node:24-slim']);
    expect(await imagesOf(lock({}), { scripts })).toEqual(['node:24-slim']);
    expect(await imagesOf(lock({}, 'simple-git'), { scripts })).toEqual(['node:24']);
    expect(await imagesOf(lock(compiled), { scripts })).toEqual(['node:24']);
  }
  for (const build of ['echo $(git describe) >version', 'cd client && npm install']) {
    const scripts = { start: 'node server.js', build };
    expect(await imagesOf(lock(compiled, 'esbuild'), { scripts })).toEqual(['node:24']);
  }
  expect(await node({ dependencies })).toMatchObject({
    images: ['node:24'],
    warnings: [expect.stringContaining('no lock file')],
  });
});

test.each([
  [{ scripts: { start: 'x', prepare: 'husky' } }, true],
  [{ workspaces: [] }, true],
  [{ dependencies: { a: 'file:./a' } }, false],
  [{ scripts: { start: 'x', postinstall: 'y' } }, false],
])('with %j, whether the install has its own layer is %s', async (fields, expected) => {
  expect(hasOwnLayer(await node(fields), 'npm install')).toBe(expected);
});

test.each([
  [{}, {}, /; node \.$/],
  [{ scripts: { prestart: 'a', start: 'b' } }, {}, /^npm start$/],
  [{ packageManager: 'yarn@4.5.0' }, {}, /^yarn run start$/],
  [{ packageManager: 'yarn@4.5.0' }, { '.yarnrc.yml': 'nodeLinker: node-modules' }, /; node \.$/],
  [{ scripts: {}, main: 'lib/a b.js' }, { 'lib/a b.js': '' }, /; node 'lib\/a b.js'$/],
  [{ scripts: { build: 'next build' }, dependencies: { next: '15' } }, {}, /; next start$/],
  [{ scripts: { build: 'vite build', start: 'vite-node server.ts' } }, {}, /; vite-node/],
])('%j with %j starts with %s', async (fields, files, web) => {
  expect((await node(fields, files)).web).toMatch(web);
});

test.each([undefined, 'vite', 'vite preview --host', 'PORT=1 react-scripts start', 'ng serve'])(
  'a build with the start script %s is a static site',
  async (start) => {
    const made = await node({ scripts: { start, build: 'x' } });
    expect([made.images, made.web]).toEqual([['node:24-slim', 'nginx:stable-alpine'], undefined]);
  },
);

test('a package of a monorepo is installed at the root, and built after the packages that it uses', async () => {
  const built = (name, dependencies = {}) => ({ name, dependencies, scripts: { build: 'x', start: 'y' } });
  const files = {
    'package-lock.json': '{}',
    '.nvmrc': '22',
    'apps/web/package.json': built('web', { ui: '*' }),
    'libs/ui/package.json': built('ui', { core: '*' }),
    'libs/core/package.json': built('core', { ui: '*' }),
    'libs/unused/package.json': built('unused'),
    'apart/package.json': built('apart'),
    'apart/yarn.lock': '',
  };
  const made = await node({ workspaces: ['apps/*', 'libs/*'] }, files, { buildDir: 'apps/web' });
  expect(made).toMatchObject({ context: '', images: ['node:22-slim'] });
  expect(hasOwnLayer(made, 'npm ci')).toBe(true);
  expect(made.dockerfile.match(/(?<=cd )\S+/g)).toEqual(['libs/core/', 'libs/ui/', 'apps/web/']);
  expect((await node({ workspaces: [] }, files, { buildDir: 'apart' })).context).toBe('apart/');
  expect((await node({}, files, { buildDir: 'apps/web' })).context).toBe('apps/web/');
});

test.each([
  [{}, { '.nvmrc': '22' }, 'Node 22 (from .nvmrc; engines.node alone would give 24)'],
  [{}, { '.config/mise.toml': '[tools]\nnode = "20.11"' }, 'Node 20.11 (from .config/mise.toml;'],
  [{ volta: { node: '22.11.0' } }, {}, 'Node 22.11.0 (from volta.node;'],
  [{ devEngines: { runtime: { name: 'node', version: '^22' } } }, {}, 'Node 22 (from "^22" in devEngines;'],
  [{}, { '.npmrc': 'use-node-version=20.9.0' }, 'Node 20.9.0 (from .npmrc;'],
  [{}, { '.nvmrc': '16' }, 'Node 24 (from ">=18" in engines.node, which rules out the 16 in .nvmrc)'],
  [{}, { '.nvmrc': 'system' }, 'Node 24 (from ">=18" in engines.node)'],
])('beside a range, %j and %j give %s', async (fields, files, label) => {
  expect((await node({ engines: { node: '>=18' }, ...fields }, files)).summary).toContain(label);
});

test('a Node whose image cannot be used comes from npm, with a warning of its age', async () => {
  expect(await node({ engines: { node: '4.0.0' } })).toMatchObject({
    images: ['node:24-slim'],
    dockerfile: expect.stringContaining('@4.0.0'),
    warnings: [expect.stringContaining('years past')],
  });
  expect(await baseOf({ engines: { node: '8.x' } })).toBe('node:8-slim');
});
