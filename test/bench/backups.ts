import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { site } from '../support/apps.ts';
import { asLines, KEYS, resticOn, startBucket } from '../support/backups.ts';
import { Berth } from '../support/berth.ts';
import { steadyLoad } from '../support/http.ts';
import { run, succeed } from '../support/processes.ts';
import { median, ROUNDS, summary, timed } from './timing.ts';

const [FILES, FILE_BYTES] = [10_000, 100_000];

/** Berth and bare restic take turns on the same files, each with a bucket of its own. */
export async function* backups() {
  const [berth, own, bare] = await Promise.all([Berth.start(), startBucket('2g'), startBucket('2g')]);
  await berth.ok('apps:create stored');
  await berth.ok('storage:mount stored uploads:/www/uploads');
  await berth.deployed('stored', site('hello'));
  const uploads = join(berth.dataDir, 'storage/uploads');
  const write = (number) => {
    mkdirSync(join(uploads, String(number % 100)), { recursive: true });
    writeFileSync(join(uploads, `${number % 100}/${number}.jpg`), randomBytes(FILE_BYTES));
  };
  for (let number = 0; number < FILES; number++) write(number);
  await berth.ok(`backup:setup ${own.url}`, { input: asLines(KEYS) });
  const restic = resticOn(bare.url, 'bare');
  await restic('init');
  const stored = async () => Number.parseInt(await succeed(run('du', ['-sb', own.directory])), 10);
  const load = () =>
    steadyLoad(berth.httpPort, 'stored.berth.test', 4, 600_000, { method: 'GET', body: undefined });

  const stop = load();
  await berth.ok('backup:run');
  const first = await stored();
  write(0);
  await berth.ok('backup:run');
  const [second, { requests, failures }] = [(await stored()) - first, await stop()];
  yield {
    figure: `The second backup sends ${((100 * second) / first).toFixed(3)}% of the first (target: under 2%)`,
    detail: `${second} bytes after ${first}, with one of ${FILES} files changed`,
    met: second / first < 0.02,
  };
  yield {
    figure: `${failures.length} requests failed during those two backups (target: none)`,
    detail: `Of ${requests}, on 4 connections`,
    met: failures.length === 0,
  };

  await restic('backup', uploads);
  const [ours, theirs] = [[], []];
  for (let round = 1; round <= ROUNDS; round++) {
    write(round);
    ours.push(await timed(() => berth.ok('backup:run')));
    theirs.push(await timed(() => restic('backup', uploads)));
  }
  const ratio = median(ours) / median(theirs);
  yield {
    figure: `A backup with one changed file takes ${ratio.toFixed(2)} times bare restic (target: at most 1.5)`,
    detail: `Berth ${summary(ours)}, restic ${summary(theirs)}`,
    met: ratio <= 1.5,
  };
  await Promise.all([berth.dispose(), own.close(), bare.close()]);
}
