import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findCommand } from '../../src/commands/command.ts';
import { parseWords } from '../../src/commands/parse.ts';
import { dumpDueAt } from '../../src/features/databases/jobs.ts';
import { KINDS } from '../../src/features/databases/kinds.ts';
import { COMMANDS } from '../../src/features/list.ts';
import { parseApiRequest } from '../../src/ingress/http/api-request.ts';
import { databaseId, databaseIn, parseDatabaseName, withTodaysLinks } from '../../src/model/databases.ts';
import { percentileMs } from '../../src/model/tally.ts';
import { countLines, emptyReading } from '../../src/proxy/request-counts.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

test("a database's URL is one, and is known for its own", () => {
  forAll(
    fc.constantFrom(...Object.values(KINDS)),
    madeOf('a', 'B', '1', '-', '_', '.', '`', ' '),
    ({ kind, urlOf }, text) => {
      const name = orRefusal(() => parseDatabaseName(text));
      if (!name) return;
      const id = databaseId(kind, name);
      const url = urlOf({ id, name, password: 'secret' });
      expect([new URL(url).hostname, databaseIn(url)]).toEqual([`berth-${id}`, id]);
    },
  );
});

test('a new MongoDB is of the long-term series, and has the variable that new kernels need', () => {
  const { version, env } = KINDS.mongo;
  expect(version).toBe('8.0');
  expect(env({ name: 'shop', password: 'secret' }).GLIBC_TUNABLES).toBe('glibc.pthread.rseq=1');
});

test("an old config gets today's links, and keeps the rest", () => {
  const [a, b] = ['a', 'b'].map((name) => `postgres://postgres:x@berth-postgres-${name}:5432/${name}`);
  const old = { MODE: 'old', GONE_URL: a, MOVED_OUT: a, MOVED_IN: 'postgres://elsewhere/db' };
  const today = { MODE: 'new', ADDED: '1', MOVED_OUT: 'postgres://elsewhere/db', MOVED_IN: b, NEW_URL: b };
  expect(
    Object.fromEntries(withTodaysLinks(new Map(Object.entries(old)), new Map(Object.entries(today)))),
  ).toEqual({
    MODE: 'old',
    MOVED_OUT: 'postgres://elsewhere/db',
    MOVED_IN: b,
    NEW_URL: b,
  });
});

test('a dump is due at its time, and an hour after one that failed', () => {
  const at = (day, hour) => new Date(2026, 0, day, hour).getTime();
  const database = {
    schedule: '0 3 * * *',
    createdAt: at(1, 12),
    dumpedAt: null,
    dumpProblem: null,
    stopped: false,
  };
  expect(dumpDueAt(database)).toBe(at(2, 3));
  expect(dumpDueAt({ ...database, dumpedAt: at(2, 3) })).toBe(at(3, 3));
  expect(dumpDueAt({ ...database, dumpedAt: at(2, 3), dumpProblem: 'x' })).toBe(at(2, 4));
  for (const change of [{ stopped: true }, { schedule: null }])
    expect(dumpDueAt({ ...database, ...change })).toBe(Number.POSITIVE_INFINITY);
});

test('an access log is counted by whole lines', () => {
  const line = (status, answer = '') =>
    `1.2.3.4 - - [x] "GET /\\x22 500 HTTP/1.1" ${status} 5 "-" "a 1.500"${answer}\n`;
  const whole = `${line(200)}no quotes\n${line(404, ' - -')}${line(204, ' 10.0.0.2:5000 0.012')}${line(500, ' 10.0.0.2:5000 61.000')}`;
  const reading = emptyReading();
  const counts = [0, 0, 0, 0, 0, 0];
  expect(countLines(Buffer.from(whole + line(502).slice(0, -1)), counts, reading)).toBe(whole.length);
  expect(counts).toEqual([0, 0, 2, 0, 1, 1]);
  expect(reading).toMatchObject({ requests: 4, errors: 1, answers: 2, failedAnswers: 1 });
  expect([0.5, 1].map((share) => percentileMs(reading, share))).toEqual([20, 60_000]);
});

test("the API's arguments never become flags, and any body is read or refused", () => {
  const command = findCommand(COMMANDS, 'config:set');
  forAll(fc.array(madeOf('-', '--global', 'a', '=', ' ').filter((word) => word !== '--')), (args) => {
    const { argv } = parseApiRequest(command, Buffer.from(JSON.stringify({ args })));
    expect(parseWords(command, argv.slice(1))).toEqual({ args, flags: new Map() });
  });
  forAll(fc.dictionary(fc.constantFrom('args', 'flags', 'input', '__proto__'), fc.jsonValue()), (body) => {
    for (const word of orRefusal(() => parseApiRequest(command, Buffer.from(JSON.stringify(body))))?.argv ??
      [])
      expect(word).toBeTypeOf('string');
  });
});
