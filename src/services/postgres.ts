import { hostOf } from '../model/databases.ts';
import { quoteWord } from '../model/words.ts';
import { type Definition, schemaOf } from './definition.ts';

const AS_OWNER = '--username postgres --dbname "$POSTGRES_DB"';
const PSQL = `psql ${AS_OWNER} --set ON_ERROR_STOP=1`;

// An image such as PostGIS's fills the database with what a dump of it also has.
const EMPTY = ['dropdb --force', 'createdb --template template0']
  .map((tool) => `${tool} --username postgres --maintenance-db template1 -- "$POSTGRES_DB"`)
  .join(' && ');
const OTHERS = `SELECT datname FROM pg_database WHERE NOT datistemplate AND datname NOT IN ('postgres', current_database())
  UNION SELECT 'the user ' || rolname FROM pg_roles WHERE rolcanlogin AND rolname != 'postgres'`;

// The certificate is the server's own, so clients can encrypt but not verify. An image with no openssl, or with a
// command that is not postgres, starts as it is.
const WITH_TLS = `case " $* " in *" postgres "*) ;; *) exec "$@" ;; esac
mkdir -p /berth/tls && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 36500 \\
  -subj /CN=postgres -keyout /berth/tls/key -out /berth/tls/certificate 2>/dev/null \\
  && chmod 600 /berth/tls/key && chown -R postgres /berth/tls || exec "$@"
exec "$@" -c ssl=on -c ssl_cert_file=/berth/tls/certificate -c ssl_key_file=/berth/tls/key`;

export const postgres: Definition = {
  kind: 'postgres',
  title: 'PostgreSQL',
  image: 'postgres',
  version: '17',
  // The image's own path differs between versions.
  dataPath: '/berth/data',
  configKey: 'DATABASE_URL',
  env: (database) => ({
    PGDATA: '/berth/data',
    POSTGRES_PASSWORD: database.password,
    POSTGRES_DB: schemaOf(database),
  }),
  urlOf: (database) =>
    `postgres://postgres:${database.password}@${hostOf(database)}:5432/${schemaOf(database)}`,
  start: WITH_TLS,
  probe: 'pg_isready --host 127.0.0.1 --username postgres --dbname template1',
  connect: `exec ${PSQL}`,
  dump: `exec pg_dump ${AS_OWNER} --format custom --lock-wait-timeout 5min --no-acl --no-owner`,
  takes: 'what pg_dump writes, in its custom format or as SQL',
  loadingOf({ head, tail }) {
    if (head.startsWith('PGDMP'))
      return {
        script: `${EMPTY} && exec pg_restore ${AS_OWNER} --clean --if-exists --no-acl --no-owner --exit-on-error`,
      };
    return /^-- PostgreSQL database dump complete/m.test(tail)
      ? { script: `${EMPTY} && exec ${PSQL} --quiet` }
      : undefined;
  },
  // A dump names roles, in policies for one, and does not make them.
  remedyFor(complaint) {
    const role = /ERROR: +role "(.+)" does not exist/.exec(complaint)?.[1];
    return role && `createuser --username postgres --no-login -- ${quoteWord(role)}`;
  },
  others: `${PSQL} -At --command "${OTHERS}"`,
};
