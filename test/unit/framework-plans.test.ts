import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseVerdict } from '../../src/build/site/built-output.ts';
import { systemPackageName } from '../../src/model/names.ts';
import { plan, savedForms } from '../support/plans.ts';
import { forAll, madeOf } from '../support/property.ts';

const SITE = 'a site';
const node = (packages, scripts, files = {}, settings = {}) => {
  const dependencies = Object.fromEntries(
    packages.split(' ').map((spec) => [...spec.split(/(?<=.)@/), '9'].slice(0, 2)),
  );
  return plan({ 'package.json': { dependencies, scripts }, 'package-lock.json': '{}', ...files }, settings);
};
const startOf = ({ web }) => web?.replace(/^export .*?; /, '') ?? SITE;

describe('Node', () => {
  const NEXT = { build: 'next build', start: 'next start' };
  const ROUTER = { build: 'react-router build', start: 'react-router-serve ./build/server/index.js' };
  const svelte = (adapter) => ({ 'svelte.config.js': `import adapter from '@sveltejs/adapter-${adapter}';` });

  test.each([
    ['next', NEXT, {}, 'next start'],
    ['next', NEXT, { 'next.config.ts': "export default { output: 'export' }" }, SITE],
    ['next', NEXT, { 'next.config.js': "// output: 'export'\n/*\n * output: 'export'\n */" }, 'next start'],
    ['next', { ...NEXT, start: 'next dev' }, {}, 'next start'],
    ['next', { ...NEXT, start: 'node custom.js' }, {}, 'node custom.js'],
    ['nuxt@4', { build: 'nuxi build' }, {}, 'node .output/server/index.mjs'],
    ['nuxt@4', { build: 'nuxt generate' }, {}, SITE],
    ['@sveltejs/kit @sveltejs/adapter-auto@^7.0.0', { build: 'vite build' }, svelte('auto'), 'node build'],
    ['@sveltejs/kit @sveltejs/adapter-auto', { build: 'vite build' }, svelte('static'), SITE],
    ['astro', { build: 'astro build', start: 'astro dev' }, {}, SITE],
    [
      'astro',
      { build: 'astro build' },
      { 'astro.config.mjs': "'@astrojs/node'; adapter: node()" },
      'node dist/server/entry.mjs',
    ],
    ['@react-router/dev', ROUTER, {}, ROUTER.start],
    ['@react-router/dev', ROUTER, { 'react-router.config.ts': '{ ssr: false }' }, SITE],
    [
      '@angular/cli',
      { build: 'ng build', start: 'ng serve' },
      { 'angular.json': '"outputMode": "server"' },
      'node dist/*/server/server.mjs',
    ],
    [
      '@remix-run/dev @remix-run/serve vite',
      { build: 'remix vite:build' },
      {},
      'remix-serve build/server/index.js',
    ],
    ['gatsby', { build: 'gatsby build', start: 'gatsby develop' }, {}, SITE],
    ['vitepress', { build: 'vitepress build docs' }, {}, SITE],
    ['@11ty/eleventy', { start: 'eleventy --serve' }, {}, SITE],
    [
      '@11ty/eleventy',
      { build: 'eleventy', start: 'npm run dev', dev: 'npx @11ty/eleventy --quiet --serve' },
      {},
      SITE,
    ],
    ['vite', { build: 'vite build', start: 'npm run build && cross-env A=1 vite preview' }, {}, SITE],
    [
      'react-scripts',
      { build: 'react-scripts build', start: 'react-scripts start' },
      { Procfile: 'web: npm start' },
      SITE,
    ],
    ['nodemon', { start: 'nodemon app.js' }, {}, 'node app.js'],
    ['hono', { start: 'tsx watch src/index.ts' }, {}, 'tsx src/index.ts'],
    ['@types/bun', { build: 'tsc --noEmit' }, { 'index.ts': '' }, 'bun index.ts'],
    ['typescript', { build: 'tsc --noEmit' }, { 'index.ts': '' }, 'node index.ts'],
    ['typescript', { build: 'tsc' }, { 'index.ts': 'app.listen(1)' }, SITE],
  ])('%s with %j and %j runs %s', async (packages, scripts, files, start) => {
    const made = await node(packages, scripts, files);
    expect([startOf(made), made.judgesOutput ?? false]).toEqual([start, start === SITE]);
  });

  test.each([
    ['@sveltejs/kit @sveltejs/adapter-auto@^2.0.0', svelte('auto'), 'adapter:node'],
    ['@sveltejs/kit', svelte('vercel'), 'adapter:node'],
    ['astro', { 'astro.config.mjs': "output: 'server', adapter: vercel()" }, 'astro add node'],
  ])('%s with %j is refused before the build, with its cure', async (packages, files, cure) => {
    await expect(node(packages, { build: 'x' }, files)).rejects.toMatchObject({
      details: { advice: expect.stringContaining(cure) },
    });
  });

  test('a development server that nothing can replace is named', async () => {
    expect((await node('webpack', { start: 'webpack serve' })).warnings).toEqual([
      expect.stringContaining('is a development server'),
    ]);
  });

  test("a row's caches are mounts, unless the build may delete them", async () => {
    const mount = 'target=/app/.next/cache';
    expect((await node('next', NEXT)).dockerfile).toContain(mount);
    const built = async (build) => (await node('webpack', { build, start: 'node server.js' })).dockerfile;
    expect(await built('tsc && webpack')).toContain('target=/app/node_modules/.cache');
    expect(await built('npm ci && webpack')).not.toContain('node_modules/.cache');
    expect((await node('next', { ...NEXT, build: 'rm -rf .next && next build' })).dockerfile).not.toContain(
      mount,
    );
  });

  test('a tool that a script calls is installed, and Prisma 7 gets its client', async () => {
    expect((await node('hono', { start: 'bun index.ts' })).dockerfile).toContain(' bun@1');
    expect((await node('hono', { start: 'node bundle.js' })).dockerfile).not.toContain(' bun@1');
    const schema = { 'prisma/schema.prisma': '', 'prisma/migrations/1/migration.sql': '' };
    expect(await node('prisma@^7', { start: 'x' }, schema)).toMatchObject({
      dockerfile: expect.stringContaining('npx prisma generate'),
      warnings: [expect.stringContaining('migrate deploy')],
    });
  });

  test("a monorepo's only app is found, and several are named", async () => {
    const files = {
      'package.json': { workspaces: ['*'], scripts: { build: 'turbo run build' } },
      'ui/package.json': { scripts: { build: 'tsc' } },
      'web/package.json': { scripts: { start: 'node web.js' } },
    };
    expect(await plan(files)).toMatchObject({
      web: expect.stringMatching(/node web.js$/),
      summary: expect.stringContaining('web/, the only app'),
    });
    await expect(plan({ ...files, 'api/package.json': files['web/package.json'] })).rejects.toThrow(
      'several apps: api/ and web/',
    );
  });

  test.each([
    ["listen(port, process.env.HOST ?? 'localhost')", {}, true],
    ["const site = process.env.HOST || 'shop.example.com'", {}, false],
    ['', { '.env': 'HOST=db.example.com' }, false],
  ])('with %j and %j, whether HOST is the address to listen on is %s', async (source, files, expected) => {
    expect((await node('a', {}, { 'server.js': source, ...files })).dockerfile.includes('HOST=0.0.0.0')).toBe(
      expected,
    );
  });
});

