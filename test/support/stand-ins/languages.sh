# shellcheck shell=bash
# Stand-ins for the other languages' official images, and the packages that their apps need.
# A fill_* function runs on the machine. What it names after `within` runs in a stand-in: see enter.sh.

MIRROR_HOST=172.17.0.1
MIRROR_URL=http://$MIRROR_HOST:8099
APP_FIXTURES=/srv/test/fixtures/apps

# Shows a command's output only if it fails.
unless_fine() {
  local output
  output=$("$@" 2>&1) || fail "Preparation failed:" "$(tail -n 30 <<<"$output")"
}

# within <cache entry> <directory> <function> [<argument>...]
within() { unless_fine test/support/stand-ins/enter.sh "$BERTH_TEST_CACHE/$1" "${@:2}"; }

# Like `within`, but the mirror is all there is to reach, so lock files name its address and only what it holds.
within_beside_mirror() {
  unless_fine unshare --net node_modules/.bin/tsx test/support/stand-ins/with-mirror.ts \
    test/support/stand-ins/enter.sh "$BERTH_TEST_CACHE/$1" "${@:2}"
}

# derive_root <cache entry> <directory> <function> [<argument>...]: copies a root and has the function change it.
derive_root() {
  cp -a --reflink=auto "$BERTH_TEST_CACHE/$1/." "$2"
  unless_fine test/support/stand-ins/enter.sh "$2" "$2/mnt" with_apt_lists "${@:3}"
}

with_apt_lists() {
  apt-get update -o Acquire::Languages=none
  "$@"
  apt-get dist-clean
}

apt_add() { apt-get install -y --no-install-recommends -o Dpkg::Options::=--force-unsafe-io "$@"; }

# apt_unpack <directory> <package>...: the packages and the dependencies that are not installed, kept from dpkg.
apt_unpack() {
  local downloads file
  downloads=$(mktemp -d)
  apt_add --download-only -o "Dir::Cache::Archives=$downloads" "${@:2}"
  for file in "$downloads"/*.deb; do dpkg-deb -x "$file" "$1"; done
}

# fetch_debs <directory> <package>...: just those packages' files, leaving the root as it is.
fetch_debs() {
  local options=(-o Dir::State::Lists=/tmp/lists -o Dir::Cache=/tmp/cache -o Acquire::Languages=none) file
  mkdir -p /tmp/{lists/partial,cache,debs}
  apt-get "${options[@]}" update
  (cd /tmp/debs && apt-get "${options[@]}" download "${@:2}")
  for file in /tmp/debs/*.deb; do dpkg-deb -x "$file" "$1"; done
}

# start_app <name> [<KEY=VALUE>...]: copies the fixture, enters it, and records and exports its build's variables.
start_app() {
  local variable
  cp -r "$APP_FIXTURES/$1" /mnt/
  cd "/mnt/$1" || return
  for variable in "${@:2}"; do
    export "${variable?}"
    echo "$variable"
  done >"/mnt/$1.env"
}

# write_program <path>, from standard input
write_program() { install -D /dev/stdin "$1"; }

fill_debian_slim() {
  debian_root trixie "$1" passwd,tzdata
  printf '#!/bin/sh\nexit 101\n' | write_program "$1/usr/sbin/policy-rc.d"
  printf 'path-exclude /usr/share/%s/*\n' doc info locale man >"$1/etc/dpkg/dpkg.cfg.d/slim"
  rm -rf "$1"/usr/share/{doc,info,locale,man}/*
}

fill_debian_tls() { derive_root debian-slim "$1" apt_add ca-certificates netbase; }

# The part of buildpack-deps that compiling takes.
fill_debian_compilers() { derive_root debian-tls "$1" apt_add curl git g++ libc6-dev make pkg-config; }

need_languages() {
  need_npm_app
  need_node_apps
  cached debian-slim fill_debian_slim
  cached debian-tls fill_debian_tls
  cached debian-compilers fill_debian_compilers
  need_python
  need_go
  need_rust
  need_ruby
  need_php
  need_perl
}

. test/support/stand-ins/node.sh
. test/support/stand-ins/python.sh
. test/support/stand-ins/go.sh
. test/support/stand-ins/rust.sh
. test/support/stand-ins/ruby.sh
. test/support/stand-ins/php.sh
. test/support/stand-ins/perl.sh
. test/support/stand-ins/databases.sh
. test/support/stand-ins/other-debians.sh
. test/support/stand-ins/dokku.sh
