// Queries whose results are the same before a dump and after its load, whatever the versions of the two servers.
import { BUILT_IN, type Flavour, identifier, NOT_THE_IMAGES } from './shell.ts';

/** A query for one kind of fact, from a table of information_schema whose column `schema` names the database. */
function facts(table: string, schema: string, name: string, value: string, rest = ''): string {
  return `SELECT JSON_ARRAY(${schema}, CONCAT(${name}), CONCAT_WS(' ', ${value}))
    FROM information_schema.${table} WHERE ${schema} NOT IN ${BUILT_IN} ${rest};`;
}

/** The client changes the line endings of the code that it loads. */
function checksumOfCode(column: string): string {
  return `CRC32(REPLACE(REPLACE(REPLACE(REPLACE(${column}, ' ', ''), '\\t', ''), '\\r', ''), '\\n', ''))`;
}

export function schemaFactsOf({ name }: Flavour): string {
  const accounts = `(SELECT CAST(CONCAT(QUOTE(user), '@', QUOTE(host)) AS BINARY) FROM mysql.user WHERE ${NOT_THE_IMAGES})`;
  // Each right is a fact of its own, since ALL means more in each version.
  const rights = (table: string, on: string, filter: string): string =>
    `SELECT JSON_ARRAY(NULL, CONCAT_WS(' ', 'the right', privilege_type, 'of', grantee, 'on', ${on}), is_grantable)
     FROM information_schema.${table} AS rights WHERE CAST(grantee AS BINARY) IN ${accounts} AND ${filter};`;
  // The server keeps the grants on a table that has been dropped, and refuses to make them again.
  const exists = (what: string, more = ''): string =>
    `EXISTS (SELECT 1 FROM information_schema.${what} AS found WHERE found.table_schema = rights.table_schema AND found.table_name = rights.table_name ${more})`;
  return [
    facts('schemata', 'schema_name', "'its collation'", "REPLACE(default_collation_name, 'utf8mb3', 'utf8')"),
    facts(
      'columns',
      'table_schema',
      "'column ', table_name, '.', column_name",
      'data_type, character_maximum_length, numeric_scale, is_nullable',
      "AND (table_schema, table_name) IN (SELECT table_schema, table_name FROM information_schema.tables WHERE table_type != 'VIEW')",
    ),
    facts(
      'statistics',
      'table_schema',
      "'index ', table_name, '.', index_name, ' ', seq_in_index",
      'column_name, non_unique',
    ),
    facts(
      'table_constraints',
      'table_schema',
      "constraint_type, ' ', table_name, '.', constraint_name",
      "''",
      "AND constraint_type != 'CHECK'",
    ),
    facts('views', 'table_schema', "'view ', table_name", 'definer, security_type, check_option'),
    facts(
      'triggers',
      'trigger_schema',
      "'trigger ', trigger_name",
      `definer, action_timing, event_manipulation, ${checksumOfCode('action_statement')}`,
    ),
    facts(
      'routines',
      'routine_schema',
      "LOWER(routine_type), ' ', routine_name",
      `definer, security_type, ${checksumOfCode('routine_definition')}`,
    ),
    facts(
      'events',
      'event_schema',
      "'event ', event_name",
      `definer, ${checksumOfCode('event_definition')}`,
      "AND event_type = 'RECURRING' AND ends IS NULL",
    ),
    `SELECT JSON_ARRAY(NULL, CONCAT('account ', user, '@', host), CONCAT_WS(' ', plugin, CRC32(authentication_string)))
     FROM mysql.user WHERE ${NOT_THE_IMAGES} AND user != '${name}';`,
    rights('user_privileges', "'*.*'", 'true'),
    rights('schema_privileges', 'table_schema', `grantee != "'${name}'@'%'"`),
    rights('table_privileges', 'table_schema, table_name', exists('tables')),
    rights(
      'column_privileges',
      'table_schema, table_name, column_name',
      exists('columns', 'AND found.column_name = rights.column_name'),
    ),
  ].join('\n');
}

const TABLES = `information_schema.tables AS t WHERE table_schema NOT IN ${BUILT_IN} AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')`;
// update_time is in whole seconds, so a recent one may hide a later write.
const STAMP = "IF(update_time > now() - INTERVAL 2 SECOND, uuid(), CONCAT_WS(' ', create_time, update_time))";
// Generated columns are left out, since a virtual one may depend on the time.
const COLUMNS = `(SELECT GROUP_CONCAT(CONCAT('IFNULL(CRC32(', ${identifier('column_name')}, '), -1)') ORDER BY ordinal_position)
  FROM information_schema.columns AS c WHERE c.table_schema = t.table_schema AND CAST(c.table_name AS BINARY) = CAST(t.table_name AS BINARY)
  AND COALESCE(generation_expression, '') = '')`;

export const TABLE_STAMPS = `SELECT JSON_ARRAY(table_schema, table_name, NULL, NULL, ${STAMP}) FROM ${TABLES}`;

/** It prints a statement for each table. The stamp is read after the rows, so that it shows a write during the count. */
export const ROW_FACTS = `SELECT CONCAT('SELECT CONCAT(IFNULL(SUM(CRC32(CONCAT_WS('':'', ', IFNULL(${COLUMNS}, '0'), '))), 0)), count(*) INTO @sum, @count FROM ',
  ${identifier('table_schema')}, '.', ${identifier('table_name')},
  '; SELECT JSON_ARRAY(table_schema, table_name, @sum, @count, ${STAMP.replaceAll("'", "''")}) FROM information_schema.tables WHERE table_schema = ',
  QUOTE(table_schema), ' AND table_name = ', QUOTE(table_name), ';') FROM ${TABLES}`;
