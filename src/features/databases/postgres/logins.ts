import type { Login } from '../../../model/databases.ts';
import type { Logins } from '../definition.ts';
import { ON_SERVER, PRELUDE, query, ROLES, USERS_OWN_ROLE } from './shell.ts';

const { usual, other, readers } = ROLES;

/** Runs the statements on its standard input. An image, or an earlier load, may have made a role already. */
export const RUN = `said=$(sql ${ON_SERVER} --set ON_ERROR_STOP=0 2>&1 >/dev/null) || { echo "$said" >&2; exit 1; }
if echo "$said" | grep ERROR: | grep -v 'already exists' >&2; then exit 1; fi`;

// ALTER ROLE cannot put back a missing date of expiry.
export const PASSWORDS = `SELECT format(
  'UPDATE pg_catalog.pg_authid SET rolpassword = %L, rolvaliduntil = %L, rolcanlogin = %L WHERE rolname = %L;',
  rolpassword, rolvaliduntil, rolcanlogin, rolname) FROM pg_authid WHERE rolname !~ '^pg_';`;

// A role has one password, so a rotation needs a second role. That role acts as postgres, and has its settings.
const MAKE_OTHER = `SELECT 'CREATE ROLE ${other}' WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = '${other}') \\gexec
  BEGIN; ALTER ROLE ${other} SUPERUSER;
  DELETE FROM pg_db_role_setting WHERE setrole = '${other}'::regrole;
  INSERT INTO pg_db_role_setting SELECT setdatabase, '${other}'::regrole, setconfig
    FROM pg_db_role_setting WHERE setrole = '${usual}'::regrole;
  ALTER ROLE ${other} SET role = ${usual}; COMMIT;`;
const ADD = `test "$BERTH_USER" = ${usual} || ${query(MAKE_OTHER, ON_SERVER)}
printf "ALTER ROLE %s LOGIN PASSWORD '%s';" "$BERTH_USER" "$BERTH_PASSWORD" | sql ${ON_SERVER}`;
// postgres stays a login, since Berth and `connect` use it from inside the container.
const RETIRE = `SELECT format('ALTER ROLE %I %s PASSWORD NULL', rolname, CASE rolname WHEN '${other}' THEN 'NOLOGIN' END)
  FROM pg_roles WHERE rolname IN ('${usual}', '${other}') AND rolname != :'user' \\gexec`;

const IS_READER = "~ '^berth_reader_'";
const OTHER_ROLES = `(SELECT rolname FROM pg_roles WHERE ${USERS_OWN_ROLE} AND NOT rolsuper) AS others`;
// Any role may do these unless PUBLIC loses them. The roles that exist keep what they had.
const WRITING_RIGHTS = `(
  SELECT format('TEMPORARY ON DATABASE %I', current_database()) WHERE has_database_privilege('public', current_database(), 'TEMPORARY')
  UNION SELECT format('CREATE ON DATABASE %I', current_database()) WHERE has_database_privilege('public', current_database(), 'CREATE')
  UNION SELECT format('CREATE ON SCHEMA %I', nspname) FROM pg_namespace WHERE nspname !~ '^pg_' AND has_schema_privilege('public', oid, 'CREATE')
  UNION SELECT format('EXECUTE ON FUNCTION %s', oid::regprocedure) FROM pg_proc
    WHERE (prosecdef AND prokind = 'f' AND oid >= 16384 AND prorettype NOT IN ('trigger'::regtype, 'event_trigger'::regtype)
      OR oid < 16384 AND proname IN ('lo_creat', 'lo_create', 'lo_from_bytea', 'pg_logical_emit_message'))
    AND has_function_privilege('public', oid, 'EXECUTE')
  UNION SELECT format('EXECUTE ON PROCEDURE %s', oid::regprocedure) FROM pg_proc
    WHERE prosecdef AND prokind = 'p' AND has_function_privilege('public', oid, 'EXECUTE')
  UNION SELECT format('%s ON %s', privilege_type, oid::regclass) FROM pg_class, aclexplode(nullif(relacl, '{}'))
    WHERE oid >= 16384 AND grantee = 0 AND privilege_type != 'SELECT'
) AS rights (what)`;
// pg_read_all_data would also show the password hashes, and every other database. The grants are made only once
// for each database, so that a table which an administrator has since revoked stays so.
const GRANT_READING = `SELECT 'CREATE ROLE ${readers}' WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = '${readers}') \\gexec
  SELECT format('GRANT %s TO %I', what, rolname) FROM ${WRITING_RIGHTS}, ${OTHER_ROLES} \\gexec
  SELECT format('REVOKE %s FROM PUBLIC', what) FROM ${WRITING_RIGHTS} \\gexec
  SELECT NOT EXISTS (SELECT FROM pg_database, aclexplode(datacl) WHERE datname = current_database() AND grantee = '${readers}'::regrole) AS is_first \\gset
  \\if :is_first
  GRANT CONNECT ON DATABASE :"DBNAME" TO ${readers};
  SELECT format('GRANT USAGE ON SCHEMA %1$I TO ${readers}; GRANT SELECT ON ALL TABLES IN SCHEMA %1$I TO ${readers}', nspname)
    FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname != 'information_schema' \\gexec
  ALTER DEFAULT PRIVILEGES FOR ROLE ${usual} GRANT USAGE ON SCHEMAS TO ${readers};
  ALTER DEFAULT PRIVILEGES FOR ROLE ${usual} GRANT SELECT ON TABLES TO ${readers};
  \\endif`;

