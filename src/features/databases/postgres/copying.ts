import { quoteWord } from '../../../lib/words.ts';
import type { Copying } from '../definition.ts';
import { NO_TIME_LIMITS, ROLE_FACTS, ROW_FACTS, SCHEMA_FACTS, TABLE_NAMES } from './facts.ts';
import { PASSWORDS, RUN } from './logins.ts';
import { inEachDatabase, MADE_LOADABLE, MAJOR_VERSION, ON_SERVER, PRELUDE, query } from './shell.ts';

const DROP = `SELECT format('ALTER DATABASE %I IS_TEMPLATE false', datname), format('DROP DATABASE %I', datname)
  FROM pg_database WHERE datname IN (:'source', :'target') \\gexec`;
const RENAME = `SELECT format('ALTER DATABASE %I RENAME TO %I', :'source', :'target') WHERE :'source' != :'target' \\gexec`;
const NAMES = '--set source="$BERTH_SOURCE" --set target="$PGDATABASE"';
// --create brings the database's owner, encoding, settings and grants, but only under its old name.
const LOAD_DATABASE = `${PRELUDE} beside=template1; test "$BERTH_SOURCE" != template1 || beside=postgres
${query(DROP, `--dbname $beside ${NAMES}`)}
must pg_restore --create --file - | ${MADE_LOADABLE} | sql --dbname $beside >/dev/null
${query(RENAME, `--dbname $beside ${NAMES}`)}`;

// pg_dumpall leaves out ALTER ROLE ALL, and says nothing of a setting or a password that a role lacks.
const RESET_SETTINGS = `SELECT format('DELETE FROM pg_catalog.pg_db_role_setting WHERE setdatabase = 0
  AND setrole IN (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = %L);', rolname) FROM pg_roles;
  SELECT format('ALTER ROLE ALL RESET ALL; INSERT INTO pg_catalog.pg_db_role_setting VALUES (0, 0, %L);', setconfig)
  FROM pg_db_role_setting WHERE setdatabase = 0 AND setrole = 0;`;
// From version 16, a membership's grantor needs rights that earlier versions did not record.
const DUMP_ROLES = `${PRELUDE} ${query(RESET_SETTINGS, ON_SERVER)}
test ${MAJOR_VERSION} -ge 16 || edit='/^GRANT /s/ GRANTED BY .*;$/;/'
must pg_dumpall --roles-only --database template1 | sed "$edit"
${query(PASSWORDS, ON_SERVER)}`;

// Prints the last line for each setting of the second file, unless the first file has that as its last too.
const CHANGED_LINES = quoteWord(`/^[ \\t]*(#|$)/ { next }
  { name = tolower($1); sub(/=.*/, "", name) }
  FILENAME == ARGV[1] { here[name] = $0; next }
  { there[name] = $0 }
  END { for (name in there) if (there[name] != here[name]) print there[name] }`);
const IS_KNOWN = quoteWord(`FILENAME == ARGV[1] { known[tolower($0)]; next }
  { name = tolower($1); sub(/=.*/, "", name) } name in known || name ~ /[.]/`);
// initdb writes postgresql.conf, with settings that another version may not know. ALTER SYSTEM's are all the user's.
const LOAD_SETTINGS = `${PRELUDE} from=$(mktemp -d); tar -x -C "$from"; cd "$from"
${query('SELECT name FROM pg_settings;', ON_SERVER)} >known
for file in postgresql.conf postgresql.auto.conf; do
  test -e $file && test -e "$PGDATA/$file" || continue
  awk ${CHANGED_LINES} "$PGDATA/$file" $file >changed
  test $file != postgresql.conf || { awk ${IS_KNOWN} known changed >kept; mv kept changed; }
  test ! -s changed || { cat changed >>"$PGDATA/$file"; echo $file; }
done
rules() { sed -E '/^[[:space:]]*(#|$)/d' "$1"; }
for file in pg_hba.conf pg_ident.conf; do
  test ! -e $file || test "$(rules $file)" = "$(rules "$PGDATA/$file")" || { cat $file >"$PGDATA/$file"; echo $file; }
done`;

// Before version 15 everyone may create in the schema public. A dump says nothing of a default, so a later server would lose it.
const HAS_OPEN_SCHEMA = `SELECT current_database() FROM pg_namespace WHERE nspname = 'public'
  AND has_schema_privilege('public', oid, 'CREATE') AND current_setting('server_version_num')::int < 150000;`;
