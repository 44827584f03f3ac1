import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseBuilderFiles } from '../../src/build/added-builder.ts';
import { plan, savedForms } from '../support/plans.ts';
import { forAllAsync, madeOf, orRefusal } from '../support/property.ts';
import { manifest, zipOf } from '../support/zips.ts';

const START = { 'package.json': { scripts: { start: 'x' } } };
const JAR = zipOf(manifest('Main-Class: a.B'));

test.each([
  [{ Dockerfile: 'FROM x', 'package.json': 'broken', 'go.mod': '' }, 'dockerfile'],
  [{ ...START, 'index.html': '' }, 'node'],
  [{ 'package.json': {}, 'server.js': '', 'public/index.html': '' }, 'node'],
  [{ 'package.json': {}, 'server.js': '', 'index.html': '' }, 'node'],
  [{ 'package.json': {}, 'index.js': '', 'public/index.html': '' }, 'node'],
  [{ ...START, 'app.py': '' }, 'node'],
  [{ ...START, 'tools/compiler.jar': JAR }, 'node'],
  [{ 'package.json': { devDependencies: { prettier: '3' } }, 'index.html': '', 'app.js': '' }, 'static'],
  [{ 'dist/index.html': '' }, 'static'],
  [{ 'index.html': '', 'downloads/game.jar': JAR }, 'static'],
  [{ ...START, Gemfile: '', 'config.ru': '' }, 'ruby'],
  [{ ...START, 'project.clj': '' }, 'clojure'],
  [{ ...START, 'pom.xml': '<project/>', 'old.jar': JAR }, 'maven'],
  [{ 'pom.xml': '<project/>', 'build.gradle': '' }, 'gradle'],
  [{ 'pom.xml': '<project/>', 'project.clj': '' }, 'clojure'],
  [{ 'index.html': '', 'requirements.txt': '', 'app.py': '' }, 'python'],
  [{ 'index.html': '', 'contact.php': '' }, 'php'],
  [{ 'public/index.html': '', 'public/contact.php': '' }, 'php'],
  [{ 'target/app.jar': JAR }, 'jar'],
])('%# is built as what it is', async (files, builder) => {
  expect((await plan(files)).builder).toBe(builder);
});

test.each([
  [{ 'index.html': '', Procfile: 'web: python3 app.py' }, 'Procfile'],
  [{ 'index.html': '', 'requirements.txt': '' }, 'This Python app has no Procfile'],
  [
    { 'package.json': { dependencies: { express: '5' } }, 'index.html': '', 'index.js': '' },
    'no "start" script',
  ],
  [{ 'package.json': { main: 'api.js' }, 'index.html': '', 'api.js': '' }, 'no "start" script'],
  [{ 'package.json': '{,}' }, 'package.json is not valid'],
  [{ 'package.json': '[]' }, 'not an object'],
  [{ 'package.json': Buffer.from('\ufeff{}', 'utf16le') }, 'UTF-16'],
  [{ 'package.json': {}, 'Procfile.txt': '' }, 'has an extension'],
  [{ 'Index.HTML': '' }, 'look for index.html'],
  [{ 'Requirements.txt': 'flask', 'app.py': '' }, 'look for requirements.txt'],
  [{ gemfile: '', 'index.html': '' }, 'look for Gemfile'],
  [{ 'gradle/wrapper/gradle-wrapper.jar': JAR }, 'cannot tell'],
  [{}, 'holds: nothing'],
])('%# is refused, not served wrongly', async (files, message) => {
  await expect(plan(files)).rejects.toThrow(message);
});

test('selected overrides detection, and says what it looked for', async () => {
  const files = { ...START, Dockerfile: 'FROM x', 'index.html': '' };
  const builders = await Promise.all(
    ['static', 'node', 'nixpacks'].map((selected) => plan(files, { selected })),
  );
  expect(builders.map(({ builder }) => builder)).toEqual(['static', 'node', 'node']);
  await expect(plan(files, { selected: 'go' })).rejects.toThrow(/looked only for:\n {2}go.mod[^\n]*$/);
});

test.each([
  [{ 'mix.exs': '' }, 'buildpacks:add <app> https://'],
  [{ 'Shop.csproj': '' }, 'builder:set <app> selected pack'],
])('%j gets the one command that selects a buildpack', async (files, command) => {
  await expect(plan(files)).rejects.toMatchObject({ details: { command: expect.stringContaining(command) } });
});

