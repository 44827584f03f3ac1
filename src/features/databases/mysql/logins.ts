import type { Logins } from '../definition.ts';
import { accountOf, type Flavour, NOT_THE_IMAGES, preludeOf, query, twice } from './shell.ts';

/** A line of shell that prints a CREATE USER for each user, with its password's hash. Default roles are set with the grants. */
export function showUsers(flavour: Flavour): string {
  const isUser = flavour.name === 'mariadb' ? "is_role = 'N'" : 'true';
  const list = `SELECT CONCAT('SHOW CREATE USER ', ${accountOf(flavour)}, ';') FROM mysql.user WHERE ${NOT_THE_IMAGES} AND ${isUser}`;
  return `users=$(${twice(list)}); printf '%s\\n' "$users" | sed -E '/^$/d; s/ DEFAULT ROLE \`.*\` REQUIRE / REQUIRE /; s/$/;/'`;
}

/** Each account takes two passwords for the time of a rotation. Root has the same ones as the apps' user. */
export function loginsOf(flavour: Flavour): Logins {
  const { name, prefix, tcpFlags } = flavour;
  const prelude = preludeOf(flavour);
  const isMaria = name === 'mariadb';
  const native = 'mysql_native_password USING';
  const addPassword = isMaria
    ? `hash=$(sql --execute "SELECT authentication_string FROM mysql.user WHERE user = '$1' AND host = '$2'")
      printf "ALTER USER $1@'%s' IDENTIFIED VIA ${native} '%s' OR ${native} PASSWORD('%s');" "$2" "$hash" "$BERTH_PASSWORD" | sql`
    : `printf "ALTER USER $1@'%s' IDENTIFIED BY '%s' RETAIN CURRENT PASSWORD;" "$2" "$BERTH_PASSWORD" | sql`;
  const keepOne = isMaria
    ? `printf "ALTER USER %s IDENTIFIED BY '%s';" $account "$${prefix}_PASSWORD"`
    : `echo "ALTER USER $account DISCARD OLD PASSWORD;"`;
  const isOpen = isMaria ? "is_role = 'N'" : "account_locked = 'N'";
  const isLockedInMaria = `(SELECT JSON_VALUE(priv, '$.account_locked') FROM mysql.global_priv AS g WHERE g.user = u.user AND g.host = u.host) <=> 1`;
  return {
    users: [name],
    attempt: `MYSQL_PWD=$BERTH_PASSWORD exec ${name} --user="$BERTH_USER" --host "$(cat /etc/hostname)" ${tcpFlags} --database="$BERTH_DATABASE" </dev/null`,
    // A second run must not push the old password out, so an account that takes the new one is left alone.
    add: `${prelude} add() { MYSQL_PWD=$BERTH_PASSWORD ${name} --user $1 $3 </dev/null 2>/dev/null || { ${addPassword}; }; }
      add ${name} % '--host 127.0.0.1 ${tcpFlags}'; add root localhost`,
    retireOthers: `${prelude} for account in "${name}@'%'" root@localhost; do ${keepOne}; done | sql`,
    // 1396 is for an account that exists already, or that does not exist.
    run: `${prelude} tolerating 1396`,
    list:
      prelude +
      query(
        `SELECT ${accountOf(flavour)} FROM mysql.user AS u WHERE ${NOT_THE_IMAGES} AND user != '${name}' AND ${isOpen}${isMaria ? ` AND NOT ${isLockedInMaria}` : ''}`,
      ),
    // MariaDB says nothing of an account that is not locked. MySQL expires a password that is not given, even an empty one.
    passwords: `${prelude} ${showUsers(flavour)} | sed -E 's/^CREATE USER (\`.*\`@\`[^\`]*\`)( |;)/ALTER USER \\1 ACCOUNT UNLOCK; ALTER USER \\1\\2/' |
      sed -E "s/( IDENTIFIED WITH '[a-z0-9_]+') REQUIRE /\\1 AS '' REQUIRE /"`,
    lock: (account) => `ALTER USER ${account} ACCOUNT LOCK;`,
  };
}
