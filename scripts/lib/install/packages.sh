# shellcheck shell=bash disable=SC2034,SC2154
# Docker, git, nginx, restic and Node: each is installed only if it is missing.

# pinned <name>: a value of src/model/pins.ts, read without Node, which may not be there yet.
pinned() { sed -n "s/^  $1: { value: '\([^']*\)'.*/\1/p" src/model/pins.ts; }

DOCKER_SETTINGS=/etc/docker/daemon.json
NO_DOCKER_CLEANUP='{ "builder": { "gc": { "enabled": false } } }'
NODE_MAJOR=$(pinned installerNode)
NODE_MIRROR=${NODE_MIRROR:-https://nodejs.org/dist}
RESTIC_VERSION=$(pinned restic)
RESTIC_MIRROR=${RESTIC_MIRROR:-https://github.com/restic/restic/releases/download}

install_what_is_missing() {
  # Or Ubuntu would restart other services, or stop to ask.
  export NEEDRESTART_SUSPEND=1
  [ -z "$(dpkg --audit)" ] || install_without_starting
  need_commands git:git ssh:openssh-client curl:curl openssl:openssl xz:xz-utils nginx:nginx sqlite3:sqlite3 update-ca-certificates:ca-certificates
  need_nginx_stream
  keep_web_ports_free
  # Berth prunes the build cache itself. From 28.2 on, Docker would also drop download caches after two days.
  [ -e "$DOCKER_SETTINGS" ] || write_file 644 "$DOCKER_SETTINGS" <<<"$NO_DOCKER_CLEANUP"
  need_engine
  has docker || install_packages docker-cli
  if ! docker buildx version >/dev/null 2>&1 && ! docker --version | grep -E 'version 2[0-2]\.' >/dev/null; then
    # dpkg also lists a package that another one only names.
    if [ "$(dpkg-query --show --showformat '${db:Status-Status}' docker-ce-cli 2>/dev/null)" = installed ]; then
      install_packages docker-buildx-plugin
    else
      install_packages docker-buildx
    fi
  fi
  getent group docker >/dev/null || groupadd --system docker
  systemctl enable --quiet --now docker ||
    fail "Docker did not start:" "$(journalctl --unit docker --lines 5 --output cat)" "Mend that, and run the installer again."
  need_restic
}

is_suitable_restic() { dpkg --compare-versions "${1:-0}" ge 0.14; }

# The system's own, except on Ubuntu 22.04, where that is too old to read what a newer one has written.
need_restic() {
  local platform file download=$HOME_DIR/bin/restic.bz2
  is_suitable_restic "$(PATH=$HOME_DIR/bin:/usr/local/bin:/usr/bin restic version 2>/dev/null | cut -d ' ' -f 2)" && return
  refresh_packages restic
  if ! has restic && is_suitable_restic "$(LC_ALL=C apt-cache policy restic | sed -n 's/.*Candidate: \([0-9]\)/\1/p')"; then
    install_packages restic
    return
  fi
  platform=$(dpkg --print-architecture)
  file=restic_${RESTIC_VERSION}_linux_$platform.bz2
  need_commands bunzip2:bzip2
  say "Downloading $file"
  mkdir -p "$HOME_DIR/bin"
  if curl -fsSL --retry 3 --speed-time 60 --speed-limit 1000 --output "$download" "$RESTIC_MIRROR/v$RESTIC_VERSION/$file" &&
    sha256sum --check --status <<<"$(pinned "resticSha256${platform^}")  $download"; then
    bunzip2 --stdout "$download" | write_file 755 "$HOME_DIR/bin/restic"
  else
    warn "$file could not be downloaded, or does not match its checksum. Until you run the installer again, backups cannot leave the server."
  fi
  rm -f "$download"
}

# A web server that is enabled and not running, as a newly installed nginx is, would take port 80 at the next boot.
keep_web_ports_free() {
  local unit
  [ "$http_port" = 80 ] || [ "$https_port" = 443 ] || return 0
  for unit in nginx apache2 caddy; do
    if ! systemctl is-enabled --quiet $unit 2>/dev/null || systemctl is-active --quiet $unit; then continue; fi
    say "Disabling $unit.service, which would take Berth's ports at the next boot"
    systemctl disable --quiet $unit
  done
}

# One in somebody's home, as nvm keeps it, is not the service's to use.
is_suitable_node() {
  [[ $1 == /usr/* || $1 == /opt/* ]] && [ -x "$(dirname "$1")/npm" ] &&
    "$1" -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit([22, 24].includes(a) || (a === 20 && b >= 19) ? 0 : 1)' 2>/dev/null
}

# Sets $node.
find_or_fetch_node() {
  node=$(readlink -f "$(command -v node)" 2>/dev/null) || true
  if is_suitable_node "$node"; then return; fi
  local base=$NODE_MIRROR/latest-v$NODE_MAJOR.x platform=linux-x64 sum file downloads
  [ "$(uname -m)" != aarch64 ] || platform=linux-arm64
  read -r sum file < <(curl -fsSL --max-time 60 "$base/SHASUMS256.txt" | grep -E "^[0-9a-f]{64}  node-v[0-9.]+-$platform\.tar\.gz$") || true
  if [ -z "${file:-}" ]; then
    node=$(readlink -e "$HOME_DIR/current/node") || true
    is_suitable_node "$node" || fail "Node's list of downloads could not be read from $base." \
      "Check the network, or set NODE_MIRROR, or install Node $NODE_MAJOR with npm yourself, and run the installer again."
    warn "Node's list of downloads could not be read, so the Node that is here stays."
    return
  fi
  node=$HOME_DIR/node/${file%.tar.gz}/bin/node
  [ ! -x "$node" ] || return 0
  say "Downloading ${file%.tar.gz}"
  downloads=$HOME_DIR/node/partial
  rm -rf "$downloads"
  mkdir -p "$downloads"
  curl -fsSL --retry 3 --speed-time 60 --speed-limit 1000 --output "$downloads/$file" "$base/$file" ||
    fail "$file could not be downloaded." "Run the installer again."
  sha256sum --check --status <<<"$sum  $downloads/$file" ||
    fail "$file does not match its checksum, and was not installed." "Run the installer again."
  tar -xzf "$downloads/$file" -C "$downloads" --no-same-owner
  mv "$downloads/${file%.tar.gz}" "$HOME_DIR/node/"
  rm -rf "$downloads"
}
