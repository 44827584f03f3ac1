import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { site } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { succeed } from '../support/processes.ts';
import { statusMb } from './memory.ts';
import { bareDocker, median, ROUNDS, summary, timed, timeToLive } from './timing.ts';

const APPS = 200;
const IDLE_MS = 45_000;
// Twice the period of the slowest job that looks at every app.
const WATCHED_MS = 120_000;

export async function* crowd() {
  const [berth, bare] = [await Berth.start(), await bareDocker()];
  const repo = await berth.deployed('measured', { ...site('first'), '.dockerignore': '.git' });
  async function measure() {
    const times = { list: [], deploy: [], bare: [] };
    for (let round = 0; round <= ROUNDS; round++) {
      const [pushed, built] = [crypto.randomUUID(), crypto.randomUUID()];
      await repo.commit({ 'index.html': pushed });
      times.deploy.push(await timeToLive(berth, 'measured', () => repo.startPush(), pushed));
      await repo.commit({ 'index.html': built });
      times.bare.push(await bare.timeToServe('bare', built, [repo.dir]));
      times.list.push(await timed(() => berth.ok('apps:list')));
    }
    return Object.fromEntries(Object.entries(times).map(([name, all]) => [name, all.slice(1)]));
  }

  const one = await measure();
  const waiting = Array.from({ length: APPS - 1 }, (_, index) => `crowd-${index}`);
  const cloner = async () => {
    for (let app = waiting.shift(); app; app = waiting.shift())
      await succeed(berth.ssh(`apps:clone measured ${app}`));
  };
  await Promise.all([cloner(), cloner(), cloner()]);
  await sleep(IDLE_MS);
  const { pid } = berth.daemon.child;
  // The kernel counts in hundredths of a second.
  const usedMs = () =>
    readFileSync(`/proc/${pid}/stat`, 'utf8')
      .split(' ')
      .slice(13, 17)
      .reduce((sum, ticks) => sum + 10 * Number(ticks), 0);
  const before = usedMs();
  await sleep(WATCHED_MS);
  const [idle, share] = [statusMb(pid, 'VmRSS'), (100 * (usedMs() - before)) / WATCHED_MS];
  const many = await measure();

  const ratioOf = (name) => median(many[name]) / median(one[name]);
  for (const [name, title] of Object.entries({
    list: 'apps:list',
    deploy: 'A deploy',
    bare: 'Bare Docker',
  })) {
    yield {
      figure: `${title} with ${APPS} apps: ${ratioOf(name).toFixed(2)} times with one${name === 'bare' ? '' : ' (target: at most 1.2)'}`,
      detail: `${summary(many[name])} against ${summary(one[name])}; medians of ${ROUNDS}`,
      met: name === 'bare' ? undefined : ratioOf(name) <= 1.2,
    };
  }
  yield {
    figure: `Idle daemon with ${APPS} apps: ${idle.toFixed(0)} MB resident (target: under 100)`,
    detail: `${(IDLE_MS + WATCHED_MS) / 1000} s after the last was deployed`,
    met: idle < 100,
  };
  yield {
    figure: `Idle daemon with ${APPS} apps: ${share.toFixed(1)}% of a core (target: under 2)`,
    detail: `Over ${WATCHED_MS / 1000} s, in which it probed each app, followed its output and measured it`,
    met: share < 2,
  };
  // The engine is thrown away, which is quicker than destroying each app.
  await berth.stop('SIGINT');
}