const OPEN_SCHEMA =
  "SELECT 'GRANT CREATE ON SCHEMA public TO PUBLIC' FROM pg_namespace WHERE nspname = 'public' \\gexec";
const LOAD_GRANTS = `${PRELUDE} while IFS= read -r PGDATABASE; do
  test "$PGDATABASE" != "$BERTH_SOURCE" || PGDATABASE=$POSTGRES_DB
  if sql </dev/null 2>/dev/null; then ${query(OPEN_SCHEMA)}; fi
done`;

const LEFT_OUT = `SELECT 'the tablespace ' || spcname FROM pg_tablespace WHERE spcname !~ '^pg_'
  UNION ALL SELECT 'the database ' || datname || ', which allows no connections' FROM pg_database WHERE NOT datallowconn AND datname != 'template0'
  UNION ALL SELECT 'the replication slot ' || slot_name FROM pg_replication_slots WHERE NOT temporary
  UNION ALL SELECT 'the prepared transaction ' || gid FROM pg_prepared_xacts
  UNION ALL SELECT 'the progress of the subscription ' || subname FROM pg_subscription
  UNION ALL SELECT DISTINCT 'the settings file ' || sourcefile FROM pg_file_settings WHERE sourcefile !~ '/postgresql(.auto)?.conf$';`;

// pg_basebackup leaves out the rows of unlogged tables, which are those with an init fork.
const MEASURE = `${PRELUDE} cd "$PGDATA"; test -z "$(find base -name '*_init'; ls pg_tblspc)"
psql --no-psqlrc --no-password 'host=127.0.0.1 replication=true' --command IDENTIFY_SYSTEM >/dev/null
du -sk base | cut -f 1`;
// A subscription of the copy would take changes that are meant for the original.
const DETACH = `UPDATE pg_subscription SET subenabled = false;\n${RENAME}`;

export const copying: Copying = {
  listDatabases:
    PRELUDE +
    query(
      "SELECT to_json(datname) FROM pg_database WHERE datallowconn AND datname NOT IN ('template0', :'own') ORDER BY datname;",
      `${ON_SERVER} --set own="$POSTGRES_DB"`,
    ),
  builtIn: ['postgres', 'template1'],
  dumpDatabase: `${PRELUDE} exec pg_dump --format custom --lock-wait-timeout 5min --no-tablespaces \${BERTH_SNAPSHOT:+--snapshot "$BERTH_SNAPSHOT"}`,
  loadDatabase: LOAD_DATABASE,
  settings: {
    dump: 'cd "$PGDATA" && exec tar -c $(ls postgresql.conf postgresql.auto.conf pg_hba.conf pg_ident.conf 2>/dev/null)',
    load: LOAD_SETTINGS,
  },
  accounts: { dump: DUMP_ROLES, load: PRELUDE + RUN },
  grants: { dump: PRELUDE + inEachDatabase(query(HAS_OPEN_SCHEMA)), load: LOAD_GRANTS },
  pinsName: 'case $POSTGRES_DB in postgres | template1) echo built-in ;; esac',
  leftOut: PRELUDE + query(LEFT_OUT, ON_SERVER),
  describe: `${PRELUDE} ${query(ROLE_FACTS, ON_SERVER)}
    tables=${quoteWord(TABLE_NAMES)}; test -z "$BERTH_ROWS" || tables=${quoteWord(ROW_FACTS)}
    ${inEachDatabase(`printf '%s\\n' ${quoteWord(NO_TIME_LIMITS + SCHEMA_FACTS)} "$tables" | sql`)}`,
  snapshot: {
    hold: `${PRELUDE} { printf '%s\\n' ${quoteWord(`${NO_TIME_LIMITS} BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT pg_export_snapshot();`)}; cat; } <&0 |
      { sql || kill $$; }`,
    describeRows:
      PRELUDE +
      query(
        `${NO_TIME_LIMITS} BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT :'snapshot'; ${ROW_FACTS}`,
        '--set snapshot="$BERTH_SNAPSHOT"',
      ),
  },
  physical: {
    measure: MEASURE,
    // Berth syncs the whole file system afterwards.
    copy: `PGPASSWORD=$POSTGRES_PASSWORD exec pg_basebackup --host 127.0.0.1 --username postgres --no-password \\
      --pgdata "$PWD" --checkpoint fast --no-sync $(pg_basebackup --help | grep -o -e --no-manifest)`,
    detach: PRELUDE + query(DETACH, `${ON_SERVER} ${NAMES}`),
  },
};
