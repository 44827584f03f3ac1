# shellcheck shell=bash
# Builds root file systems that stand in for official images, so that tests need no registry. Each holds the
# real toolchain, under the official image's users and paths, and nothing that the official image lacks.
# test/support/engine.ts imports them with the official entrypoints and variables.

export BERTH_TEST_CACHE=${BERTH_TEST_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/berth-test/1}

# cached <name> <function that fills the directory given to it>
# Suites prepare side by side, and one that needs the same directory waits for the other.
cached() {
  local target=$BERTH_TEST_CACHE/$1 lock
  [ ! -e "$target" ] || return 0
  mkdir -p "$BERTH_TEST_CACHE"
  exec {lock}>"$target.lock"
  flock "$lock"
  if [ ! -e "$target" ]; then
    say "Preparing $1, once, in $BERTH_TEST_CACHE"
    rm -rf "$target.partial"
    mkdir "$target.partial"
    timed "preparing $1" "$2" "$target.partial"
    mv "$target.partial" "$target"
  fi
  flock --unlock "$lock"
  exec {lock}>&-
}

# timed <what> <command>...: notes the time that it takes, for the table at the end of scripts/test.
timed() {
  local began=$SECONDS
  "${@:2}"
  echo "$((SECONDS - began)) $1" >>"${BERTH_TEST_TIMES:-/dev/null}"
}

# unpack_deb <package> <directory>. Unlike installing it, this replaces nothing on the machine.
unpack_deb() {
  refresh_packages "$1"
  local downloads
  downloads=$(mktemp -d)
  (cd "$downloads" && apt-get download -qq -o APT::Sandbox::User=root "$1" && dpkg-deb -x ./*.deb "$2")
  rm -rf "$downloads"
}

# unpack_npm <package> <directory>
unpack_npm() {
  mkdir -p "$2"
  (cd "$2" && tarball=$(npm pack --silent "$1" | tail -n 1) && tar -xzf "$tarball" --strip-components=1 --no-same-owner && rm "$tarball")
}

fill_busybox() {
  local applet
  unpack_deb busybox-static "$1/package"
  mkdir -p "$1"/{bin,etc,tmp}
  chmod 1777 "$1/tmp"
  cp "$(find "$1/package" -type f -path '*bin/busybox')" "$1/bin/"
  rm -rf "$1/package"
  for applet in $("$1/bin/busybox" --list); do [ -e "$1/bin/$applet" ] || ln -s busybox "$1/bin/$applet"; done
  echo 'root:x:0:0:root:/root:/bin/sh' >"$1/etc/passwd"
  echo 'root:x:0:' >"$1/etc/group"
}

# The official Alpine image is busybox, nginx and a user 101, with no bash or GNU tools.
fill_nginx() {
  local package=$1/package library
  cp -a "$BERTH_TEST_CACHE/busybox/." "$1"
  unpack_deb nginx "$package"
  unpack_deb nginx-common "$package"
  install -D "$package/usr/sbin/nginx" "$1/usr/sbin/nginx"
  install -D -m 644 "$package/etc/nginx/mime.types" "$1/etc/nginx/mime.types"
  rm -rf "$package"
  for library in $(ldd "$1/usr/sbin/nginx" | grep -o '/[^ ]*'); do install -D "$library" "$1$library"; done
  mkdir -p "$1"/var/{log,cache}/nginx
  ln -s /dev/stdout "$1/var/log/nginx/access.log"
  ln -s /dev/stderr "$1/var/log/nginx/error.log"
  echo 'nginx:x:101:101:nginx:/var/cache/nginx:/sbin/nologin' >>"$1/etc/passwd"
  echo 'nginx:x:101:' >>"$1/etc/group"
  printf '#!/bin/sh\nexec "$@"\n' >"$1/docker-entrypoint.sh"
  chmod +x "$1/docker-entrypoint.sh"
}

fill_node_toolchain() {
  local tool
  unpack_npm "node-linux-$(node -p process.arch)@24" "$1"
  unpack_npm npm@11 "$1/lib/node_modules/npm"
  rm -f "$1"/{package.json,README.md,CHANGELOG.md,LICENSE}
  for tool in npm npx; do ln -sf "../lib/node_modules/npm/bin/$tool-cli.js" "$1/bin/$tool"; done
  # Like the official entrypoint, it hands anything that is not a program to node.
  # shellcheck disable=SC2016
  printf '#!/bin/sh\ncommand -v "$1" >/dev/null || set -- node "$@"\nexec "$@"\n' >"$1/bin/docker-entrypoint.sh"
  chmod +x "$1"/bin/*
}

# debian_root <suite> <directory> <packages, with commas between> [<variant>]
debian_root() {
  local options=() file
  for file in /etc/apt/apt.conf.d/*; do
    if grep -q '^Acquire::' "$file"; then options+=("--aptopt=$file"); fi
  done
  mmdebstrap --quiet --variant="${4:-apt}" --include="$3" "${options[@]}" "$1" "$2"
}

# debian_with_node <directory> [<more packages>]
debian_with_node() {
  debian_root bookworm "$1" "passwd,libatomic1${2:+,$2}"
  chroot "$1" useradd --uid 1000 --user-group --create-home node
  cp -a "$BERTH_TEST_CACHE/node-toolchain/." "$1/usr/local/"
}

fill_node_slim() { debian_with_node "$1"; }
fill_node_full() { debian_with_node "$1" g++,make,python3,git; }

# Debian builds rclone without its S3 server.
fill_rclone() {
  has micromamba || fail "The tests of backups need conda-forge's rclone, which micromamba installs." "Install micromamba, and run this again."
  micromamba create --quiet --yes --prefix "$1/packages" --channel conda-forge rclone >/dev/null
  cp "$1/packages/bin/rclone" "$1"
  rm -rf "$1/packages"
}

fill_newer_restic() { debian_root trixie "$1" restic extract; }

# Debian 12's restic is the oldest that Berth takes, and the tests use Debian 13's too.
need_backup_tools() {
  need_commands restic:restic sqlite3:sqlite3
  cached rclone fill_rclone
  cached newer-restic fill_newer_restic
}

need_stand_ins() {
  need_commands mmdebstrap:mmdebstrap
  [ -e /usr/share/keyrings/debian-archive-keyring.gpg ] || install_packages debian-archive-keyring
  cached busybox fill_busybox
  cached nginx fill_nginx
  cached node-toolchain fill_node_toolchain
  cached node-slim fill_node_slim
  need_jvm_runtime
}

. test/support/stand-ins/jvm.sh
. test/support/stand-ins/languages.sh
. test/support/stand-ins/machines.sh

need_trial_images() {
  need_commands dnsmasq:dnsmasq-base
  cached node-full fill_node_full
  need_jvm_builders
  need_languages
  need_databases
}
