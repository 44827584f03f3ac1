import { expect, test } from 'vitest';
import { workerDefaults } from '../../src/containers/app-defaults.ts';
import { linkVariables } from '../../src/containers/link-variables.ts';
import { Output } from '../../src/model/output.ts';

const POSTGRES = 'postgres://postgres:pw@berth-postgres-a:5432/a';
const variables = (config, traits, isJava = false) =>
  Object.fromEntries(
    linkVariables(new Map(Object.entries({ DATABASE_URL: POSTGRES, ...config })), traits, isJava),
  );

test('a link is spelled as each framework reads it', () => {
  expect(variables({}, {})).toEqual({});
  expect(variables({}, { databaseReader: 'laravel' })).toEqual({ DB_CONNECTION: 'pgsql', DB_URL: POSTGRES });
  expect(variables({}, { postgresScheme: 'postgresql' }).DATABASE_URL).toBe(
    POSTGRES.replace('postgres', 'postgresql'),
  );
  expect(
    variables(
      { DATABASE_URL: `${POSTGRES}?sslmode=require` },
      { databaseReader: 'spring', jdbcDrivers: ['postgresql'] },
      true,
    ),
  ).toEqual({
    JDBC_DATABASE_URL: 'jdbc:postgresql://berth-postgres-a:5432/a?sslmode=require&user=postgres&password=pw',
    JDBC_DATABASE_USERNAME: 'postgres',
    JDBC_DATABASE_PASSWORD: 'pw',
    SPRING_DATASOURCE_URL: 'jdbc:postgresql://berth-postgres-a:5432/a?sslmode=require',
    SPRING_DATASOURCE_USERNAME: 'postgres',
    SPRING_DATASOURCE_PASSWORD: 'pw',
  });
  const mariadb = { DATABASE_URL: 'mysql://mariadb:pw@berth-mariadb-a:3306/a' };
  expect(
    variables(mariadb, { databaseReader: 'quarkus', jdbcDrivers: ['mariadb'] }).QUARKUS_DATASOURCE_JDBC_URL,
  ).toBe('jdbc:mariadb://berth-mariadb-a:3306/a');
});

test.each([
  [
    { DATABASE_URL: 'postgres://u:pw@db.example.com:5432/a' },
    { databaseReader: 'laravel', postgresScheme: 'postgresql' },
  ],
  [{ DB_CONNECTION: 'sqlite' }, { databaseReader: 'laravel' }],
  [{ DB_HOST: 'db.example.com' }, { databaseReader: 'laravel' }],
  [{ SPRING_DATASOURCE_URL: 'jdbc:h2:file:a' }, { databaseReader: 'spring', jdbcDrivers: ['postgresql'] }],
  [{}, { databaseReader: 'spring', jdbcDrivers: ['mysql'] }],
])('with the config %j, an app that is %j gets nothing', (config, traits) => {
  expect(variables(config, traits)).toEqual({});
});

test.each([
  ['processes', 4, 2048, '4', 8],
  ['processes', 4, 512, '2', 16],
  ['processes', 0.5, 128, '1', 4],
  ['threads', 1, 2048, '1', 8],
])('gunicorn with %s on %s cores and %s MiB', (concurrency, cores, megabytes, processes, threads) => {
  const defaults = workerDefaults({ concurrency }, { cores, memoryBytes: megabytes * 2 ** 20 });
  expect([...defaults.values()]).toEqual([processes, `--threads ${threads}`]);
});

test('only a warning that has scrolled away is repeated, and only once', () => {
  let printed = '';
  const out = new Output(async (_stream, data) => {
    printed += data;
  }, 'berth');
  out.copiedTo(async () => {}).warn('early');
  void out.detail('line\n'.repeat(30));
  out.warn('late');
  printed = '';
  out.repeatWarnings();
  out.repeatWarnings();
  expect(printed).toBe(' !     From earlier in this deploy:\n !     early\n');
});
