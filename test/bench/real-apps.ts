import { cpSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Berth, claimPort, Repo, scratchDir } from '../support/berth.ts';
import { docker } from '../support/engine.ts';
import { fetchFrom } from '../support/http.ts';
import { eventually, start, succeed } from '../support/processes.ts';
import { APPS } from '../trial/apps/index.ts';
import { generated, writeFiles } from '../trial/generate.ts';
import { importTrustingStandIns } from '../trial/stand-ins.ts';
import { median, summary, timed } from './timing.ts';

const ROUNDS = Number(process.env.BERTH_TEST_ROUNDS ?? 5);
const POLL_MS = 20;

/** Each is one of the trial's apps. By hand, it is set up with `prepare`, and after each change gets `build` and `serve`. */
const WORKS = [
  {
    name: 'next',
    prepare: 'npm ci',
    build: 'npm run build',
    serve: 'node_modules/.bin/next start',
    slack: 0,
    base: 'node:24-slim',
  },
  // By hand, a server that is already running would have its files at once.
  { name: 'vite', prepare: 'npm ci', build: 'npm run build' },
  {
    name: 'spring-boot',
    changes: 'src/main/java/example/App.java',
    files: {
      'pom.xml': (text) => text.replace(/.*(?:jdbc|postgresql).*\n/g, ''),
      'src/main/java/example/App.java': (text) =>
        text
          .replace(/.*Jdbc.*\n/g, '')
          .replace('/api/sum', '/')
          .replace(/database\.query.*;/, '"Hello Spring";'),
    },
    build: 'mvn --batch-mode -DskipTests package',
    serve: 'java -Dserver.port=$PORT -jar target/app-1.0.jar',
  },
  {
    name: 'tools-build',
    image: 'clojure:temurin-21-tools-deps',
    build: 'clojure -T:build uber',
    serve: 'java -jar target/app-standalone.jar',
  },
  {
    name: 'django',
    files: { 'mysite/settings.py': (text) => text.replace('ALLOWED_HOSTS = []', "ALLOWED_HOSTS = ['*']") },
    prepare: 'python -m venv /tmp/venv && /tmp/venv/bin/pip install -r requirements.txt gunicorn',
    serve: '/tmp/venv/bin/gunicorn mysite.wsgi',
  },
  { name: 'gin', build: 'go build -o /tmp/app', serve: '/tmp/app' },
];

/** A shell that is already open, with the app's toolchain, on this machine's own network and file system. */
function openShell(image, directory, port) {
  const options = [
    '--rm',
    '--interactive',
    '--network',
    'host',
    '--volume',
    `${directory}:/app`,
    '--workdir',
    '/app',
  ];
  const shell = start('docker', ['run', ...options, '--env', `PORT=${port}`, '--entrypoint', 'bash', image], {
    keepStdin: true,
  });
  return {
    async run(line) {
      const mark = crypto.randomUUID();
      shell.child.stdin.write(`{ ${line}; } </dev/null; echo ${mark} $?\n`);
      while (!shell.stdout.includes(mark) && shell.code === undefined) await sleep(POLL_MS / 4);
      if (!shell.stdout.includes(`${mark} 0`))
        throw new Error(`${line} failed:\n${shell.output.slice(-3000)}`);
    },
    close: () => shell.child.stdin.end() && shell.done,
  };
}

async function untilChanged(get, before) {
  for (const began = performance.now(); performance.now() - began < 120_000; await sleep(POLL_MS)) {
    const { status, body } = await get().catch(() => ({}));
    if (status === 200 && body !== before) return;
  }
  throw new Error('the page never changed');
}

async function* timeOne(berth, work) {
  const app = {
    prepare: ':',
    build: ':',
    slack: 1000,
    ...APPS.find(({ name }) => name === work.name),
    ...work,
  };
  const { name, page, changes, serve } = app;
  const [repo, byHand, port] = [new Repo(berth, name), scratchDir(), claimPort()];
  for (const directory of [repo.dir, byHand]) {
    cpSync(await generated(APPS.find((each) => each.name === name)), directory, { recursive: true });
    writeFiles(directory, work.files ?? {});
  }
  await repo.ok('init', '-q', '-b', 'master');
  await repo.ok('remote', 'add', 'deploy', `dokku@127.0.0.1:${name}`);
  await repo.ok('add', '--all');
  await repo.ok('commit', '-q', '-m', 'Start');
  const shell = openShell(app.image, byHand, port);
  await Promise.all([repo.pushed(), shell.run(`${app.prepare} && ${app.build}`)]);
  await berth.ok('proxy:build-config');

  const [pushes, hands] = [[], []];
  for (let round = 0; round <= ROUNDS; round++) {
    const change = { [changes]: (text) => text.replace(page, `${page} ${round}`) };
    for (const directory of [repo.dir, byHand]) writeFiles(directory, change);
    await repo.ok('commit', '-q', '--all', '-m', 'Change');
    const { body } = await berth.get(name);
    let push;
    const pushMs = await timed(async () => {
      push = repo.startPush();
      // Polling begins only with the container, so that it takes no processor time from the build.
      while (push.code === undefined && !push.output.includes('Starting web')) await sleep(POLL_MS / 4);
      await untilChanged(() => berth.get(name), body);
    });
    await succeed(push.done);
    await eventually(async () => {
      if ((await berth.containers(name)).length > 1) throw new Error('the old container is still there');
    }, 60_000);
    const handMs = await timed(async () => {
      await shell.run(app.build);
      if (serve) await shell.run(`${serve} & true`);
      if (serve) await untilChanged(() => fetchFrom(port, 'localhost', '/'), undefined);
    });
    if (serve) await shell.run('kill $!; wait; true');
    // The first round only warms both up.
    if (round > 0) pushes.push(pushMs) && hands.push(handMs);
  }
  await shell.close();
  const [own, baseline] = [median(pushes), median(hands)];
  yield {
    figure: `A one-line change to ${name}: ${(own / baseline).toFixed(2)} times by hand, or ${((own - baseline) / 1000).toFixed(1)} s more (target: at most 1.25${app.slack ? ', or 1 s more' : ''})`,
    detail: `push ${summary(pushes)}; by hand ${summary(hands)}; medians of ${ROUNDS}`,
    met: own <= Math.max(1.25 * baseline, baseline + app.slack),
  };
  if (app.base) {
    const image = await docker('inspect', '--format', '{{.Image}}', ...(await berth.containers(name)));
    const [whole, base] = (await docker('inspect', '--format', '{{.Size}}', image, app.base)).split('\n');
    const mb = (whole - base) / 1e6;
    yield {
      figure: `The image of ${name} adds ${mb.toFixed(0)} MB to its base (target: at most 201)`,
      detail: `on ${app.base}`,
      met: mb <= 201,
    };
  }
  await berth.ok(`apps:destroy --force ${name}`);
}

export async function* realApps() {
  if (!process.env.BERTH_TRIAL_REGISTRIES)
    return yield {
      figure: 'Real apps were not timed',
      detail: 'Set BERTH_TRIAL_REGISTRIES, as docs/testing.md says',
      met: false,
    };
  await importTrustingStandIns();
  const berth = await Berth.start([], { proxy: 'nginx' });
  const chosen = process.env.BERTH_TEST_APPS?.split(' ');
  for (const work of WORKS) if (chosen?.includes(work.name) ?? true) yield* timeOne(berth, work);
  await berth.dispose();
}
