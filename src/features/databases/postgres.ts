import { quoteWord } from '../../lib/words.ts';
import { hostOf } from '../../model/databases.ts';
import { PINS } from '../../model/pins.ts';
import { type Definition, schemaOf } from './definition.ts';

const AS_OWNER = '--username postgres --dbname "$POSTGRES_DB"';
const PSQL = `psql ${AS_OWNER} --set ON_ERROR_STOP=1`;

// An image such as PostGIS's fills the database with what a dump of it also has.
const EMPTY = ['dropdb --force', 'createdb --template template0']
  .map((tool) => `${tool} --username postgres --maintenance-db template1 -- "$POSTGRES_DB"`)
  .join(' && ');
const RESTORE = `exec pg_restore ${AS_OWNER} --clean --if-exists --no-acl --no-owner --exit-on-error`;
// A dump holds what ALTER DATABASE has set, but pg_restore gives that out only with --create, and under the old name.
const RESTORE_SETTINGS = `pg_restore --create --schema-only --schema none.of.them --file - \\
  | sed -nE 's/^ALTER (ROLE postgres IN )?DATABASE ("([^"]|"")+"|[^ ]+) SET /ALTER \\1DATABASE :"DBNAME" SET /p' | ${PSQL} --quiet`;
// pg_dump --clean begins by dropping what it will make, which fails in an empty database.
const WITHOUT_DROPS = `sed -E '1,/^-- Name: /{/^(DROP |ALTER .* DROP |SELECT pg_catalog.lo_unlink)/d}'`;
const OWN_TABLES = `SELECT count(*) FROM pg_stat_user_tables
  WHERE NOT EXISTS (SELECT FROM pg_depend WHERE objid = relid AND deptype = 'e')`;
const OTHERS = `SELECT datname FROM pg_database WHERE NOT datistemplate AND datname NOT IN ('postgres', current_database())
  UNION SELECT 'the user ' || rolname FROM pg_roles WHERE rolcanlogin AND rolname != 'postgres'`;
// A row's xmin is the transaction that wrote it. An extension's own tables are not dumped.
const COUNT_ROWS = `SET lock_timeout = '5min'; SET statement_timeout = 0;
  SELECT format('SELECT %L, count(*), sum(xmin::text::bigint) FROM ONLY %s', schemaname || '.' || relname, relid::regclass)
  FROM pg_stat_user_tables WHERE schemaname !~ '^pg_' AND (SELECT relkind FROM pg_class WHERE oid = relid) = 'r'
  AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = relid AND deptype = 'e') \\gexec`;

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
  ...PINS.postgres.value,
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
  countRows: `printf '%s\\n' ${quoteWord(COUNT_ROWS)} | ${PSQL} -qAt --field-separator '\t'`,
  takes: 'what pg_dump writes, in its custom format or as SQL',
  loadingOf({ head, tail }) {
    if (head.startsWith('PGDMP')) return { scripts: [RESTORE, RESTORE_SETTINGS] };
    if (/^-- PostgreSQL database cluster dump/m.test(head))
      return {
        refusal: "That is pg_dumpall's dump of a whole server, and apps get one database.",
        advice: 'Dump that one with "pg_dump --format custom <database>", and send that.',
      };
    return /^-- PostgreSQL database dump complete/m.test(tail)
      ? { scripts: [`${WITHOUT_DROPS} | ${PSQL} --quiet`] }
      : undefined;
  },
  empty: EMPTY,
  // A dump names roles, in policies for one, and does not make them. Nor does it make the schemas of its host's extensions.
  remedyFor(complaint) {
    const [, kind, name = ''] = /ERROR: +(role|schema) "(.+)" does not exist/.exec(complaint) ?? [];
    if (kind === 'role') return `createuser --username postgres --no-login -- ${quoteWord(name)} || true`;
    if (kind) return withSchema(name);
    return /ERROR: +schema "public" already exists/.test(complaint)
      ? `${PSQL} --command 'DROP SCHEMA public'`
      : undefined;
  },
  adviceFor(complaint) {
    if (/extension ".+" is not available|could not open extension control file/.test(complaint))
      return 'This image lacks that extension. Create a database with an --image that has it, and import there.';
    if (/database ".+" already exists/.test(complaint)) return 'Make the dump without --create.';
    return /unsupported version|unrecognized configuration parameter/.test(complaint)
      ? 'It is from a newer PostgreSQL. Create a database with that --image-version, and import there.'
      : undefined;
  },
  others: `${PSQL} -At --command "${OTHERS}"`,
  extras: [
    {
      what: 'the settings of ALTER SYSTEM',
      read: `sed '/^#/d' "$PGDATA/postgresql.auto.conf"`,
      write: 'cat >>"$PGDATA/postgresql.auto.conf"',
    },
    {
      what: 'the settings of ALTER ROLE',
      read: `pg_dumpall --username postgres --roles-only | sed -n '/^ALTER ROLE postgres SET /p'`,
      write: `${PSQL} --quiet`,
    },
    {
      what: 'the tables in its database postgres',
      read: `test "$POSTGRES_DB" = postgres || test "$(psql --username postgres -At --command "${OWN_TABLES}")" = 0 || pg_dump --username postgres --no-acl --no-owner`,
      write: 'psql --username postgres --set ON_ERROR_STOP=1 --quiet',
    },
  ],
};

/** Heroku has its schema on the search path, and apps call what is in it by plain names. */
function withSchema(name: string): string {
  const path =
    name === 'heroku_ext' ? ' ALTER DATABASE :"DBNAME" SET search_path = "$user", public, heroku_ext;' : '';
  return `echo ${quoteWord(`CREATE SCHEMA :"name";${path}`)} | ${PSQL} --set name=${quoteWord(name)}`;
}
