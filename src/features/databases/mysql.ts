import { quoteWord } from '../../lib/words.ts';
import { hostOf } from '../../model/databases.ts';
import { PINS } from '../../model/pins.ts';
import { type Definition, schemaOf } from './definition.ts';
import { BUILT_IN, COUNT_ROWS, mariadb } from './mariadb.ts';

const LOGIN = 'export MYSQL_PWD="$MYSQL_PASSWORD";';
const AS_APP = '--user mysql --host 127.0.0.1 --default-character-set utf8mb4 "$MYSQL_DATABASE"';
const AS_ROOT = '--user root --default-character-set utf8mb4 --max-allowed-packet 1G "$MYSQL_DATABASE"';
const OTHERS = `SELECT schema_name FROM information_schema.schemata WHERE schema_name NOT IN (${BUILT_IN}, database())
  UNION SELECT CONCAT('the user ', user) FROM mysql.user WHERE user NOT IN ('root', 'mysql') AND user NOT LIKE 'mysql.%'`;
// Unless told otherwise, MySQL gives the time of a table's last write as it was up to a day ago.
const COUNT_FRESH_ROWS = `SET information_schema_stats_expiry = 0; ${COUNT_ROWS}`;

export const mysql: Definition = {
  kind: 'mysql',
  title: 'MySQL',
  ...PINS.mysql.value,
  dataPath: '/var/lib/mysql',
  configKey: 'DATABASE_URL',
  env: (database) => ({
    MYSQL_DATABASE: schemaOf(database),
    MYSQL_USER: 'mysql',
    MYSQL_PASSWORD: database.password,
    MYSQL_ROOT_PASSWORD: database.password,
    MYSQL_ROOT_HOST: 'localhost',
  }),
  urlOf: (database) => `mysql://mysql:${database.password}@${hostOf(database)}:3306/${schemaOf(database)}`,
  // Nothing reads the binary log. It would keep a month of writes, and keep the app from making triggers.
  start: 'exec "$@" --disable-log-bin --max-allowed-packet=1G',
  probe: `${LOGIN} mysqladmin --user mysql --host 127.0.0.1 ping`,
  connect: `${LOGIN} exec mysql ${AS_APP}`,
  dump: `${LOGIN} exec mysqldump --single-transaction --routines --events --hex-blob --set-gtid-purged=OFF ${AS_ROOT}`,
  countRows: `${LOGIN} list=$(mysql -Nr --execute ${quoteWord(COUNT_FRESH_ROWS)} ${AS_ROOT}) && printf %s "$list" | mysql -N ${AS_ROOT}`,
  takes: 'what mysqldump writes for one database, with its comments',
  loadingOf: (dump) => mariadb.loadingOf(dump) && { scripts: [`${LOGIN} exec mysql ${AS_ROOT}`] },
  others: `${LOGIN} mysql -N --execute "${OTHERS}" ${AS_ROOT}`,
};