test('buildpacks build an app that names them, unless Berth detects it and nobody has chosen them', async () => {
  const named = { '.buildpacks': 'heroku-community/apt\nhttps://example.com/b.git#v2' };
  const plans = await Promise.all([
    plan(named),
    plan({ ...START, ...named }),
    plan({ ...START, ...named }, { selected: 'herokuish' }),
    plan({ Dockerfile: 'FROM x' }, { buildpacks: ['heroku/go'] }),
  ]);
  expect(plans.map(({ builder }) => builder)).toEqual(['herokuish', 'node', 'herokuish', 'herokuish']);
  expect(plans[0].dockerfile).toContain(' https://github.com/heroku/heroku-buildpack-apt.git ');
  for (const text of savedForms(named['.buildpacks']))
    expect((await plan({ '.buildpacks': text })).dockerfile).toBe(plans[0].dockerfile);
});

const ONE_OF_EACH = [
  START,
  { 'package.json': { scripts: { build: 'x' } } },
  { 'index.html': '' },
  { 'app.py': '' },
  { 'main.go': 'package main' },
  { 'Cargo.toml': '[package]\nname = "a"', 'src/main.rs': '' },
  { Gemfile: '', 'config.ru': '', 'package.json': { scripts: { build: 'x' } } },
  { 'composer.json': {}, 'index.php': '' },
  { 'pom.xml': '<project/>' },
  { 'build.gradle': '' },
  { 'project.clj': '' },
  { 'app.jar': JAR },
];

test.each(ONE_OF_EACH)(
  '%# ends as a user other than root, and takes every image from the mirror',
  async (files) => {
    const { dockerfile } = await plan(files, { imageMirror: 'mirror.test/library' });
    expect(dockerfile.slice(dockerfile.lastIndexOf('\nUSER '))).toMatch(
      /^\nUSER (?!root|0)(?![\s\S]*^FROM)/m,
    );
    const images = [...dockerfile.matchAll(/(?:^FROM |--from=(?!build))(\S+)/gm)].map(([, image]) => image);
    expect(images.filter((image) => !image.startsWith('mirror.test/library/'))).toEqual([]);

    const swapped = await plan(files, { baseImage: 'mine' });
    expect(swapped.images.at(-1)).toBe('mine');
    expect(swapped.warnings.join()).toContain('runs on mine');
  },
);

test("no text of the user's becomes an instruction or a word in a Dockerfile, and none crashes detection", async () => {
  const hostile = madeOf(
    '20',
    '3',
    '.',
    'x',
    '>=',
    ' ',
    '\n',
    'RUN evil',
    ';evil',
    '$(evil)',
    '"',
    "'",
    '||',
    'lts/',
  );
  const inName = (text) => `a${text.replaceAll('/', '')}`;
  await forAllAsync(hostile, fc.jsonValue(), async (text, junk) => {
    const quoted = JSON.stringify(text);
    const trees = [
      {
        'package.json': {
          name: junk,
          engines: { node: text, pnpm: text },
          dependencies: { [text]: junk },
          scripts: { start: text, build: junk },
        },
      },
      { 'package.json': { packageManager: `pnpm@${text}`, scripts: { start: 'x' } } },
      {
        'package.json': { workspaces: junk, dependencies: { a: '*' }, scripts: { start: 'x' } },
        [`${inName(text)}/package.json`]: { name: 'a', scripts: { build: 'x' } },
      },
      { 'requirements.txt': `-r ${inName(text)}`, [inName(text)]: text, 'app.py': text },
      { '.python-version': text, 'app.py': '', 'pyproject.toml': `[project]\ndependencies = [${quoted}]` },
      {
        'go.mod': `module ${text}\ngo ${text}`,
        'main.go': 'package main',
        [`cmd/${inName(text)}/main.go`]: 'package main',
      },
      { 'Cargo.toml': `[package]\nname = ${quoted}\nrust-version = ${quoted}`, 'src/main.rs': '' },
      { Gemfile: `ruby ${quoted}`, 'config.ru': '' },
      {
        'composer.json': { require: { php: text, [`ext-${text}`]: junk } },
        'composer.lock': { packages: junk },
        'index.php': '',
      },
      { 'index.php': '', Procfile: `web: heroku-php-apache2 ${text}` },
      { 'pom.xml': `<project><properties><java.version>${text}</java.version></properties></project>` },
      { [`${inName(text)}.jar`]: JAR, 'system.properties': `java.runtime.version=${text}` },
    ];
    for (const files of trees)
      expect((await orRefusal(() => plan(files)))?.dockerfile ?? '').not.toContain('evil');
  });
});

test.each([
  [{ markers: 'a' }, 'no Dockerfile'],
  [{ Dockerfile: 'FROM x', markers: '# none' }, 'no "markers"'],
  [{ Dockerfile: 'FROM x', markers: '../outside' }, 'not a relative path'],
  [{ Dockerfile: 'FROM x', markers: 'a', Procfile: 'nonsense' }, 'Procfile line 1'],
])('a builder of %j is refused', (files, message) => {
  expect(() => parseBuilderFiles(new Map(Object.entries(files)))).toThrow(message);
});