// The first lines of pg_hba.conf keep readers out of the server's other databases. md5 takes SCRAM passwords too.
const SYNC_READERS = `${PRELUDE} hasReaders=$(sql); cd "$PGDATA"
test -n "$hasReaders" || grep -q +${readers} pg_hba.conf || exit 0
cp -p pg_hba.conf pg_hba.new
{ printf 'host "%s" +${readers} all md5\\nhost all +${readers} all reject\\n' "$PGDATABASE"
  sed '/ +${readers} /d' pg_hba.conf; } >pg_hba.new
sync pg_hba.new; mv pg_hba.new pg_hba.conf; ${query('SELECT pg_reload_conf();')} >/dev/null`;

function statementsFor(logins: readonly Login[]): string {
  const wanted = `ALL ('{${logins.map(({ user }) => user)}}'::name[])`;
  const isStale = `rolname ${IS_READER} AND rolname != ${wanted}`;
  const removing = `SELECT format('ALTER ROLE %I NOLOGIN PASSWORD NULL', rolname) FROM pg_roles WHERE ${isStale} \\gexec
    SELECT count(pg_terminate_backend(pid)) AS ended FROM pg_stat_activity JOIN pg_roles ON rolname = usename WHERE ${isStale} \\gset
    SELECT format('DO $$ BEGIN DROP ROLE %I; EXCEPTION WHEN dependent_objects_still_exist THEN END $$', rolname)
      FROM pg_roles WHERE ${isStale} \\gexec\n`;
  if (logins.length === 0) return removing;
  const adding = logins.map(
    ({ user, password }) =>
      `SELECT 'CREATE ROLE ${user} IN ROLE ${readers}' WHERE NOT EXISTS (SELECT FROM pg_roles WHERE rolname = '${user}') \\gexec
      ALTER ROLE ${user} LOGIN PASSWORD '${password}'; ALTER ROLE ${user} SET default_transaction_read_only = on;\n`,
  );
  return `${removing} BEGIN; ${GRANT_READING}\n${adding.join('')} COMMIT; SELECT 'has readers';\n`;
}

export const logins: Logins = {
  users: [usual, other],
  // The image trusts loopback, so this goes to the container's own address.
  attempt: `PGHOST=$(cat /etc/hostname) PGUSER=$BERTH_USER PGPASSWORD=$BERTH_PASSWORD PGDATABASE=$BERTH_DATABASE \\
    exec psql --no-psqlrc --no-password </dev/null`,
  add: PRELUDE + ADD,
  retireOthers: PRELUDE + query(RETIRE, `${ON_SERVER} --set user="$BERTH_USER"`),
  run: PRELUDE + RUN,
  list:
    PRELUDE +
    query(`SELECT quote_ident(rolname) FROM pg_roles WHERE rolcanlogin AND ${USERS_OWN_ROLE};`, ON_SERVER),
  passwords: PRELUDE + query(PASSWORDS, ON_SERVER),
  lock: (account) => `ALTER ROLE ${account} NOLOGIN PASSWORD NULL;`,
  readers: { script: SYNC_READERS, statementsFor },
};
