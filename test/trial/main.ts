import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { Berth, Repo } from '../support/berth.ts';
import { docker } from '../support/engine.ts';
import { APPS } from './apps/index.ts';
import { CACHE, generated, writeFiles } from './generate.ts';
import { importTrustingStandIns } from './stand-ins.ts';
import { startBrowser, visit } from './visit.ts';

const TARGET = 0.95;
const CHANGED = 'Changed in the trial';
const LOGS = join(CACHE, 'logs');
const [SERVES, BROKEN] = ['serves', 'GREEN AND BROKEN'];

/** Resolves to its row of the table. */
async function tryApp(berth, browser, app) {
  const { name, page, changes, cure } = app;
  const repo = new Repo(berth, name);
  cpSync(await generated(app), repo.dir, { recursive: true });
  await repo.ok('init', '-q', '-b', 'master');
  await repo.ok('remote', 'add', 'deploy', `dokku@127.0.0.1:${name}`);
  await berth.ok(`apps:create ${name}`);
  if (app.usesPostgres) await berth.ok(`postgres:link trial ${name}`);

  let log = '';
  const push = async (files, text) => {
    writeFiles(repo.dir, files);
    // The generator's .gitignore decides what is pushed.
    await repo.ok('add', '--all');
    await repo.ok('commit', '-q', '-m', 'Change');
    const began = performance.now();
    const { code, output } = await repo.push();
    const seconds = ((performance.now() - began) / 1000).toFixed(1);
    const problem =
      code === 0
        ? await visit(browser, berth, app, text).catch(
            (error) => `${BROKEN}: ${error.message.split('\n')[0]}`,
          )
        : 'REFUSED';
    log += `${output}\n${problem ? `${problem}\n${(await berth.ssh(`logs ${name}`)).output}` : ''}\n`;
    writeFileSync(join(LOGS, `${name}.log`), log);
    return { seconds, problem, lastLines: output.split('\n').slice(-12).join('\n') };
  };

  const first = await push({}, page);
  const isExplained = first.problem && cure?.said.test(first.lastLines);
  const { problem } = isExplained ? await push(cure.files, page) : first;
  if (problem) return { result: problem, first: first.seconds };
  const second = await push({ [changes]: (text) => text.replace(page, CHANGED) }, CHANGED);
  const [container] = await berth.containers(name);
  const image = await docker('inspect', '--format', '{{.Image}}', container);
  return {
    result: second.problem ?? (isExplained ? `${SERVES} after the cure that the push names` : SERVES),
    first: first.seconds,
    second: second.seconds,
    megabytes: Math.round(Number(await docker('inspect', '--format', '{{.Size}}', image)) / 1e6),
  };
}

const names = process.argv.slice(2);
const unknown = names.find((name) => !APPS.some((app) => app.name === name));
if (unknown) {
  console.error(
    ` !     There is no app "${unknown}". Choose from: ${APPS.map(({ name }) => name).join(', ')}`,
  );
  process.exit(1);
}
const apps = APPS.filter(({ name }) => names.length === 0 || names.includes(name));
const usesStandIns = Boolean(process.env.BERTH_TRIAL_REGISTRIES);
if (usesStandIns) await importTrustingStandIns();
mkdirSync(LOGS, { recursive: true });

const berth = await Berth.start([], { proxy: process.env.BERTH_TEST_PROXY ?? 'auto' });
const browser = await startBrowser();
const results = [];
try {
  if (apps.some(({ usesPostgres }) => usesPostgres)) await berth.ok('postgres:create trial');
  const engine = await docker('version', '--format', '{{.Server.Version}}');
  console.log(
    `${availableParallelism()} cores, Docker ${engine}, ${usesStandIns ? 'stand-in' : 'official'} images`,
  );
  console.log(`What each push printed is in ${LOGS}\n`);
  console.log('| App | Made with | Result | First push (s) | Second (s) | Image (MB) |');
  console.log('| --- | --- | --- | ---: | ---: | ---: |');
  for (const app of apps) {
    const row: any = await tryApp(berth, browser, app).catch((error) => {
      writeFileSync(join(LOGS, `${app.name}.log`), error.stack);
      return { result: 'NOT TRIED: see its log' };
    });
    results.push(row.result);
    const title = `${app.name}${app.usesPostgres ? ', with PostgreSQL' : ''}`;
    console.log(`| ${[title, app.madeWith, row.result, row.first, row.second, row.megabytes].join(' | ')} |`);
    await berth.local(['apps:destroy', '--force', app.name]);
  }
} finally {
  await browser.close();
  await berth.dispose();
}

const count = (test) => results.filter(test).length;
const [unchanged, broken] = [count((each) => each === SERVES), count((each) => each.startsWith(BROKEN))];
const failed = count((each) => !each.startsWith(SERVES));
console.log(`\n${unchanged} of ${results.length} serve unchanged, and ${broken} are green and broken.`);
process.exitCode = failed === 0 && (names.length > 0 || unchanged >= TARGET * results.length) ? 0 : 1;