describe('a Procfile of workers', () => {
  const bot = { 'package.json': { scripts: { start: 'node bot.js' } } };

  test.each([
    [{ ...bot, Procfile: 'worker: node ./bot.js' }, {}, ['worker']],
    [{ ...bot, Procfile: 'worker: npm start' }, {}, ['worker']],
    [{ 'main.py': '', Procfile: 'worker: python3 -u main.py' }, {}, ['worker']],
    [{ ...bot, Procfile: 'worker: node jobs.js' }, {}, ['worker', 'web']],
    [{ ...bot, Procfile: 'worker: node bot.js' }, { live: { runsWeb: true } }, ['worker', 'web']],
  ])('%j with %j has %j', async (files, settings, types) => {
    expect([...(await plan(files, settings)).processes.keys()]).toEqual(types);
  });
});

test.each([
  [{ 'web.py': '', Procfile: 'web: python3 web.py' }, 'python'],
  [{ 'web.js': '', Procfile: 'web: node web.js' }, 'node'],
  [{ 'web.rb': '', Procfile: 'web: ruby web.rb' }, 'ruby'],
  [{ 'main.ts': 'Deno.serve(handler)' }, 'deno'],
  [{ 'deno.jsonc': '{ /* a */ "tasks": { "start": "deno run a.ts" }, }', 'package.json': {} }, 'deno'],
  [{ 'deno.json': { fmt: {} }, 'index.html': '' }, 'static'],
  [{ 'deno.json': {}, 'package.json': { scripts: { start: 'x' } } }, 'node'],
  [{ Staticfile: 'root: www', 'www/index.html': '' }, 'static'],
])('%j is built by %s', async (files, builder) => {
  expect((await plan(files)).builder).toBe(builder);
});

