import { quoteWord } from '../../../lib/words.ts';

// These override what users have set for a role or a database. Statements with passwords must not reach the log.
const OPTIONS = [
  'role=none',
  'default_transaction_read_only=off',
  'statement_timeout=0',
  'idle_in_transaction_session_timeout=0',
  'lock_timeout=5min',
  'client_min_messages=warning',
  'log_statement=none',
  'log_min_error_statement=panic',
  'log_min_duration_statement=-1',
  'pg_stat_statements.track=none',
];

/** The start of each script. `must` makes the script fail from inside a pipeline, since sh may lack pipefail. */
export const PRELUDE = `set -e; trap 'exit 1' USR1; must() { "$@" || kill -USR1 $$; }
export PGUSER=postgres PGPASSWORD="$POSTGRES_PASSWORD" PGDATABASE="\${BERTH_DATABASE:-$POSTGRES_DB}"
export PGOPTIONS='${OPTIONS.map((option) => `-c ${option}`).join(' ')}'
sql() { psql --no-psqlrc --no-password --quiet --no-align --tuples-only --set ON_ERROR_STOP=1 "$@"; }
`;

/** For what is about the whole server, and has to work when the apps' database does not. */
export const ON_SERVER = '--dbname template1';

/** A line of shell that runs these statements, which may use psql's variables and commands. */
export function query(statements: string, flags = ''): string {
  return `printf '%s\\n' ${quoteWord(statements)} | sql ${flags}`;
}

/** A line of shell that runs `line` once for each database. */
export function inEachDatabase(line: string): string {
  const list = query('SELECT datname FROM pg_database WHERE datallowconn;', ON_SERVER);
  return `names=$(${list}); printf '%s\\n' "$names" | while IFS= read -r PGDATABASE; do ${line}; done`;
}

/** A word of shell. */
export const MAJOR_VERSION = '"$(cut -d . -f 1 "$PGDATA/PG_VERSION")"';

// A dump empties the search path, so a CHECK fails if its function calls another by its plain name. This gives the rows
// the database's own path, and then every schema.
const WITH_SEARCH_PATH = quoteWord(`1,/^-- Data for Name: /{
s/^SELECT pg_catalog.set_config('search_path', '', false);$/SET search_path = public;/
s/^-- Data for Name: .*/RESET search_path; SELECT pg_catalog.set_config('search_path', concat_ws(', ', 'pg_catalog', nullif(current_setting('search_path'), ''), string_agg(quote_ident(nspname), ', ')), false) FROM pg_catalog.pg_namespace WHERE nspname !~ '^pg_';/
}`);
// A read-only link changes who may run this function, which has a fourth argument from version 17. Rows are passed over.
const WITH_FOURTH_ARGUMENT = quoteWord(`/^COPY .* FROM stdin;$/,/^\\\\[.]$/b
s/^((GRANT|REVOKE) ALL ON FUNCTION pg_catalog[.]pg_logical_emit_message[(][^,)]*,[^,)]*,[^,)]*)[)]/\\1, boolean)/`);

/** A filter for a dump's SQL, which mends what this server could not run. */
export const MADE_LOADABLE = `must env LC_ALL=C sed ${WITH_SEARCH_PATH} |
  if test ${MAJOR_VERSION} -ge 17; then must env LC_ALL=C sed -E ${WITH_FOURTH_ARGUMENT}; else cat; fi`;

/** Berth's own roles. Read-only links have one each, and all of those are members of the group. */
export const ROLES = { usual: 'postgres', other: 'berth_owner', readers: 'berth_readers' } as const;

export const USERS_OWN_ROLE = "rolname !~ '^(pg_|postgres$|berth_(owner$|readers$|reader_))'";
