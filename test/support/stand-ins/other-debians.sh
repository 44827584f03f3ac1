# shellcheck shell=bash
# Root file systems in which the suites can run, with Node 24 and another Debian's Docker, buildx, nginx, git and OpenSSH.
# $suite is trixie for Debian 13, or forky for the newest.

fill_debian_tools() {
  local packages=docker.io,docker-cli,docker-buildx,iptables,iproute2,mount,procps,git,openssh-client,curl,openssl,nginx,libnginx-mod-stream,bsdutils,python3,make,g++,libatomic1,docker-registry,apache2-utils
  [ "$suite" = trixie ] || packages+=,chromium,git-lfs,pebble,openssh-server,slirp4netns,python3-aiosmtpd,rsyslog,rsyslog-openssl,restic,sqlite3
  debian_root "$suite" "$1" "$packages"
  cp -a "$BERTH_TEST_CACHE/node-toolchain/." "$1/usr/local/"
}

# It only has to work, so it is not optimised.
compile_sqlite() {
  cd /mnt/better-sqlite3 || return
  CFLAGS=-O0 CXXFLAGS=-O0 node /usr/local/lib/node_modules/npm/node_modules/node-gyp/bin/node-gyp.js rebuild --release --jobs max --nodedir /usr/local
}

fill_sqlite_for_node_24() {
  cp -r node_modules/better-sqlite3 "$1/"
  within "$suite-tools" "$1" compile_sqlite
}

# need_debian <suite>
need_debian() {
  suite=$1
  cached "$suite-tools" fill_debian_tools
  BERTH_TEST_SQLITE=sqlite-$(node -p 'require("better-sqlite3/package.json").version')-node-24-$suite
  cached "$BERTH_TEST_SQLITE" fill_sqlite_for_node_24
}

# in_debian <command>...: runs it there, with this checkout, the cache and /tmp under their own paths.
in_debian() {
  # The image store that a new Docker 29 has, which is Ubuntu's.
  [ "$suite" = trixie ] || set -- "BERTH_TEST_ENGINE_FLAG=--feature=containerd-snapshotter=true" "$@"
  # Docker enters its containers by way of the namespace's root, so a chroot would not do.
  # shellcheck disable=SC2016
  unshare --mount --propagation private bash -euc '
    root=$1 sqlite=$2 project=$PWD
    shift 2
    mount --bind "$root" "$root"
    for path in /proc /sys /dev /tmp "$BERTH_TEST_CACHE" "$project"; do
      mkdir -p "$root$path"
      mount --rbind "$path" "$root$path"
    done
    for copy in "$project" "$BERTH_TEST_INSTALLED"; do mount --bind "$sqlite" "$root$copy/node_modules/better-sqlite3"; done
    mapfile -t own < <(env | grep ^BERTH_TEST_)
    cd "$root"
    pivot_root . mnt
    umount --lazy /mnt
    cd "$project"
    exec env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin HOME=/root LANG=C.UTF-8 NO_COLOR=1 "${own[@]}" "$@"
  ' - "$BERTH_TEST_CACHE/$suite-tools" "$BERTH_TEST_CACHE/$BERTH_TEST_SQLITE/better-sqlite3" "$@"
}
