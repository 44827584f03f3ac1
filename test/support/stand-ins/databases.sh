# shellcheck shell=bash
# postgres:17 and 18, redis:8 and mariadb:11.8. Each entrypoint does what the official one documents for the variables that Berth sets.

# install_postgres <major version>
install_postgres() {
  apt_add gosu postgresql-common
  echo 'create_main_cluster = false' >>/etc/postgresql-common/createcluster.conf
  apt_add "postgresql-$1"
  sed -i "s/^#listen_addresses.*/listen_addresses = '*'/" "/usr/share/postgresql/$1/postgresql.conf.sample"
  install -d -o postgres -g postgres -m 3777 /var/run/postgresql
  write_program /usr/local/bin/docker-entrypoint.sh <<'SCRIPT'
#!/bin/bash
set -e
[ "$1" = postgres ] || exec "$@"
if [ "$(id -u)" = 0 ]; then
  install -d -m 700 "$PGDATA"
  chown -R postgres "$PGDATA"
  exec gosu postgres "$0" "$@"
fi
if [ ! -s "$PGDATA/PG_VERSION" ]; then
  initdb --username postgres --pwfile <(echo "${POSTGRES_PASSWORD:?}")
  echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
  pg_ctl --wait --options "-c listen_addresses=''" start
  [ "${POSTGRES_DB:-postgres}" = postgres ] || createdb "$POSTGRES_DB"
  pg_ctl --wait --mode fast stop
fi
exec "$@"
SCRIPT
}

install_redis() {
  apt_add redis-server
  rm -r /etc/redis
  install -d -o redis -g redis /data
  write_program /usr/local/bin/docker-entrypoint.sh <<'SCRIPT'
#!/bin/sh
[ "$1 $(id -u)" = 'redis-server 0' ] || exec "$@"
exec setpriv --reuid redis --regid redis --clear-groups "$@"
SCRIPT
}

install_mariadb() {
  apt_add gosu mariadb-server
  rm -rf /var/lib/mysql /usr/bin/mysql* /usr/sbin/mysqld
  install -d -o mysql -g mysql /var/lib/mysql /run/mysqld
  sed -i -E '/^(bind-address|user|datadir)\b/d' /etc/mysql/mariadb.conf.d/50-server.cnf
  printf '[mariadbd]\nskip-name-resolve\ndatadir=/var/lib/mysql\n' >/etc/mysql/mariadb.conf.d/05-container.cnf
  write_program /usr/local/bin/docker-entrypoint.sh <<'SCRIPT'
#!/bin/bash
set -e
[ "$1" = mariadbd ] || exec "$@"
if [ "$(id -u)" = 0 ]; then
  chown -R mysql /var/lib/mysql
  exec gosu mysql "$0" "$@"
fi
if [ ! -d /var/lib/mysql/mysql ]; then
  mariadb-install-db --auth-root-authentication-method=normal --skip-test-db --skip-name-resolve >/dev/null
  mariadbd --skip-networking &
  until mariadb-admin --user root ping >/dev/null 2>&1; do sleep 0.2; done
  mariadb --user root <<SQL
DROP USER IF EXISTS root@'127.0.0.1', root@'::1';
CREATE DATABASE \`$MARIADB_DATABASE\`;
GRANT ALL ON \`$MARIADB_DATABASE\`.* TO '$MARIADB_USER'@'%' IDENTIFIED BY '$MARIADB_PASSWORD';
SET PASSWORD FOR root@localhost = PASSWORD('${MARIADB_ROOT_PASSWORD:?}');
SQL
  kill $!
  wait $!
fi
exec "$@"
SCRIPT
}

fill_postgres() { derive_root debian-slim "$1" install_postgres 17; }
fill_forky() { debian_root forky "$1" passwd,tzdata; }
fill_postgres_18() { derive_root forky "$1" install_postgres 18; }
fill_redis() { derive_root debian-slim "$1" install_redis; }
fill_mariadb() { derive_root debian-slim "$1" install_mariadb; }

need_databases() {
  cached debian-slim fill_debian_slim
  cached postgres fill_postgres
  cached forky fill_forky
  cached postgres-18 fill_postgres_18
  cached redis fill_redis
  cached mariadb fill_mariadb
}
