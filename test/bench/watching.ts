import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { script } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { eventually, run, succeed } from '../support/processes.ts';
import { statusMb } from './memory.ts';
import { median, ROUNDS, summary, timed } from './timing.ts';

const [RATE, SECONDS] = [10_000, 100];

/** Each app hangs right after it has answered a probe, which is the worst moment. */
export async function* hung() {
  const berth = await Berth.start();
  const source = `const began = Date.now();
    require('http').createServer((request, response) => {
      const isDue = Date.now() - began > 10000 && request.headers['user-agent'] === 'berth-check';
      response.end(String(began), () => isDue && (console.log('hangs'), Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)));
    }).listen(process.env.PORT);
    process.on('SIGTERM', () => process.exit());`;
  await berth.deployed('hanging', script(source));
  const first = await berth.page('hanging');
  const [hungAt] = await eventually(
    async () => /^\S+(?=.*hangs)/.exec(await berth.ok('logs hanging')).map(Date.parse),
    60_000,
  );
  const answer = () => berth.get('hanging', '/', { signal: AbortSignal.timeout(1000) }).catch(() => ({}));
  for (let got = await answer(); got.status !== 200 || got.body === first; got = await answer())
    if (Date.now() - hungAt > 300_000) throw new Error('it was never replaced');
  const seconds = (Date.now() - hungAt) / 1000;
  yield {
    figure: `A hung app serves again after ${seconds.toFixed(0)} s (target: at most 90)`,
    detail: 'It hung right after a probe, and did not heed its stop signal',
    met: seconds <= 90,
  };
  await berth.dispose();
}

export async function* logs() {
  const berth = await Berth.start();
  const source = `let [number, began] = [0, 0];
    const write = () => {
      const due = Math.min((Date.now() - began) * ${RATE / 1000}, ${RATE * SECONDS});
      let text = '';
      for (; number < due; number++) text += number + ' INFO GET /products/' + (number * 7919 % 100003) + ' status=200 took=12ms ' + (number % 100000 ? 'cache=hit' : 'TimeoutError') + '\\n';
      process.stdout.write(text);
      if (number < ${RATE * SECONDS}) setTimeout(write, 10);
    };
    require('http').createServer((request, response) => {
      if (request.url === '/go') (began = Date.now()), write();
      response.end();
    }).listen(process.env.PORT);`;
  await berth.deployed('talking', script(source));
  const resident = () => statusMb(berth.daemon.child.pid, 'VmRSS');
  const levels = [resident()];
  await berth.page('talking', '/go');
  for (let second = 0; second < SECONDS; second++) levels.push(await sleep(1000).then(resident));
  await eventually(async () => /^999999 /.exec(await berth.ok('logs talking -q -n 1')).index);
  const numbers = (await berth.ok('logs talking -q --since 1h'))
    .split('\n')
    .map((line) => Number.parseInt(line, 10));
  const wrong =
    Math.abs(RATE * SECONDS - numbers.length) +
    numbers.filter((number, at) => at > 0 && number !== numbers[at - 1] + 1).length;
  const [early, late] = [levels.slice(0, SECONDS / 2), levels.slice(SECONDS / 2)].map((half) =>
    Math.max(...half),
  );
  yield {
    figure: `${RATE} lines a second for ${SECONDS} s: ${wrong} lost, repeated or out of order (target: none)`,
    detail: `The daemon took ${levels[0].toFixed(0)} MB before, at most ${early.toFixed(0)} MB in the first half, and ${late.toFixed(0)} MB in the second`,
    met: wrong === 0 && late <= 1.15 * early,
  };

  const [folder] = readdirSync(join(berth.dataDir, 'logs')).map((name) => join(berth.dataDir, 'logs', name));
  const files = readdirSync(folder).filter((name) => name.endsWith('.log'));
  for (const [text, ...flags] of [['TimeoutError'], ['products/4242 '], ['timeouterror', '-i']]) {
    const times = { berth: [], grep: [], login: [] };
    for (let round = 0; round < ROUNDS; round++) {
      const found = [];
      times.berth.push(
        await timed(async () => found.push(await berth.ok(`logs talking --grep '${text}' ${flags}`))),
      );
      times.grep.push(
        await timed(async () =>
          found.push(await succeed(run('grep', ['-hF', ...flags, text, ...files], { cwd: folder }))),
        ),
      );
      times.login.push(await timed(() => berth.ok('version')));
      if (found[0] !== found[1]) throw new Error('Berth and grep found different lines');
    }
    const ratio = median(times.berth) / median(times.grep);
    yield {
      figure: `Searching a million lines for ${[`"${text}"`, ...flags].join(' ')}: ${ratio.toFixed(2)} times grep (target: at most 3)`,
      detail: `${summary(times.berth)} over SSH against ${summary(times.grep)} on the server. The login alone takes ${summary(times.login)}`,
      met: ratio <= 3,
    };
  }
  await berth.dispose();
}
