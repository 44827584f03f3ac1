import type { Copying } from '../definition.ts';
import { ROW_FACTS, schemaFactsOf, TABLE_STAMPS } from './facts.ts';
import { showUsers } from './logins.ts';
import {
  accountOf,
  BUILT_IN,
  type Flavour,
  identifier,
  NOT_THE_IMAGES,
  preludeOf,
  query,
  twice,
} from './shell.ts';

// A value is twice as long in a dump, and may then be over the limit that it came in under.
const QUIET = 'SET GLOBAL event_scheduler = OFF, GLOBAL max_allowed_packet = 1073741824';
const OTHER_DATABASES = `information_schema.schemata WHERE schema_name NOT IN ${BUILT_IN} AND CAST(schema_name AS BINARY) != CAST(@own AS BINARY)`;
const COLLATION = "SELECT CONCAT('ALTER DATABASE COLLATE ', @@collation_database, ';')";
const PLUGINS = "SELECT CONCAT('INSTALL PLUGIN ', name, ' SONAME ', QUOTE(dl), ';') FROM mysql.plugin";
// A copy under another name has only the image's own accounts and grants, or it would have kept the name.
const UNLESS_RENAMED = 'test "$BERTH_SOURCE" = "$own" || exit 0';

const CODE = `(SELECT routine_definition AS code, database_collation FROM information_schema.routines WHERE routine_schema = @own
  UNION ALL SELECT action_statement, database_collation FROM information_schema.triggers WHERE trigger_schema = @own
  UNION ALL SELECT event_definition, database_collation FROM information_schema.events WHERE event_schema = @own) AS codes`;

// The server prints a FLOAT with six digits, and that text is all that its dump tool sees.
const ROUNDED = `SELECT CONCAT('SELECT ', QUOTE(CONCAT('the digits after the sixth in the FLOAT column ', table_name, '.', column_name)),
  ' FROM ', ${identifier('table_schema')}, '.', ${identifier('table_name')}, ' WHERE ', ${identifier('column_name')},
  ' != CAST(CONCAT(', ${identifier('column_name')}, ') AS FLOAT) LIMIT 1;')
  FROM information_schema.columns JOIN information_schema.tables USING (table_schema, table_name)
  WHERE data_type = 'float' AND numeric_scale IS NULL AND table_type != 'VIEW' AND table_schema NOT IN ${BUILT_IN}`;

export function copyingOf(flavour: Flavour): Copying {
  const { name, dump } = flavour;
  const prelude = preludeOf(flavour);
  const isMaria = name === 'mariadb';
  const account = accountOf(flavour);
  const forEachAccount = (before: string, after: string, filter = 'true'): string =>
    `SELECT CONCAT('${before} ', ${account}, '${after}') FROM mysql.user WHERE ${NOT_THE_IMAGES} AND user != 'PUBLIC' AND ${filter};`;
  const roles = isMaria ? forEachAccount('CREATE ROLE IF NOT EXISTS', ';', "is_role = 'Y'") : '';
  const dropUsers = forEachAccount('DROP USER IF EXISTS', ';', isMaria ? "is_role = 'N'" : 'true');
  const defaultRoles = `SELECT CONCAT('SET DEFAULT ROLE ', GROUP_CONCAT(QUOTE(default_role_user), '@', QUOTE(default_role_host)),
    ' TO ', ${account}, ';') FROM mysql.default_roles GROUP BY user, host`;
  const showGrants = `${forEachAccount('SHOW GRANTS FOR', ';')} SELECT 'SHOW GRANTS FOR PUBLIC;' FROM mysql.user WHERE user = 'PUBLIC'`;
  const pins = `SELECT 1 FROM ${OTHER_DATABASES}
    UNION SELECT 1 FROM mysql.user WHERE ${NOT_THE_IMAGES} AND (user, host) != ('${name}', '%')
    UNION SELECT 1 FROM information_schema.user_privileges WHERE grantee = "'${name}'@'%'" AND privilege_type != 'USAGE'
    UNION SELECT 1 FROM mysql.db WHERE user = '${name}' HAVING count(*) > 1
    UNION SELECT 1 FROM ${CODE} WHERE LOCATE(CONCAT(@own, '.'), REPLACE(code, '\`', '')) OR database_collation != @@collation_database`;
  const persisted = '/var/lib/mysql/mysqld-auto.cnf';
  return {
    listDatabases: prelude + query(`SELECT JSON_QUOTE(schema_name) FROM ${OTHER_DATABASES} ORDER BY 1`),
    dumpDatabase: `${prelude} ${query(COLLATION)} --database="$BERTH_DATABASE"
      exec ${dump} $root $(${dump} --help | grep -o -m 1 -e --dump-history) -- "$BERTH_DATABASE"`,
    loadDatabase: `${prelude} name=$(printf %s "$BERTH_DATABASE" | sed 's/\`/\`\`/g')
      printf 'DROP DATABASE IF EXISTS \`%s\`; CREATE DATABASE \`%s\`;' "$name" "$name" | sql
      exec ${name} $root --comments --database="$BERTH_DATABASE"`,
    linksDatabases: true,
    ...(!isMaria && {
      settings: {
        dump: `test ! -e ${persisted} || cat ${persisted}`,
        load: `set -e; file=$(mktemp); cat >"$file"; test -s "$file" || exit 0
          cp "$file" ${persisted}; chown --reference /var/lib/mysql/mysql ${persisted}; echo persisted`,
      },
    }),
    accounts: {
      dump: `${prelude} ${query(`${PLUGINS}; ${roles} ${dropUsers}`)}; ${showUsers(flavour)}`,
      // These two errors are for a plugin that is there already.
      load: `${prelude} ${UNLESS_RENAMED}; tolerating '1125|1968'`,
    },
    grants: {
      dump: `${prelude} ${query(forEachAccount('REVOKE ALL PRIVILEGES, GRANT OPTION FROM', ';'))}
        grants=$(${twice(showGrants)}); printf '%s\\n' "$grants" | sed '/^$/d; s/$/;/'; ${isMaria ? ':' : query(defaultRoles)}`,
      // These errors are for a grant on a column, a table or a routine that has been dropped.
      load: `${prelude} ${UNLESS_RENAMED}; tolerating '1054|1146|1305'`,
    },
    pinsName: `${prelude} ${query(pins)} --database="$own"`,
    leftOut: prelude + twice(ROUNDED),
    quiet: prelude + query(QUIET),
    describe: `${prelude} ${query(schemaFactsOf(flavour))}
      if test -n "$BERTH_ROWS"; then ${twice(ROW_FACTS)}; else ${query(TABLE_STAMPS)}; fi`,
  };
}
