# shellcheck shell=bash
# Bare servers for the installer's test, and mirrors of what it downloads: Debian's packages, Node and npm's packages.

# fill_server <suite> <directory> <more packages to mirror>...
fill_server() {
  local root=$2/root
  debian_root "$1" "$root" systemd,systemd-sysv,dbus,openssh-server,sudo,iproute2,procps
  cp /etc/resolv.conf "$root/etc/"
  chroot "$root" apt-get update -qq
  chroot "$root" apt-get install -qq --download-only --no-install-recommends \
    git curl openssl xz-utils ca-certificates nginx libnginx-mod-stream iptables apparmor docker.io restic sqlite3 python3 make g++ "${@:3}" >/dev/null
  mkdir "$2/packages"
  mv "$root"/var/cache/apt/archives/*.deb "$2/packages/"
  (cd "$2/packages" && apt-ftparchive packages . >Packages && apt-ftparchive release . >../Release && mv ../Release .)
  rm -rf "$root"/etc/apt/sources.list.d/* "$root"/var/lib/apt/lists/*
  echo 'deb [trusted=yes] file:/srv/packages ./' >"$root/etc/apt/sources.list"
  : >"$root/etc/resolv.conf"
}

fill_debian_12() { fill_server bookworm "$1"; }

# Debian 13, with Rust's coreutils and sudo in place of GNU's, as Ubuntu 26.04 has. They are the newest Debian's builds.
fill_debian_13_rust() {
  local root=$1/root fetched=$1/fetched libc=/usr/lib/newer-libc tool
  fill_server trixie "$1" docker-cli docker-buildx
  mkdir "$fetched"
  within forky "$fetched" fetch_debs /mnt rust-coreutils sudo-rs libc6
  cp -a "$fetched"/usr/lib/*-linux-gnu "$root$libc"
  install "$fetched/usr/bin/coreutils" "$root/usr/bin/"
  patchelf --set-interpreter "$libc/$(basename "$root$libc"/ld-linux*)" --force-rpath --set-rpath $libc "$root/usr/bin/coreutils"
  for tool in $(chroot "$root" coreutils --list); do
    if grep -qx "/usr/bin/$tool" -F "$root/var/lib/dpkg/info/coreutils.list"; then ln -sf coreutils "$root/usr/bin/$tool"; fi
  done
  install -m 4755 "$fetched/usr/lib/cargo/bin/sudo" "$root/usr/bin/sudo"
  rm -rf "$fetched"
}

# Laid out as Node's own download site is.
fill_node_downloads() {
  local tool name platform
  platform=linux-$(node -p process.arch)
  unpack_npm "node-$platform@22" "$1/node"
  unpack_npm npm@10 "$1/node/lib/node_modules/npm"
  for tool in npm npx; do ln -s "../lib/node_modules/npm/bin/$tool-cli.js" "$1/node/bin/$tool"; done
  chmod +x "$1"/node/bin/*
  name=node-$("$1/node/bin/node" --version)-$platform
  mkdir "$1/latest-v22.x"
  tar -C "$1" -c --transform "s/^node/$name/S" node | gzip -1 >"$1/latest-v22.x/$name.tar.gz"
  (cd "$1/latest-v22.x" && sha256sum "$name.tar.gz" >SHASUMS256.txt)
}

fill_own_packages() {
  mkdir "$1/project"
  cp package.json package-lock.json "$1/project/"
  npm config get registry >"$1/registry"
  (cd "$1/project" && PATH=$BERTH_TEST_CACHE/node-downloads/node/bin:$PATH \
    npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error --cache "$1/cache" >/dev/null)
  rm -rf "$1/project"
}

need_servers() {
  need_commands systemd-nspawn:systemd-container apt-ftparchive:apt-utils patchelf:patchelf
  cached debian-12 fill_debian_12
  cached forky fill_forky
  cached debian-13-rust fill_debian_13_rust
  cached node-downloads fill_node_downloads
  export BERTH_TEST_OWN_PACKAGES
  BERTH_TEST_OWN_PACKAGES=own-packages-$(sha256sum <package-lock.json | cut -c 1-12)
  cached "$BERTH_TEST_OWN_PACKAGES" fill_own_packages
}
