# shellcheck shell=bash
# What test/e2e/dokku needs: the real lifecycle of Cloud Native Buildpacks, lego, MySQL, MongoDB, PostgreSQL 14 and a gRPC client.

# from_conda <directory> <where it will be used> <package>...
from_conda() {
  has micromamba || fail "The tests need conda-forge's $3, which micromamba installs." "Install micromamba, and run this again."
  unless_fine micromamba create --quiet --yes --prefix "$1" --relocate-prefix "$2" --channel conda-forge "${@:3}"
}

fill_lifecycle() {
  local -x GOBIN=$1/cnb/lifecycle CGO_ENABLED=0 PATH=$PATH:$1/go/bin
  has go || from_conda "$1/go" "$1/go" go-nocgo
  unless_fine go install github.com/buildpacks/lifecycle/cmd/{lifecycle,launcher}@v0.20.19
  ln -s lifecycle "$GOBIN/detector"
  ln -s lifecycle "$GOBIN/builder"
  rm -rf "$1/go"
}

# Debian's build, where the makers' image has its program.
fill_lego() {
  local library
  cp -a "$BERTH_TEST_CACHE/busybox/." "$1"
  unpack_deb lego "$1/package"
  mv "$1/package/usr/bin/lego" "$1/lego"
  rm -rf "$1/package"
  for library in $(ldd "$1/lego" | grep -o '/[^ ]*'); do install -D "$library" "$1$library"; done
}

# Installing bind9 would start it on the machine.
fill_bind() { derive_root debian-slim "$1" apt_add bind9; }

fill_grpcurl() { from_conda "$1" "$1" grpcurl; }

install_mysql() {
  useradd --system --user-group mysql
  install -d -o mysql -g mysql /var/lib/mysql /var/run/mysqld
  ln -s /opt/conda/bin/mysql{,d,admin,dump} /usr/local/bin/
  printf '[mysqld]\nskip-name-resolve\ndatadir=/var/lib/mysql\nsocket=/var/run/mysqld/mysqld.sock\nuser=mysql\n[client]\nsocket=/var/run/mysqld/mysqld.sock\n' >/etc/my.cnf
  write_program /usr/local/bin/docker-entrypoint.sh <<'SCRIPT'
#!/bin/bash
set -e
[ "$1" = mysqld ] || exec "$@"
if [ "$(id -u)" = 0 ]; then
  chown -R mysql /var/lib/mysql
  exec setpriv --reuid mysql --regid mysql --clear-groups "$0" "$@"
fi
if [ ! -d /var/lib/mysql/mysql ]; then
  "$@" --initialize-insecure
  "$@" --skip-networking &
  until mysqladmin --user root ping >/dev/null 2>&1; do sleep 0.2; done
  mysql --user root <<SQL
CREATE DATABASE \`$MYSQL_DATABASE\`;
CREATE USER '$MYSQL_USER'@'%' IDENTIFIED BY '$MYSQL_PASSWORD';
GRANT ALL ON \`$MYSQL_DATABASE\`.* TO '$MYSQL_USER'@'%';
ALTER USER root@localhost IDENTIFIED BY '${MYSQL_ROOT_PASSWORD:?}';
SQL
  kill $!
  wait $!
fi
exec "$@"
SCRIPT
}

install_mongo() {
  useradd --system --user-group mongodb
  install -d -o mongodb -g mongodb /data/db /data/configdb
  ln -s /opt/conda/bin/mongo{d,dump,restore} /opt/mongosh/node_modules/.bin/mongosh /usr/local/bin/
  write_program /usr/local/bin/docker-entrypoint.sh <<'SCRIPT'
#!/bin/bash
set -e
[ "$1" = mongod ] || exec "$@"
if [ "$(id -u)" = 0 ]; then
  chown -R mongodb /data/db
  exec setpriv --reuid mongodb --regid mongodb --clear-groups "$0" "$@"
fi
if [ ! -e /data/db/WiredTiger ]; then
  mongod --bind_ip 127.0.0.1 --fork --logpath /tmp/first.log
  mongosh --quiet admin --eval 'db.createUser({ user: process.env.MONGO_INITDB_ROOT_USERNAME, pwd: process.env.MONGO_INITDB_ROOT_PASSWORD, roles: ["root"] })'
  mongod --shutdown
fi
exec "$@" --auth --bind_ip_all
SCRIPT
}

# without_developer_files <a conda prefix>
without_developer_files() { rm -rf "$1"/{conda-meta,include,man,mysql-test,share/{doc,man}} "$1"/lib/*.a; }

fill_mysql() {
  derive_root debian-slim "$1" install_mysql
  from_conda "$1/opt/conda" /opt/conda 'mysql-server=9' 'mysql-client=9'
  without_developer_files "$1/opt/conda"
}

fill_mongo() {
  derive_root debian-slim "$1" install_mongo
  from_conda "$1/opt/conda" /opt/conda 'mongodb=8.0' mongo-tools
  without_developer_files "$1/opt/conda"
  cp "$BERTH_TEST_CACHE/node-toolchain/bin/node" "$1/usr/local/bin/"
  unless_fine npm install --prefix "$1/opt/mongosh" --ignore-scripts --omit=optional mongosh@2
}

# It has the entrypoint of 17.
fill_postgres_14() {
  local prefix=/usr/lib/postgresql/14
  cp -a "$BERTH_TEST_CACHE/postgres/." "$1"
  rm -r "$1/usr/lib/postgresql/17"
  from_conda "$1$prefix" $prefix 'postgresql=14'
  without_developer_files "$1$prefix"
  echo "listen_addresses = '*'" >>"$1$prefix/share/postgresql.conf.sample"
}

need_buildpack_stacks() {
  cached debian-slim fill_debian_slim
  cached debian-tls fill_debian_tls
  cached debian-compilers fill_debian_compilers
  cached lifecycle fill_lifecycle
}

need_dokku_peers() {
  need_buildpack_stacks
  need_ruby
  cached lego fill_lego
  cached bind fill_bind
  cached grpcurl fill_grpcurl
}

need_conda_databases() {
  cached debian-slim fill_debian_slim
  cached postgres-14 fill_postgres_14
  cached mysql fill_mysql
  cached mongo fill_mongo
}
