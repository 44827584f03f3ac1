import { describe, expect, test } from 'vitest';
import { hasOwnLayer, plan, savedForms } from '../support/plans.ts';

const imageOf = async (files) => (await plan(files)).images[0];

describe('Python', () => {
  const APP = { 'app.py': '' };
  const project = (more) => `[project]\nname = "a"\n${more}`;

  test.each([
    [{}, '3.13'],
    [{ '.python-version': '3.10' }, '3.10'],
    [{ '.python-version': '3.12.4\n3.11' }, '3.12.4'],
    [{ 'runtime.txt': 'Python-3.9.18' }, '3.9.18'],
    [{ '.tool-versions': 'python 3.11.2' }, '3.11.2'],
    [{ Pipfile: '[requires]\npython_version = "3.12"' }, '3.12'],
    [{ 'pyproject.toml': project('requires-python = ">= 3.9, < 3.12"') }, '3.11'],
    [{ 'pyproject.toml': project('requires-python = "~=3.12.1"') }, '3.12'],
    [{ 'pyproject.toml': project('requires-python = "==3.10.*"') }, '3.10'],
    [{ 'pyproject.toml': project('requires-python = ">=3.15"') }, '3.15'],
    [{ 'pyproject.toml': project('requires-python = ">=3.9,!=3.13.*,!=3.14.*"') }, '3.12'],
    [{ 'pyproject.toml': '[tool.poetry.dependencies]\npython = "^3.11"' }, '3.13'],
  ])('%j is %s', async (files, tag) => {
    expect(await imageOf({ ...APP, ...files })).toBe(`python:${tag}-slim`);
  });

  test.each([
    { '.python-version': 'pypy3.10' },
    { 'runtime.txt': 'my-venv' },
    { 'mise.toml': '[tools]\npython = 3.10' },
  ])('%j is refused, not replaced', async (files) => {
    await expect(plan({ ...APP, ...files })).rejects.toThrow(/asks for Python|in quotes/);
  });

  test.each([
    [{ 'requirements.txt': '-r deps/base.txt', 'deps/base.txt': 'flask' }, 'pip install -r', true],
    [{ 'requirements.txt': '-e .' }, 'pip install -r', false],
    [{ 'requirements.txt': 'wheels/a-1.0-py3-none-any.whl' }, 'pip install -r', false],
    [{ 'requirements.txt': '', 'pyproject.toml': project(''), 'uv.lock': 'version = 1' }, '--locked', true],
    [{ 'pyproject.toml': project('dependencies = ["flask"]') }, 'uv sync', true],
    [{ 'pyproject.toml': project(''), 'uv.lock': 'source = { editable = "libs/a" }' }, 'uv sync', false],
    [{ 'pyproject.toml': project(''), 'poetry.lock': '#' }, 'poetry install', true],
    [{ Pipfile: '', 'Pipfile.lock': '' }, 'pipenv install --deploy', true],
  ])('%j installs with %s', async (files, install, ownLayer) => {
    expect(hasOwnLayer(await plan({ ...APP, ...files }), install)).toBe(ownLayer);
  });

  test('packages are known by their whole names, however the file is saved', async () => {
    for (const text of savedForms('# uses psycopg2\nPsycopg2_Binary==2.9\nGunicorn >= 23 # server\n')) {
      const made = await plan({ 'requirements.txt': text, 'app.py': 'app = Flask(__name__)' });
      expect([made.images, made.warnings]).toEqual([['python:3.13-slim'], []]);
    }
    expect(await imageOf({ ...APP, 'requirements.txt': 'psycopg2==2.9' })).toBe('python:3.13');
  });

  test.each([
    [{ 'main.py': 'print(1)', 'app.py': 'site = flask.Flask(__name__)' }, /gunicorn .* 'app:site'$/],
    [
      { 'shop/__init__.py': 'from flask import Flask\ndef create_app(config=None):' },
      /'shop:create_app\(\)'$/,
    ],
    [{ 'src/api/main.py': 'app: FastAPI = FastAPI(title="x")' }, /uvicorn .* api.main:app$/],
    [{ 'server.py': '# app = Flask(x)' }, /^exec python server.py$/],
    [
      {
        'requirements.txt': 'djangorestframework',
        'manage.py': '',
        'site/settings/base.py': "WSGI_APPLICATION = 'site.wsgi.app'",
      },
      /migrate --noinput && exec gunicorn .* site.wsgi:app$/,
    ],
  ])('%j starts with %s', async (files, web) => {
    expect((await plan({ 'requirements.txt': '', ...files })).web).toMatch(web);
  });
});

