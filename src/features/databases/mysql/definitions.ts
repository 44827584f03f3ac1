import { hostOf } from '../../../model/databases.ts';
import { PINS } from '../../../model/pins.ts';
import { COUNT, type Definition, type Importing, type SettingRule } from '../definition.ts';
import { copyingOf } from './copying.ts';
import { loginsOf } from './logins.ts';
import { type Flavour, preludeOf } from './shell.ts';

const WHOLE = '--single-transaction --routines --events --hex-blob';
const SIZE: SettingRule = { pattern: /^\d{1,9}[KMG]$/i, example: '256M' };
const ACCOUNT = '`(?:[^`]|``)+`@`(?:[^`]|``)*`';
// Rows are on lines that begin with INSERT or a bracket, so no row can pass for a definition.
const DEFINER = new RegExp(`^(?:/\\*!\\d+ |CREATE ).*?DEFINER=(${ACCOUNT})`);

/** The accounts as which a dump's views, triggers, routines and events run. A dump does not make them. */
export async function definersIn(lines: AsyncIterable<string> | Iterable<string>): Promise<string[]> {
  const definers = new Set<string>();
  for await (const line of lines) {
    const [, definer] = DEFINER.exec(line) ?? [];
    if (definer) definers.add(definer);
  }
  return [...definers];
}

/** A missing definer is made with every right in the apps' database, and cannot log in. One that exists keeps its rights. */
async function accountsFor(lines: AsyncIterable<string>, schema: string): Promise<string> {
  const statements = (await definersIn(lines)).map((definer) => {
    const grant = `GRANT ALL ON \`${schema.replaceAll('_', '\\_')}\`.* TO ${definer}`;
    return `SELECT count(*) INTO @before FROM mysql.user; CREATE USER IF NOT EXISTS ${definer} ACCOUNT LOCK;
      SELECT IF(count(*) > @before, CONVERT(x'${Buffer.from(grant).toString('hex')}' USING utf8mb4), 'DO 0') INTO @next FROM mysql.user;
      PREPARE next FROM @next; EXECUTE next;\n`;
  });
  return statements.join('');
}

function definitionOf(flavour: Flavour): Omit<Definition, 'title' | 'image' | 'version' | 'start'> {
  const { name, prefix, dump, tcpFlags } = flavour;
  const prelude = preludeOf(flavour);
  const asApp = `MYSQL_PWD=$${prefix}_PASSWORD exec`;
  const importing: Importing = {
    takes: `what ${name === 'mariadb' ? 'mariadb-dump or ' : ''}mysqldump writes for one database, with its comments`,
    loadingOf: ({ tail }) =>
      /^-- Dump completed/m.test(tail)
        ? { scripts: [`${prelude} exec ${name} $root --comments --database="$own"`] }
        : undefined,
    accountsFor,
  };
  return {
    kind: name,
    dataPath: '/var/lib/mysql',
    configKey: 'DATABASE_URL',
    env: ({ schema, password }) => ({
      [`${prefix}_DATABASE`]: schema,
      [`${prefix}_USER`]: name,
      [`${prefix}_PASSWORD`]: password,
      [`${prefix}_ROOT_PASSWORD`]: password,
      [`${prefix}_ROOT_HOST`]: 'localhost',
    }),
    baseUrlOf: (database) =>
      `mysql://${name}:${database.password}@${hostOf(database)}:3306/${database.schema}`,
    probe: `${asApp} ${name === 'mariadb' ? 'mariadb-admin' : 'mysqladmin'} --user ${name} --host 127.0.0.1 ping`,
    health: `${prelude} sql --database="$own" </dev/null`,
    connect: `${asApp} ${name} --user ${name} --host 127.0.0.1 ${tcpFlags} --default-character-set utf8mb4 "$${prefix}_DATABASE"`,
    settings: {
      max_connections: COUNT,
      innodb_buffer_pool_size: SIZE,
      max_allowed_packet: SIZE,
      wait_timeout: COUNT,
      sql_mode: { pattern: /^\w+(?:,\w+)*$/, example: 'TRADITIONAL' },
      slow_query_log: { pattern: /^(?:on|off)$/i, example: 'on' },
      long_query_time: { pattern: /^\d{1,6}(?:\.\d{1,6})?$/, example: '0.5' },
    },
    spellSettings: ({ settings }) =>
      Object.entries(settings)
        .map(([setting, value]) => `--${setting}=${value}`)
        .join(' '),
    export: `${prelude} exec ${dump} $root "$own"`,
    importing,
    copying: copyingOf(flavour),
    logins: loginsOf(flavour),
  };
}

export const mariadb: Definition = {
  ...definitionOf({
    name: 'mariadb',
    prefix: 'MARIADB',
    dump: `mariadb-dump ${WHOLE}`,
    tcpFlags: '--skip-ssl',
    session: 'max_statement_time = 0',
  }),
  title: 'MariaDB',
  ...PINS.mariadb.value,
  start: 'exec "$@" $BERTH_SETTINGS',
};

export const mysql: Definition = {
  ...definitionOf({
    name: 'mysql',
    prefix: 'MYSQL',
    dump: `mysqldump ${WHOLE} --set-gtid-purged=OFF`,
    tcpFlags: '',
    // Otherwise MySQL gives the time of a table's last write as it was up to a day ago. 5.7 has neither of the last two.
    session:
      'max_execution_time = 0 /*!80017 , information_schema_stats_expiry = 0, print_identified_with_as_hex = ON */',
  }),
  title: 'MySQL',
  ...PINS.mysql.value,
  // Nothing reads the binary log. It would keep a month of writes, and keep the app from making triggers.
  start: 'exec "$@" --disable-log-bin --max-allowed-packet=1G $BERTH_SETTINGS',
};
