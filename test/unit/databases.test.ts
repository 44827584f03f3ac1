import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findCommand } from '../../src/commands/command.ts';
import { parseWords } from '../../src/commands/parse.ts';
import { parseApiRequest } from '../../src/features/api/api-request.ts';
import { certainBetween, differencesOf } from '../../src/features/databases/facts.ts';
import { dumpDueAt } from '../../src/features/databases/jobs.ts';
import { KINDS } from '../../src/features/databases/kinds.ts';
import { definersIn } from '../../src/features/databases/mysql/definitions.ts';
import { rolesIn } from '../../src/features/databases/postgres/importing.ts';
import { parseUrl, urlOf } from '../../src/features/databases/urls.ts';
import { COMMANDS } from '../../src/features/list.ts';
import {
  databaseId,
  databaseIn,
  parseDatabaseName,
  schemaFor,
  withTodaysLinks,
} from '../../src/model/databases.ts';
import { percentileMs } from '../../src/model/tally.ts';
import { countLines, emptyReading } from '../../src/proxy/request-counts.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

test("a database's URL is one, and is known for its own", () => {
  forAll(
    fc.constantFrom(...Object.values(KINDS)),
    madeOf('a', 'B', '1', '-', '_', '.', '`', ' '),
    ({ kind }, text) => {
      const name = orRefusal(() => parseDatabaseName(text));
      if (!name) return;
      const id = databaseId(kind, name);
      const url = urlOf({ kind, id, schema: schemaFor(name), user: 'user', password: 'secret' });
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

test('a copy is compared only with what did not change during the dump', () => {
  const table = (name, rows, value = 'sum', stamp = '') => ({ database: '', name, rows, value, stamp });
  const grant = (name, value) => ({ database: null, name, value, stamp: value });
  const recorded = certainBetween(
    [
      table('still', null),
      table('queue', null, null, 'a'),
      table('dropped', null),
      grant('fixed', 'r'),
      grant('moving', 'r'),
    ],
    [
      table('still', 5),
      table('queue', 3, 'sum', 'b'),
      table('new', 1),
      grant('fixed', 'r'),
      grant('moving', 'rw'),
    ],
  );
  expect(
    differencesOf(recorded, [table('still', 5), table('queue', 0, 'other'), grant('fixed', 'r')]),
  ).toEqual([]);
  expect(differencesOf(recorded, [table('still', 4), grant('fixed', 'rw')])).toEqual([
    '"still" has 4 of its 5 rows',
    '"queue" is missing',
    '"fixed" differs',
  ]);
  expect(differencesOf(recorded.slice(0, 1), [table('still', 5, 'other')])).toEqual([
    'the rows of "still" differ',
  ]);
});

test("the roles that a dump names are found whatever they are called, and none in a table's rows", async () => {
  const role = madeOf('a', 'B', ' ', '"', ',', ';', 'é').map((text) => `"x${text.replaceAll('"', '""')}"`);
  await fc.assert(
    fc.asyncProperty(role, role, async (one, other) => {
      const rows = ['COPY public.t (line) FROM stdin;', 'GRANT ALL ON t TO in_a_row;', '\\.'];
      for (const line of [
        `CREATE POLICY p ON public.t FOR SELECT TO ${one}, ${other} USING (true);`,
        `ALTER DEFAULT PRIVILEGES FOR ROLE ${one} IN SCHEMA s GRANT SELECT ON TABLES TO ${other} WITH GRANT OPTION;`,
      ])
        expect(new Set(await rolesIn([...rows, line, 'GRANT ALL ON t TO PUBLIC;']))).toEqual(
          new Set([one, other]),
        );
    }),
    { seed: 1 },
  );
  expect(
    await rolesIn(['ALTER SCHEMA public OWNER TO pg_database_owner;', 'ALTER TABLE t OWNER TO app;']),
  ).toEqual(['app']);
});

test('the definers that a dump names are found, and none in a row', async () => {
  const lines = [
    '/*!50003 CREATE*/ /*!50017 DEFINER=`old`@`localhost`*/ /*!50003 TRIGGER t BEFORE INSERT',
    '/*!50013 DEFINER=`o``dd`@`%` SQL SECURITY DEFINER */',
    'CREATE DEFINER=`old`@`localhost` PROCEDURE `p`()',
    "INSERT INTO `t` VALUES ('DEFINER=`row`@`%`');",
  ];
  expect(await definersIn(lines)).toEqual(['`old`@`localhost`', '`o``dd`@`%`']);
});

test("no setting's value can add an argument or a line", () => {
  const rules = Object.values(KINDS).flatMap(({ settings }) => Object.values(settings));
  for (const { pattern, example } of rules) expect(example).toMatch(pattern);
  forAll(
    fc.constantFrom(...rules),
    fc.constantFrom(' ', '\n', '*', '"', '?', '['),
    ({ pattern, example }, mark) => {
      for (const value of [example + mark, mark + example, example + mark + example])
        expect(value).not.toMatch(pattern);
    },
  );
});

test.each([
  ['postgres', '', ''],
  ['postgres', 'pool=5&b=%2F', '?pool=5&b=%2F'],
  ['mongo', '', '?authSource=admin&journal=true'],
  ['mongo', 'w=majority', '?authSource=admin&journal=true&w=majority'],
  ['mongo', 'appName=w=0&maxj=1', '?authSource=admin&journal=true&appName=w=0&maxj=1'],
  ['mongo', 'authsource=shop', '?journal=true&authsource=shop'],
  ['mongo', 'w=0', '?authSource=admin&w=0'],
  ['mongo', 'a=1&W=0&b=2', '?authSource=admin&a=1&W=0&b=2'],
  ['mongo', 'Journal=false', '?authSource=admin&Journal=false'],
  ['mongo', 'j=false', '?authSource=admin&j=false'],
  ['mongo', 'fsync=true', '?authSource=admin&fsync=true'],
])('a URL of %s with the query "%s" ends in "%s"', (kind, query, wanted) => {
  const database = { kind, id: `${kind}-shop`, name: 'shop', schema: 'shop', user: 'u', password: 'p' };
  expect(parseUrl(urlOf(database, query))).toMatchObject({ path: 'shop', query: wanted });
});