describe('Python', () => {
  const python = (files, requirements = '') => plan({ 'requirements.txt': requirements, ...files });
  const FLASK = { 'app.py': 'app = Flask(__name__)' };
  const django = (settings) => ({
    'manage.py': '',
    'a/settings.py': `WSGI_APPLICATION = 'a.wsgi.application'\n${settings}`,
  });

  test.each([
    [
      { 'streamlit_app.py': 'import streamlit as st' },
      /^exec streamlit run streamlit_app.py --server.port \$PORT/,
    ],
    [{ 'app.py': 'import streamlit', 'api/main.py': 'app = FastAPI()' }, /uvicorn .* api.main:app$/],
    [{ 'main.py': 'app, rt = fast_app()' }, /uvicorn .* main:app$/],
    [{ 'main.py': 'api = Starlette(routes=routes)' }, /uvicorn .* main:api$/],
    [{ 'app.py': 'app = Quart(__name__)' }, /uvicorn .* app:app$/],
    [{ 'app.py': 'app = Litestar([index])' }, /uvicorn .* app:app$/],
    [{ 'app.py': 'app = Dash()\nserver = app.server' }, /gunicorn .* 'app:server'$/],
    [{ 'app.py': 'import gradio as gr' }, /^GRADIO_SERVER_PORT=\$PORT exec python app.py$/],
    [
      { ...FLASK, Procfile: 'web: flask db upgrade && flask run --port $PORT' },
      /^flask db upgrade && exec gunicorn .* 'app:app'$/,
    ],
    [
      { ...django(''), Procfile: 'web: python manage.py runserver 0.0.0.0:$PORT' },
      /^exec gunicorn .* a.wsgi:application$/,
    ],
    [{ Procfile: 'web: uvicorn a:app --reload --port $PORT' }, /^uvicorn a:app --port \$PORT$/],
  ])('%j starts with %s', async (files, web) => {
    expect((await python(files)).web).toMatch(web);
  });

  test.each([
    [FLASK, 'threads'],
    [django(''), 'processes'],
    [django('SECRET_KEY = get_random_secret_key()'), 'threads'],
    [{ ...FLASK, Procfile: 'web: gunicorn -k gevent app:app' }, undefined],
    [{ ...FLASK, 'gunicorn.conf.py': 'workers = 1' }, undefined],
  ])('%j takes concurrent requests with %s', async (files, concurrency) => {
    expect((await python(files)).traits.concurrency).toBe(concurrency);
  });

  test.each([
    ['import sqlalchemy', 'psycopg2-binary', 'postgresql+psycopg2'],
    ['from sqlmodel import x', 'psycopg[binary]', 'postgresql+psycopg'],
    ['import sqlalchemy\npsycopg2.connect(url)', 'psycopg2', 'postgresql'],
    ['import sqlalchemy\nurl.replace("postgres://", "postgresql+asyncpg://")', 'asyncpg', undefined],
    ['import psycopg2', 'sqlalchemy\npsycopg2', undefined],
  ])('%j with %j gets a link as %s', async (source, requirements, scheme) => {
    expect((await python({ 'app.py': source }, requirements)).traits.postgresScheme).toBe(scheme);
  });
});

test('Rust from before Debian 12 runs beside the OpenSSL that it was built with', async () => {
  const crate = (version) => ({
    'Cargo.toml': `[package]\nname = "a"\nrust-version = "${version}"`,
    'Cargo.lock': 'name = "openssl-sys"',
    'src/main.rs': '',
  });
  expect((await plan(crate('1.71'))).images).toEqual(['rust:1.71', 'rust:1.71']);
  expect((await plan(crate('1.72'))).images).toEqual(['rust:1.72', 'debian:trixie-slim']);
});

