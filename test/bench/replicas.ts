import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { dataDir } from '../../src/host/data-dir.ts';
import { LIMITS } from '../../src/model/limits.ts';
import { runtimeDirOf } from '../../src/proxy/nginx/installation.ts';
import { echoApp } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { startCluster, useRegistry } from '../support/cluster.ts';
import { docker, engineDir } from '../support/engine.ts';
import { statusMb } from './memory.ts';
import { rate } from './throughput.ts';
import { median } from './timing.ts';

const ROUNDS = 7;
const IDLE_MS = 30_000;
const READINGS = { count: 15, apartMs: 4000 };

/** The memory of its own, as against shared files, in `pid` and all that it has started. */
function treeMb(pid) {
  try {
    const children = readdirSync(`/proc/${pid}/task`).flatMap((thread) =>
      readFileSync(`/proc/${pid}/task/${thread}/children`, 'utf8').split(' ').filter(Boolean),
    );
    return children.reduce((sum, child) => sum + treeMb(child), statusMb(pid, 'RssAnon'));
  } catch {
    return 0;
  }
}

/** Each part of Berth's own server, once it has been idle for a while. */
async function ownMemory(berth) {
  await sleep(IDLE_MS);
  const pidIn = (...path) => Number(readFileSync(join(...path), 'utf8'));
  const gateway = await docker('ps', '--quiet', '--filter', 'name=__gateway');
  const pids = {
    daemon: berth.daemon.child.pid,
    nginx: pidIn(runtimeDirOf(dataDir(berth.dataDir)), 'nginx.pid'),
    gateway: Number(await docker('inspect', '--format', '{{.State.Pid}}', gateway)),
    Docker: pidIn(engineDir(), 'docker.pid'),
  };
  const readings = [];
  for (; readings.length < READINGS.count; await sleep(READINGS.apartMs))
    readings.push(Object.values(pids).map(treeMb));
  const parts = Object.keys(pids).map(
    (name, at) => [name, median(readings.map((each) => each[at]))] as const,
  );
  return {
    mb: parts.reduce((sum, [, mb]) => sum + mb, 0),
    text: parts.map(([name, mb]) => `${name} ${mb.toFixed(0)}`).join(', '),
  };
}

export async function* replicas() {
  const berth = await Berth.start([], { proxy: 'nginx' });
  const cluster = await startCluster(berth);
  await useRegistry(berth);
  // The replicas' own memory is not what is measured, and every request has to cross to another node.
  await berth.ok(`cluster:drain ${(await berth.json('cluster:nodes')).find(({ is_berth }) => is_berth).id}`);
  await berth.deployed('spread', echoApp());
  await berth.ok('scheduler:set spread selected swarm');
  const memory = [];
  for (const count of [3, 30]) {
    await berth.ok(`ps:scale spread web=${count}`);
    memory.push(await ownMemory(berth));
  }
  const [few, many] = memory;
  yield {
    figure: `Memory on Berth's server with 30 replicas: ${(many.mb / few.mb).toFixed(2)} times that with 3 (target: at most 1.1)`,
    detail: `${many.mb.toFixed(0)} MB (${many.text}) against ${few.mb.toFixed(0)} MB (${few.text})`,
    met: many.mb <= 1.1 * few.mb,
  };

  await berth.deployed('local', echoApp());
  for (const count of [30, 3]) {
    const localCount = Math.min(count, LIMITS.dynos);
    await berth.ok(`ps:scale spread web=${count}`);
    await berth.ok(`ps:scale local web=${localCount}`);
    await berth.ok('proxy:build-config');
    await sleep(IDLE_MS);
    const rates = { spread: [], local: [] };
    const apps = Object.keys(rates);
    // The first rounds only warm the apps up.
    for (let round = -ROUNDS; round < ROUNDS; round++)
      for (const app of round % 2 ? apps.toReversed() : apps)
        rates[app].push(await rate(`http://127.0.0.1:${berth.httpPort}/`, '-H', `Host: ${app}.berth.test`));
    const [spread, local] = [rates.spread.slice(ROUNDS), rates.local.slice(ROUNDS)];
    const ratio = median(spread.map((each, round) => each / local[round]));
    yield {
      figure: `Requests to ${count} replicas on other nodes: ${ratio.toFixed(2)} of the rate of ${localCount} with no cluster (target: at least 0.8)`,
      detail: `${median(spread).toFixed(0)} against ${median(local).toFixed(0)} a second`,
      met: ratio >= 0.8,
    };
  }
  await berth.dispose();
  await cluster.stop();
}
