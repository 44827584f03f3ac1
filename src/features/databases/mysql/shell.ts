import { quoteWord } from '../../../lib/words.ts';

/** What differs between MySQL and MariaDB. */
export interface Flavour {
  /** The name of its client, and of the user that apps get. */
  name: 'mysql' | 'mariadb';
  /** The start of the image's variables. */
  prefix: 'MYSQL' | 'MARIADB';
  dump: string;
  /** What its client needs in order to go by TCP. */
  tcpFlags: string;
  /** What Berth's own sessions set. */
  session: string;
}

const SESSION = "sql_mode = '', time_zone = '+00:00', group_concat_max_len = 16777216";

/**
 * The start of each script. `sql` is root's client, and `twice` runs the statements that other statements print.
 * `tolerating` goes on after the errors whose numbers match its argument, and fails on any other.
 */
export function preludeOf({ name, prefix, session }: Flavour): string {
  return `set -e; export MYSQL_PWD="$${prefix}_ROOT_PASSWORD"; own=$${prefix}_DATABASE
root='--user root --default-character-set utf8mb4 --max-allowed-packet 1G'
sql() { ${name} $root -Nr --comments --init-command "SET ${SESSION}, ${session}, @own = '$own'" "$@"; }
twice() { statements=$(sql --execute "$1") && printf '%s\\n' "$statements" | sql; }
tolerating() { if sql --force 2>&1 >/dev/null | grep ^ERROR | grep -vE "^ERROR ($1) " >&2; then exit 1; fi; }
`;
}

export function query(statements: string): string {
  return `sql --execute ${quoteWord(statements)}`;
}

export function twice(statements: string): string {
  return `twice ${quoteWord(statements)}`;
}

/** An expression for that name in backticks. */
export function identifier(column: string): string {
  return `CONCAT('\`', REPLACE(${column}, '\`', '\`\`'), '\`')`;
}

export const BUILT_IN = "('mysql', 'sys', 'information_schema', 'performance_schema')";

// The image makes these for itself. Its set-up may leave a root for the container's own hostname.
export const NOT_THE_IMAGES = `user NOT IN ('mariadb.sys', 'mysql.sys', 'mysql.session', 'mysql.infoschema', 'healthcheck', '')
  AND NOT (user = 'root' AND host REGEXP '^(localhost|127.0.0.1|::1|[0-9a-f]{12})$')`;

/** An expression for a row of mysql.user, as statements name it. A role of MariaDB has no host. */
export function accountOf({ name }: Flavour): string {
  const host = "CONCAT('@', QUOTE(host))";
  return `CONCAT(QUOTE(user), ${name === 'mariadb' ? `IF(is_role = 'Y', '', ${host})` : host})`;
}