test("Ruby's lock file pins what the Gemfile leaves open, and Rails gets a secret unless it has a key", async () => {
  const rails = {
    Gemfile: 'ruby "~> 3.2"',
    'Gemfile.lock': 'RUBY VERSION\n   ruby 3.2.4p1\n',
    'config/application.rb': '',
    'bin/rails': '',
  };
  expect(await plan(rails)).toMatchObject({
    images: ['ruby:3.2.4'],
    traits: { secret: { key: 'SECRET_KEY_BASE' } },
  });
  expect((await plan({ ...rails, 'config/master.key': '' })).traits).toEqual({});
});

describe("other platforms' files", () => {
  const APP = { 'app.py': '' };
  const installs = ({ dockerfile }) =>
    [...dockerfile.matchAll(/Use-Pty=0 \\\n +(.*) &&/g)].map(([, names]) => names);

  test('an Aptfile and app.json install packages in every Debian stage, however they are saved', async () => {
    const json = { 'app.json': { berth: { packages: ['libvips42'] } } };
    for (const Aptfile of savedForms('# video\n FFmpeg  # why\ng++ curl\n'))
      expect(installs(await plan({ ...APP, ...json, Aptfile }))).toEqual(['curl ffmpeg g++ libvips42']);
    expect(installs(await plan({ 'main.go': 'package main', ...json }))).toHaveLength(2);
    expect(installs(await plan({ 'package.json': { scripts: { build: 'x' } }, ...json }))).toHaveLength(1);
  });

  test.each(['-o=x', 'curl;id', 'curl-', '$(id)', 'lib*'])('%j is no package', async (name) => {
    await expect(plan({ ...APP, Aptfile: name })).rejects.toThrow('not the name of a Debian package');
    await expect(plan({ ...APP, 'app.json': { berth: { packages: [name] } } })).rejects.toThrow(
      'packages[0]',
    );
  });

  test('a package name is one plain word, and a plain word is a package name', () => {
    forAll(madeOf('a', '1', '-', '+', '=', ':', ' ', '\n', '$', ';', "'", '.'), (text) => {
      expect(systemPackageName(text) ?? 'aa').toMatch(/^[a-z\d][\w+.:=~-]*[\w+]$/);
    });
    forAll(fc.stringMatching(/^[a-z]{2,20}(-[a-z0-9]{1,9})?$/), (name) => {
      expect(systemPackageName(name.toUpperCase())).toBe(name);
    });
  });

  test.each([
    [
      { ...APP, Aptfile: ':repo:deb https://user:secret@example.com a b' },
      /^Aptfile names a repository(?!.*secret)/,
    ],
    [{ Dockerfile: 'FROM x', Aptfile: 'curl' }, /^Aptfile is not used/],
    [{ Dockerfile: 'FROM x', 'nginx.conf.sigil': '' }, /^nginx.conf.sigil is not used/],
    [{ ...APP, '.buildpacks': 'heroku/python' }, /^.buildpacks is not used/],
    [{ ...APP, '.profile.d/a.sh': '' }, /^.profile.d\/ is not used/],
    [
      { 'package.json': { scripts: { start: 'x' } }, 'bin/post_compile': '' },
      /^bin\/post_compile is not used/,
    ],
    [{ 'package.json': { scripts: { start: 'x', 'heroku-prebuild': 'y' } } }, /heroku-prebuild is not run/],
    [{ 'index.html': '', Staticfile: 'force_https: true' }, /"force_https" in the Staticfile is not used/],
  ])('%j is named', async (files, warning) => {
    expect((await plan(files)).warnings).toEqual([expect.stringMatching(warning)]);
  });

  test('a Staticfile chooses the root and the mode, however it is saved, and the setting beats it', async () => {
    for (const Staticfile of savedForms(' Root : "./www/" \npushstate: Enabled # why\n')) {
      const files = { Staticfile, 'www/index.html': '', 'index.html': '' };
      expect((await plan(files)).summary).toBe('as a static site (www/index.html), in single-page mode');
      expect((await plan(files, { siteMode: 'pages' })).summary).toBe('as a static site (www/index.html)');
    }
    for (const Staticfile of ['root: ../up', 'root: a b', 'root: absent', 'pushstate: maybe'])
      await expect(plan({ Staticfile, 'index.html': '' })).rejects.toThrow("The Staticfile's");
  });
});

test("a build's verdict names only a plain path", () => {
  expect(parseVerdict('server dist/server/entry.mjs\n')).toEqual({ server: 'dist/server/entry.mjs' });
  expect(['server a; rm b\n', 'server ../a.js\n', 'other\n'].map(parseVerdict)).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
});