describe('Go', () => {
  const MAIN = 'package main';

  test.each([
    [{ 'go.mod': 'module a\n\ngo 1.22.3' }, '1.22'],
    [{ 'go.mod': 'module a\ngo 1.21\ntoolchain go1.23.1' }, '1.23'],
    [{ 'go.mod': 'module a\ngo 1.21', '.go-version': '1.24.2' }, '1.24.2'],
    [{}, '1.26'],
  ])('%j is %s', async (files, tag) => {
    expect(await imageOf({ 'main.go': MAIN, ...files })).toBe(`golang:${tag}`);
  });

  test('runs the root package, or the command that is clearly the server', async () => {
    const module = {
      'go.mod': 'module example.com/shop/v2',
      'cmd/migrate/main.go': MAIN,
      'gen.go': `//go:build ignore\n${MAIN}`,
    };
    expect((await plan({ ...module, 'shop.go': MAIN })).web).toBe('exec bin/shop');
    expect((await plan({ ...module, 'cmd/server/a.go': MAIN })).web).toBe('exec bin/server');
    await expect(plan({ ...module, 'cmd/other/a.go': MAIN })).rejects.toThrow('migrate, other');
    expect(await plan(module, { buildDir: 'cmd/migrate' })).toMatchObject({
      context: '',
      builder: 'go',
    });
  });
});

describe('Rust', () => {
  const crate = (more = '') => ({ 'Cargo.toml': `[package]\nname = "shop"\n${more}`, 'src/main.rs': '' });

  test.each([
    [crate(), '1'],
    [crate('rust-version = "1.80"'), '1.80'],
    [
      { ...crate('rust-version = "1.80"'), 'rust-toolchain.toml': '[toolchain]\nchannel = "1.85.1"' },
      '1.85.1',
    ],
    [{ ...crate(), 'rust-toolchain': 'stable' }, '1'],
  ])('%j is %s', async (files, tag) => {
    expect(await imageOf(files)).toBe(`rust:${tag}`);
  });

  test('a nightly is left to rustup, and default-run and a workspace are followed', async () => {
    expect((await plan({ ...crate(), 'rust-toolchain': 'nightly-2026-01-01' })).dockerfile).not.toContain(
      'RUSTUP_TOOLCHAIN',
    );
    expect((await plan({ ...crate('default-run = "api"'), 'src/bin/api.rs': '' })).web).toBe('exec bin/api');
    expect((await plan({ ...crate(), Procfile: 'web: ./target/release/shop -v' })).web).toBe('bin/shop -v');
    const files = {
      'Cargo.toml': '[workspace]',
      'api/Cargo.toml': crate()['Cargo.toml'],
      'api/src/main.rs': '',
    };
    expect((await plan(files, { buildDir: 'api' })).context).toBe('');
    await expect(plan(files)).rejects.toThrow('no program');
  });
});

describe('Ruby', () => {
  const RACK = { Gemfile: '', 'config.ru': '' };

  test.each([
    [{}, '3.4'],
    [{ '.ruby-version': 'ruby-3.2.2' }, '3.2.2'],
    [{ Gemfile: "# ruby '2.7'\nruby '~> 3.1.0'" }, '3.1'],
    [{ Gemfile: 'ruby ">= 3.0", "< 3.4"' }, '3.3'],
    [{ 'Gemfile.lock': 'RUBY VERSION\n   ruby 3.3.5p100\n' }, '3.3.5'],
  ])('%j is %s', async (files, tag) => {
    expect(await imageOf({ ...RACK, ...files })).toBe(`ruby:${tag}`);
  });

  test('Rails precompiles its assets and runs its own server', async () => {
    const made = await plan({
      ...RACK,
      'Gemfile.lock': '\n    propshaft (1.1)',
      'config/application.rb': '',
      'bin/rails': '',
    });
    expect(made).toMatchObject({
      web: expect.stringContaining('rails server'),
      dockerfile: expect.stringContaining('assets:precompile'),
    });
    expect(hasOwnLayer(made, 'bundle install')).toBe(true);
    expect(hasOwnLayer(await plan({ ...RACK, Gemfile: 'gem "a", path: "a"' }), 'bundle install')).toBe(false);
  });
});

