import {
  appendFileSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { AppLogs } from '../../src/containers/app-logs.ts';
import { parseMoment, search, tail } from '../../src/features/logs/search.ts';
import { dataDir } from '../../src/host/data-dir.ts';
import { logTime, writtenLine } from '../../src/model/log-lines.ts';
import { payloads } from '../../src/runtime/docker/log-frames.ts';
import { LogFile } from '../../src/store/log-file.ts';
import { openStore } from '../../src/store/store.ts';
import { forAll, forAllAsync, madeOf, orRefusal } from '../support/property.ts';

const DAY = 86_400_000;
const home = mkdtempSync(join(tmpdir(), 'berth-logs.'));
afterAll(() => rmSync(home, { recursive: true }));
const newFolder = () => mkdtempSync(join(home, 'log.'));
const opened = (folder, bytes = 1e9) => new LogFile(folder, () => ({ bytes, ms: 14 * DAY }));
const DYNOS = ['web.1', 'web.2', 'web.10', 'web-jobs.1', 'cron.1'];

async function all(batches) {
  const lines = [];
  for await (const batch of batches)
    lines.push(...batch.map(({ time, dyno, text }) => ({ time, dyno, text })));
  return lines;
}
const texts = async (file) => (await all(search(file, {}, 0, file.end))).map(({ text }) => text);
const line = (text, at = Date.now()) => writtenLine({ time: logTime(at), dyno: 'web.1', text });

test('a search and a tail give what filtering every line would', async () => {
  const words = madeOf('a', 'B', 'é', 'É', ' app[web.2]: ', '.*', '\r', 'web', '[');
  // Some lines are longer than what is read at once.
  const lines = fc.array(
    fc.tuple(
      fc.constantFrom(...DYNOS),
      words,
      fc.oneof({ weight: 8, arbitrary: fc.constant(0) }, fc.constantFrom(200_000, 600_000)),
      fc.boolean(),
    ),
    { maxLength: 25, size: 'max' },
  );
  const query = fc.record(
    {
      only: fc.constantFrom('web', 'web.1', 'cron'),
      text: fc.constantFrom('a', 'b', 'É', 'é.*', 'web', '['),
      ignoresCase: fc.boolean(),
      since: fc.nat(12),
      until: fc.nat(25),
    },
    { requiredKeys: [] },
  );
  await forAllAsync(lines, query, fc.nat(3), async (given, asked, count) => {
    const [folder, began] = [newFolder(), Date.now() - 1000];
    let file = opened(folder);
    const written = given.map(([dyno, text, padding, restarts], at) => {
      if (restarts) file = opened(folder);
      const each = { time: logTime(began + at), dyno, text: text + 'x'.repeat(padding) };
      file.append(writtenLine(each));
      return each;
    });
    const [since, until] = [asked.since, asked.until].map((at) =>
      at === undefined ? at : logTime(began + at),
    );
    const fold = (text) => (asked.ignoresCase ? text.toLowerCase() : text);
    const wanted = written.filter(
      ({ time, dyno, text }) =>
        [undefined, dyno, dyno.split('.')[0]].includes(asked.only) &&
        !(time < since) &&
        !(time > until) &&
        fold(text).includes(fold(asked.text ?? '')),
    );
    const last = wanted.filter(
      ({ dyno }, at) => wanted.slice(at).filter((each) => each.dyno === dyno).length <= count,
    );
    expect(await all(search(file, { ...asked, since, until }, 0, file.end))).toEqual(wanted);
    expect(
      await all(tail(file, { ...asked, since, until }, { count, expected: DYNOS, to: file.end })),
    ).toEqual(last);
    rmSync(folder, { recursive: true });
  });
});

test('a log stays within its size, and keeps its newest lines without a gap', async () => {
  const folder = newFolder();
  const file = opened(folder, 100_000);
  for (let number = 0; number < 10_000; number++) file.append(line(String(number)));
  const bytes = readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);
  expect([bytes > 90_000, bytes <= 100_000]).toEqual([true, true]);
  const kept = await texts(opened(folder));
  expect(kept).toEqual(kept.map((_text, at) => String(10_000 - kept.length + at)));
});

