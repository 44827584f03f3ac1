import { hostOf } from '../../../model/databases.ts';
import { PINS } from '../../../model/pins.ts';
import { COUNT, type Definition, type SettingRule } from '../definition.ts';
import { copying } from './copying.ts';
import { importing } from './importing.ts';
import { logins } from './logins.ts';
import { PRELUDE, query } from './shell.ts';

// The certificate is the server's own, so clients can encrypt but not verify. An image with no openssl starts without
// TLS, and one whose command is not postgres starts as it is.
const START = `case " $* " in *" postgres "*) ;; *) exec "$@" ;; esac
set -- "$@" $BERTH_SETTINGS
mkdir -p /berth/tls && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 36500 \\
  -subj /CN=postgres -keyout /berth/tls/key -out /berth/tls/certificate 2>/dev/null \\
  && chmod 600 /berth/tls/key && chown -R postgres /berth/tls || exec "$@"
exec "$@" -c ssl=on -c ssl_cert_file=/berth/tls/certificate -c ssl_key_file=/berth/tls/key`;

const HAS_GRANTS = `SELECT 'the grants' FROM pg_class WHERE oid >= 16384 AND relacl IS NOT NULL
    AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = pg_class.oid AND deptype = 'e')
  UNION SELECT 'the grants' FROM pg_proc WHERE oid >= 16384 AND proacl IS NOT NULL
    AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = pg_proc.oid AND deptype = 'e');`;

const SIZE: SettingRule = { pattern: /^\d{1,9}(?:kB|MB|GB)$/, example: '256MB' };
const TIME: SettingRule = { pattern: /^(?:0|\d{1,9}(?:ms|s|min|h))$/, example: '30s' };

export const postgres: Definition = {
  kind: 'postgres',
  title: 'PostgreSQL',
  ...PINS.postgres.value,
  // The image's own path differs between versions.
  dataPath: '/berth/data',
  configKey: 'DATABASE_URL',
  env: ({ password, schema }) => ({
    PGDATA: '/berth/data',
    POSTGRES_PASSWORD: password,
    POSTGRES_DB: schema,
  }),
  baseUrlOf: (database) =>
    `postgres://${database.user}:${database.password}@${hostOf(database)}:5432/${database.schema}`,
  start: START,
  probe: 'pg_isready --host 127.0.0.1 --username postgres --dbname template1',
  health: `${PRELUDE} sql </dev/null`,
  connect: 'exec psql --username postgres --dbname "$POSTGRES_DB" --set ON_ERROR_STOP=1',
  settings: {
    max_connections: COUNT,
    shared_buffers: SIZE,
    work_mem: SIZE,
    maintenance_work_mem: SIZE,
    effective_cache_size: SIZE,
    statement_timeout: TIME,
    idle_in_transaction_session_timeout: TIME,
    log_min_duration_statement: TIME,
    shared_preload_libraries: { pattern: /^\w+(?:,\w+)*$/, example: 'pg_stat_statements' },
    timezone: { pattern: /^\w[\w/+-]*$/, example: 'Europe/Berlin' },
  },
  spellSettings: ({ settings }) =>
    Object.entries(settings)
      .map(([name, value]) => `-c ${name}=${value}`)
      .join(' '),
  export: `${PRELUDE} exec pg_dump --format custom --lock-wait-timeout 5min --no-acl --no-owner`,
  beyondExport: PRELUDE + query(HAS_GRANTS),
  importing,
  copying,
  logins,
};
