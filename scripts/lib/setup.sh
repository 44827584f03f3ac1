# shellcheck shell=bash
# What scripts/demo, scripts/test and scripts/bench need before they start. Source it from the project's root.

PATH=$PATH:/usr/sbin:/sbin

say() { printf '=====> %s\n' "$*"; }

fail() {
  printf ' !     %s\n' "$@" >&2
  exit 1
}

has() { command -v "$1" >/dev/null; }

is_debian_root() { [ "$(id -u)" = 0 ] && has apt-get; }

# On a new server, cloud-init or unattended-upgrades may be at work for minutes. apt would fail at once.
wait_for_apt() {
  local waited inodes
  inodes=$(stat -c %i /var/lib/dpkg/lock-frontend /var/lib/apt/lists/lock 2>/dev/null | paste -sd '|') || true
  for waited in {0..900}; do
    grep -qsE "POSIX .*:(${inodes:-none}) " /proc/locks || return 0
    [ "$waited" != 2 ] || say "Waiting for another program to finish with apt"
    sleep 1
  done
}

refresh_packages() {
  is_debian_root || fail "This needs $*, which it can install only as root on Debian or Ubuntu." \
    "Install that yourself, or run it again with sudo."
  [ -n "${packages_refreshed:-}" ] || { wait_for_apt && apt-get update -qq >/dev/null; } || say "apt-get update failed; trying the lists already here"
  packages_refreshed=1
}

install_packages() {
  refresh_packages "$@"
  install_without_starting "$@"
}

# policy-rc.d keeps apt from starting what it installs: a system Docker would rewrite the machine's firewall.
# It also finishes an install that was cut off.
install_without_starting() (
  wait_for_apt
  say "Installing ${*:-what was left unfinished}"
  log=$(mktemp)
  own_policy=
  trap 'rm -f "$log" $own_policy' EXIT
  if [ ! -e /usr/sbin/policy-rc.d ] || grep -q '^# Berth' /usr/sbin/policy-rc.d; then
    own_policy=/usr/sbin/policy-rc.d
    printf '#!/bin/sh\n# Berth put this here while it installs packages.\nexit 101\n' >$own_policy
    chmod +x $own_policy
  fi
  export DEBIAN_FRONTEND=noninteractive
  dpkg --configure --pending >"$log" 2>&1 </dev/null || true
  apt-get install -y --no-install-recommends -o DPkg::Lock::Timeout=600 "$@" >"$log" 2>&1 </dev/null ||
    fail "apt-get could not install $*:" "$(grep -m 1 -B 5 -A 3 -E '^(E:|dpkg: error)' "$log" || tail -n 5 "$log")"
)

# Each argument is command:package.
need_commands() {
  local pair missing=()
  for pair in "$@"; do has "${pair%%:*}" || missing+=("${pair#*:}"); done
  [ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"
}

# A cluster's gateway passes connections on with it. Debian and Ubuntu package it apart, and nginx.org builds it in.
need_nginx_stream() {
  [[ $(/usr/sbin/nginx -V 2>&1) == *--with-stream=dynamic* ]] || return 0
  [ -e /usr/lib/nginx/modules/ngx_stream_module.so ] || install_packages libnginx-mod-stream
}

need_engine() {
  need_commands iptables:iptables ip:iproute2 mount:mount unshare:util-linux nsenter:util-linux
  has dockerd && return
  refresh_packages docker.io
  # Newer releases package the client and its BuildKit plugin apart.
  local extra packages=(docker.io)
  for extra in docker-cli docker-buildx; do
    # With grep -q, which stops reading at a match, the pipe would sometimes count as failed.
    if apt-cache policy "$extra" | grep 'Candidate: [0-9]' >/dev/null; then packages+=("$extra"); fi
  done
  if [ "$(cat /sys/module/apparmor/parameters/enabled 2>/dev/null)" = Y ]; then packages+=(apparmor); fi
  install_packages "${packages[@]}"
}

# unpack_package <project> <new directory>
# Builds Berth's npm package as <directory>.tgz, and unpacks it. "files" in package.json is the only list of them.
unpack_package() {
  mkdir "$2" &&
    (cd "$1" && npm pack --loglevel=error --ignore-scripts=false --foreground-scripts --pack-destination "$2" >&2) &&
    mv "$2"/berth-*.tgz "$2.tgz" &&
    tar -xzf "$2.tgz" -C "$2" --strip-components=1 --no-same-owner --touch
}

dependencies_are_current() {
  [ -d node_modules/typescript ] && [ ! package-lock.json -nt node_modules/.package-lock.json ] &&
    node -e "new (require('better-sqlite3'))(':memory:')" 2>/dev/null
}

need_dependencies() {
  has npm || fail "This needs Node 20.19 or newer, with npm."
  node -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(a * 100 + b < 2019 ? 1 : 0)' ||
    fail "This needs Node 20.19 or newer, and found $(node --version)."
  if ! dependencies_are_current; then
    # better-sqlite3 is compiled where it has no prebuilt binary.
    if is_debian_root; then need_commands python3:python3 make:make g++:g++; fi
    say "Running npm ci, which takes a few minutes if it has to compile SQLite"
    JOBS=max npm ci --include=dev --no-audit --no-fund --loglevel=error >&2
  fi
}

need_build() {
  need_dependencies
  npm run --silent build
}
