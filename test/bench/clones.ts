import { readFileSync, writeFileSync } from 'node:fs';
import { Berth, scratchDir } from '../support/berth.ts';
import { docker, importStandIn } from '../support/engine.ts';
import { run, succeed } from '../support/processes.ts';
import { median, summary, timed } from './timing.ts';

const ROUNDS = 7;
// pgbench's scales for about 100 MB and 1 GB.
const SCALES = { small: 7, large: 68 };

/** Berth and pg_basebackup by hand take turns on one database, and both put their copies on the same disk. */
export async function* clones() {
  await importStandIn('postgres:17');
  const berth = await Berth.start();
  for (const [name, scale] of Object.entries(SCALES)) {
    await berth.ok(`postgres:create ${name}`);
    await berth.ok(
      `postgres:enter ${name} pgbench -U postgres --initialize --quiet --scale ${scale} ${name}`,
    );
    await berth.ok(`postgres:connect ${name}`, { input: 'CHECKPOINT' });
  }
  const { id } = await berth.json('postgres:info large');
  const size = await berth.ok('postgres:connect large', {
    input: "COPY (SELECT pg_size_pretty(pg_database_size('large'))) TO STDOUT",
  });
  const copies = scratchDir();
  const beside = ['--network', `container:${id}`, '--volume', `${copies}:/copies`, '--entrypoint', 'sleep'];
  const bare = await docker('run', '--detach', ...beside, 'postgres:17', 'infinity');
  const basebackup =
    'pg_basebackup --host 127.0.0.1 --username postgres --checkpoint fast --pgdata /copies/copy';
  const removeClone = async () => {
    await berth.ok('postgres:destroy --force copy');
    await berth.ok('trash:empty');
    await succeed(run('sync', []));
  };
  const [ours, theirs] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(await timed(() => berth.ok('postgres:clone large copy')));
    await removeClone();
    theirs.push(await timed(() => docker('exec', bare, ...basebackup.split(' '))));
    await docker('exec', bare, 'sh', '-c', 'rm -r /copies/copy && sync');
  }
  await docker('rm', '--force', '--volumes', bare);
  const ratio = median(ours) / median(theirs);
  yield {
    figure: `A clone of ${size} takes ${ratio.toFixed(2)} times a bare pg_basebackup (target: at most 1.5)`,
    detail: `Berth ${summary(ours)}, pg_basebackup ${summary(theirs)}`,
    met: ratio <= 1.5,
  };

  const proc = `/proc/${berth.daemon.child.pid}`;
  const peaks = {};
  for (const name of Object.keys(SCALES)) {
    // This resets the kernel's record of the peak.
    writeFileSync(`${proc}/clear_refs`, '5');
    for (const verb of [`clone ${name} copy`, `backup ${name}`, `backup-restore ${name} latest`])
      await berth.ok(`postgres:${verb}`);
    peaks[name] = Number(/^VmHWM:\s+(\d+)/m.exec(readFileSync(`${proc}/status`, 'utf8'))[1]) / 1024;
    await removeClone();
  }
  const growth = peaks.large / peaks.small;
  yield {
    figure: `With ten times the data, the daemon's peak memory is ${growth.toFixed(2)} times as large (target: at most 1.1)`,
    detail: `${peaks.large.toFixed(0)} MB against ${peaks.small.toFixed(0)} MB, over a clone, a dump and a restore`,
    met: growth <= 1.1,
  };
  await berth.dispose();
}
