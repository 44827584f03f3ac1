import { quoteWord } from '../../lib/words.ts';
import { hostOf } from '../../model/databases.ts';
import { PINS } from '../../model/pins.ts';
import { type Definition, schemaOf } from './definition.ts';

const LOGIN = 'export MYSQL_PWD="$MARIADB_PASSWORD";';
const AS_APP =
  '--user mariadb --host 127.0.0.1 --skip-ssl --default-character-set utf8mb4 "$MARIADB_DATABASE"';
const AS_ROOT = '--user root --default-character-set utf8mb4 --max-allowed-packet 1G "$MARIADB_DATABASE"';
// A value is twice as long in a dump, and may then be over the limit that it came in under.
const ALLOW_LARGE_ROWS = `mariadb --execute 'SET GLOBAL max_allowed_packet = 1073741824' ${AS_ROOT} </dev/null`;
export const BUILT_IN = "'mysql', 'sys', 'information_schema', 'performance_schema'";
const OWN_USERS =
  "FROM mysql.user WHERE user NOT IN ('root', 'mariadb', 'mariadb.sys', 'mysql', 'healthcheck', 'PUBLIC', '')";
const ACCOUNT = "QUOTE(user), IF(is_role = 'Y', '', CONCAT('@', QUOTE(host)))";
// It prints statements that print the users. mariadb-dump --system=users would take the image's own too, and fails on some.
const SHOW_USERS = `SELECT CONCAT(IF(is_role = 'Y', CONCAT('SELECT ', QUOTE(CONCAT('CREATE ROLE ', QUOTE(user)))),
  CONCAT('SHOW CREATE USER ', ${ACCOUNT})), ';') ${OWN_USERS}; SELECT CONCAT('SHOW GRANTS FOR ', ${ACCOUNT}, ';') ${OWN_USERS}`;
// It prints a statement for each table. update_time is in whole seconds, so a recent one may hide a later write.
export const COUNT_ROWS = `SELECT CONCAT('SELECT ', QUOTE(table_name), ', count(*), ',
  QUOTE(IF(update_time > now() - INTERVAL 2 SECOND, uuid(), CONCAT_WS(' ', create_time, update_time))),
  ' FROM \`', REPLACE(table_name, '\`', '\`\`'), '\`;')
  FROM information_schema.tables WHERE table_schema = database() AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')`;

export const mariadb: Definition = {
  kind: 'mariadb',
  title: 'MariaDB',
  ...PINS.mariadb.value,
  dataPath: '/var/lib/mysql',
  configKey: 'DATABASE_URL',
  env: (database) => ({
    MARIADB_DATABASE: schemaOf(database),
    MARIADB_USER: 'mariadb',
    MARIADB_PASSWORD: database.password,
    MARIADB_ROOT_PASSWORD: database.password,
    MARIADB_ROOT_HOST: 'localhost',
  }),
  urlOf: (database) => `mysql://mariadb:${database.password}@${hostOf(database)}:3306/${schemaOf(database)}`,
  probe: `${LOGIN} mariadb-admin --user mariadb --host 127.0.0.1 ping`,
  connect: `${LOGIN} exec mariadb ${AS_APP}`,
  dump: `${LOGIN} exec mariadb-dump --single-transaction --routines --events --hex-blob ${AS_ROOT}`,
  countRows: `${LOGIN} list=$(mariadb -Nr --execute ${quoteWord(COUNT_ROWS)} ${AS_ROOT}) && printf %s "$list" | mariadb -N ${AS_ROOT}`,
  takes: 'what mariadb-dump or mysqldump writes for one database, with its comments',
  loadingOf: ({ tail }) =>
    /^-- Dump completed/m.test(tail)
      ? { scripts: [`${LOGIN} ${ALLOW_LARGE_ROWS} && exec mariadb ${AS_ROOT}`] }
      : undefined,
  others: `${LOGIN} mariadb -N --execute "SELECT schema_name FROM information_schema.schemata WHERE schema_name NOT IN (${BUILT_IN}, database())" ${AS_ROOT}`,
  extras: [
    {
      what: 'the users that you made',
      read: `${LOGIN} mariadb -Nr --execute "${SHOW_USERS}" ${AS_ROOT} | mariadb -Nr ${AS_ROOT} | sed 's/$/;/'`,
      write: `${LOGIN} exec mariadb ${AS_ROOT}`,
    },
  ],
};