test('lines go when they are past their age, and positions go on', async () => {
  onTestFinished(() => vi.useRealTimers());
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 20 * DAY });
  const folder = newFolder();
  const file = opened(folder);
  file.append(line('old'));
  utimesSync(join(folder, readdirSync(folder)[0]), new Date(), new Date());
  vi.useRealTimers();
  file.append(line('new'));
  file.prune();
  expect(await texts(file)).toEqual(['new']);
  const { end } = file;
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 15 * DAY });
  file.prune();
  expect([await texts(file), opened(folder).end]).toEqual([[], end]);
});

test('half a line and damaged marks, as a power cut leaves them, spoil nothing else', async () => {
  const folder = newFolder();
  opened(folder).append(line('before'));
  appendFileSync(join(folder, readdirSync(folder)[0]), '2030-01-01T00:\0\0\0');
  writeFileSync(join(folder, 'marks.json'), '\0'.repeat(500));
  const file = opened(folder);
  file.append(line('after'));
  file.marks.sentTo.drain = 5;
  file.saveMarks();
  expect(await texts(file)).toEqual(['before', 'after']);
  expect(await all(tail(file, {}, { count: 5, expected: [], to: file.end }))).toHaveLength(2);
  expect(opened(folder).marks.sentTo).toEqual({ drain: 5 });
});

test("the last lines that format 6 kept of retired containers move into the app's log, once", async () => {
  const dir = dataDir(newFolder());
  const store = openStore(dir);
  store.apps.add('shop');
  for (const [at, text] of ['second', 'first'].entries())
    store.apps.db
      .prepare(
        "INSERT INTO past_logs (app, kind, type, container, lines) VALUES ('shop', 'ended', 'web', ?, ?)",
      )
      .run(text, JSON.stringify([{ time: logTime(1000 - at), dyno: 'web.1', text }]));
  for (const _start of [1, 2])
    expect(
      await texts(new AppLogs({ dir, store, shutdown: new AbortController().signal }).fileOf('shop')),
    ).toEqual(['first', 'second']);
  store.close();
});

test.each([
  ['90s', '2030-01-31T11:58:30.000000000Z'],
  [' 2H ', '2030-01-31T10:00:00.000000000Z'],
  ['9999999d', '1970-01-01T00:00:00.000000000Z'],
  ['2030-01-30', '2030-01-30T00:00:00.000000000Z'],
  ['2030-01-30 14:05', '2030-01-30T14:05:00.000000000Z'],
  ['2030-01-30t14:05:06.5+01:00', '2030-01-30T13:05:06.500000000Z'],
  ['2030-01-30T14:05:06.123456789Z', '2030-01-30T14:05:06.123456789Z'],
  ...['10', 'yesterday', '2030-02-30', '2030-13-01', '2030-01-30T25:00', ''].map((text) => [text, undefined]),
])('the time %j is %j', (text, time) => {
  expect(orRefusal(() => parseMoment(text, Date.UTC(2030, 0, 31, 12)))).toBe(time);
});

test('any time is read in the form of the lines, or refused', () => {
  forAll(
    madeOf(
      '2030-01-30',
      '9999-12-31',
      '0000-01-01',
      'T',
      ' ',
      '23:59',
      ':60',
      '.5',
      'Z',
      '-',
      '+',
      '2',
      'h',
      'd',
    ),
    (text) =>
      expect(orRefusal(() => parseMoment(text, 1e12)) ?? logTime(0)).toMatch(
        /^\d{4}-\d\d-\d\dT[\d:]{8}\.\d{9}Z$/,
      ),
  );
});

test.each([
  ['a stretch that comes twice', ['1 a', '2 b', '3 c', '2 b', '3 c', '4 d'], 'abcd'],
  ['one line that comes twice', ['1 a', '1 a', '2 a'], 'aa'],
  ['lines of one moment', ['1 a', '1 b', '2 c'], 'abc'],
  ['standard error that is a little late', ['2 a', '1 E', '3 b'], 'aEb'],
  ['a clock that is put back', ['9e12 a', '1 b', '2 c'], 'abc'],
])("of %s in Docker's log, each line is read once", async (_title, given, wanted) => {
  const frames = given
    .map((each) => each.split(' '))
    .map(([ms, text]) => ({
      type: text === 'E' ? 2 : 1,
      data: Buffer.from(`${logTime(Number(ms))} ${text}\n`),
    }));
  let read = '';
  for await (const data of payloads(frames, true)) read += String(data).at(-2);
  expect(read).toBe(wanted);
});
