import type { Config } from '../model/config.ts';
import { databaseIn } from '../model/databases.ts';
import type { DatabaseReader, Traits } from '../model/traits.ts';

type Variables = [key: string, value: string][];

/** What each framework calls a JDBC URL, a user and a password. */
const JDBC_KEYS: Record<Exclude<DatabaseReader, 'laravel'> | 'heroku', [string, string, string]> = {
  heroku: ['JDBC_DATABASE_URL', 'JDBC_DATABASE_USERNAME', 'JDBC_DATABASE_PASSWORD'],
  spring: ['SPRING_DATASOURCE_URL', 'SPRING_DATASOURCE_USERNAME', 'SPRING_DATASOURCE_PASSWORD'],
  quarkus: ['QUARKUS_DATASOURCE_JDBC_URL', 'QUARKUS_DATASOURCE_USERNAME', 'QUARKUS_DATASOURCE_PASSWORD'],
  micronaut: ['DATASOURCES_DEFAULT_URL', 'DATASOURCES_DEFAULT_USERNAME', 'DATASOURCES_DEFAULT_PASSWORD'],
};

/**
 * The linked database of DATABASE_URL, in the variables that the app's framework reads. They are worked out as a
 * container starts and never stored, so they follow every link, unlink and rollback.
 */
export function linkVariables(config: Config, traits: Traits, isJava: boolean): Config {
  const link = config.get('DATABASE_URL') ?? '';
  if (!databaseIn(link) || !/^(?:postgres|mysql):/.test(link) || !URL.canParse(link)) return new Map();
  const url = new URL(link);
  const isPostgres = url.protocol === 'postgres:';
  const { databaseReader: reader, jdbcDrivers = [], postgresScheme } = traits;
  const driver = isPostgres ? 'postgresql' : jdbcDrivers.includes('mariadb') ? 'mariadb' : 'mysql';
  const jdbc = ([urlKey, userKey, passwordKey]: [string, string, string], query: string): Variables => [
    [urlKey, `jdbc:${driver}://${url.host}${url.pathname}${query}`],
    [userKey, url.username],
    [passwordKey, url.password],
  ];
  const login = `user=${url.username}&password=${url.password}`;
  const groups: Variables[] = [
    isJava ? jdbc(JDBC_KEYS.heroku, url.search ? `${url.search}&${login}` : `?${login}`) : [],
    // Frameworks log their URL, so the password stays out of it.
    reader && reader !== 'laravel' && jdbcDrivers.includes(driver) ? jdbc(JDBC_KEYS[reader], url.search) : [],
    reader === 'laravel' && !config.has('DB_HOST')
      ? [
          ['DB_CONNECTION', isPostgres ? 'pgsql' : 'mysql'],
          ['DB_URL', link],
        ]
      : [],
  ];
  // Config that says otherwise about any part of a group decides for all of it.
  const agreed = groups.filter((group) =>
    group.every(([key, value]) => (config.get(key) ?? value) === value),
  );
  const respelled: Variables =
    isPostgres && postgresScheme ? [['DATABASE_URL', link.replace('postgres', postgresScheme)]] : [];
  return new Map([...agreed.flat(), ...respelled]);
}