describe('PHP', () => {
  const app = (require, more = {}) => plan({ 'composer.json': { require }, 'public/index.php': '', ...more });

  test.each([
    ['>=8.1', '8.4'],
    ['~8.1', '8.4'],
    ['~8.1.0', '8.1'],
    ['^7.4|^8.0', '8.4'],
    ['8.2.*', '8.2'],
    ['>=7.2 <8', '7.4'],
  ])('%s is %s', async (php, tag) => {
    expect((await app({ php })).images).toEqual(['composer:2', `php:${tag}-apache`]);
  });

  test('gets the extensions that it and its packages need, or says which it cannot', async () => {
    const lock = {
      packages: [{ require: { 'ext-intl': '*', 'ext-exotic': '*' } }, { provide: { 'ext-exotic': '*' } }],
    };
    const { dockerfile } = await app(
      { 'ext-pdo_pgsql': '*', 'ext-mbstring': '*' },
      { 'composer.lock': lock },
    );
    expect(dockerfile).toMatch(/libicu-dev libpq-dev [\s\S]*docker-php-ext-install \S+ intl pdo_pgsql\n/);
    await expect(app({ 'ext-exotic': '*' })).rejects.toThrow('"exotic"');
  });

  test("Heroku's web line chooses the site's root", async () => {
    const made = await app({}, { Procfile: 'web: vendor/bin/heroku-php-nginx -C a.conf www' });
    expect(made).toMatchObject({
      web: 'exec apache2-foreground',
      summary: expect.stringContaining('./www/'),
    });
  });
});

describe('a file of another language beside the app', () => {
  test.each([
    ['node', { 'package.json': { scripts: { start: 'node a.js' } }, 'public/mail.php': '' }],
    ['php', { 'package.json': { scripts: { start: 'gulp' } }, 'index.php': '' }],
    ['static', { 'index.html': '', 'server.py': 'import http.server' }],
    ['python', { 'index.html': '', 'app.py': 'app = Flask(__name__)' }],
    ['python', { 'index.html': '', 'server.py': '', Procfile: 'web: python server.py' }],
  ])('leaves it %s', async (builder, files) => {
    expect((await plan(files)).builder).toBe(builder);
  });

  test('a Node server with a front-end build is not served as only its front end', async () => {
    const manifest = { scripts: { build: 'vite build' }, dependencies: { express: '5' } };
    await expect(plan({ 'package.json': manifest, 'index.js': "require('express')" })).rejects.toThrow(
      'no "start"',
    );
    expect((await plan({ 'package.json': manifest, 'index.js': 'document.title' })).web).toBeUndefined();
  });
});

describe("frameworks' own layouts", () => {
  const rails = {
    Gemfile: "gem 'sprockets'",
    'config/application.rb': '',
    'bin/rails': '',
    'config/database.yml': '',
  };

  test('Rails prepares its database unless a release line does, and gets Node for its packages', async () => {
    expect((await plan(rails)).web).toContain('db:prepare && exec');
    expect((await plan({ ...rails, Procfile: 'release: rails db:migrate' })).web).not.toContain('db:prepare');
    expect((await plan({ ...rails, 'package.json': {} })).summary).toContain('assets with Node');
  });

  test("Laravel gets database drivers, and Heroku's server flags a warning", async () => {
    const made = await plan({
      'composer.json': { require: { 'laravel/framework': '^12' } },
      'public/index.php': '',
      Procfile: 'web: $(composer config bin-dir)/heroku-php-nginx -C nginx.conf public/',
    });
    expect(made.dockerfile).toContain('pdo_mysql pdo_pgsql');
    expect([made.web, made.warnings.at(-1)]).toEqual([
      'exec apache2-foreground',
      expect.stringContaining('-C nginx.conf'),
    ]);
  });

  test("Python's src is a package only if it says so", async () => {
    const files = { 'requirements.txt': 'fastapi', 'src/main.py': 'app = FastAPI()' };
    expect((await plan(files)).web).toMatch(/ main:app$/);
    expect((await plan({ ...files, 'src/__init__.py': '' })).web).toMatch(/ src\.main:app$/);
  });

  test("an install does not load the app's NODE_OPTIONS", async () => {
    expect((await plan({ 'package.json': {}, 'server.js': '' })).dockerfile).toContain(
      'unset NODE_OPTIONS; npm',
    );
  });
});

test.each([
  ['8.0.*', '*', 'mongodb-1.20.1'],
  ['^8.2', '^1.15', 'mongodb-1.21.5'],
  ['^8.2', '~1.15', 'mongodb-1.21.5'],
  ['^8.2', '^1.21 || ^2', 'mongodb'],
  ['^8.2', '*', 'mongodb'],
])('PHP %s with ext-mongodb %s gets %s', async (php, range, release) => {
  const { dockerfile } = await plan({
    'index.php': '',
    'composer.json': { require: { php, 'ext-mongodb': range } },
  });
  expect(dockerfile).toContain(`pecl install ${release} && docker-php-ext-enable mongodb\n`);
});

test('Poetry is not held to version 2, which Python 3.8 cannot install', async () => {
  const files = {
    'pyproject.toml': '[tool.poetry]',
    '.python-version': '3.8',
    Procfile: 'web: python app.py',
  };
  expect((await plan(files)).dockerfile).toContain("'poetry>=1.2,<3'");
});
