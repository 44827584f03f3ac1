import { Agent } from 'node:http';
import { availableParallelism } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { echoApp, site } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { startEngine, stopEngine } from '../support/engine.ts';
import { succeed } from '../support/processes.ts';
import { median, timed } from './timing.ts';

const ROUNDS = 3;
const SECONDS = 8;
const PAUSE_MS = 4;

/** A live app's response time, during a build that keeps twice as many processes busy as there are cores. */
export async function* neighbours() {
  // Builds, apps and nginx are then side by side in the tree of cgroups, as they are under systemd.
  await stopEngine();
  await startEngine('--cgroup-parent', '/');
  const berth = await Berth.start([], { proxy: 'nginx' });
  await berth.deployed('live', echoApp());
  await berth.ok('proxy:build-config');
  const agent = new Agent({ keepAlive: true });
  const p99 = async () => {
    const times = [];
    for (const end = performance.now() + SECONDS * 1000; performance.now() < end; await sleep(PAUSE_MS))
      times.push(await timed(() => berth.get('live', '/', { agent })));
    return times.toSorted((a, b) => a - b)[Math.floor(times.length * 0.99)];
  };
  const repo = await berth.repo('greedy', site('page'));
  const spin = `for each in $(seq ${2 * availableParallelism()}); do timeout ${SECONDS + 4} sh -c 'while :; do :; done' & done`;
  await p99();
  const [usual, busy] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    usual.push(await p99());
    await repo.commit(site('page', `RUN ${spin}; echo spinning ${round} ${crypto.randomUUID()}; wait`));
    const push = repo.startPush();
    await push.until(/ {2}spinning \d/);
    await sleep(2000);
    busy.push(await p99());
    await succeed(push.done);
    await sleep(2000);
  }
  const ratio = median(busy) / median(usual);
  yield {
    figure: `A live app's 99th percentile during a build that uses every core: ${ratio.toFixed(2)} times its usual (target: at most 2)`,
    detail: `${median(busy).toFixed(2)} ms against ${median(usual).toFixed(2)} ms; medians of ${ROUNDS}`,
    met: ratio <= 2,
  };
  agent.destroy();
  await berth.dispose();
  await stopEngine();
  await startEngine();
}
