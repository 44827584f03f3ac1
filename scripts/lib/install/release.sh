# shellcheck shell=bash disable=SC2034,SC2154
# Builds this checkout beside the release that runs, which is not touched until the new one is whole.

SOURCES=(package.json package-lock.json tsconfig.json src nginx pages docs)

checksum_of() { { "$node" --version && echo "$node" && find "$@" -type f -print0 | sort -z | xargs -0 sha256sum; } | sha256sum | cut -c 1-12; }

# in_draft <what it does> <command...>
in_draft() {
  local log=$draft/install.log
  (cd "$draft" && PATH=$(dirname "$node"):$PATH "${@:2}") >"$log" 2>&1 </dev/null {lock}>&- ||
    fail "$1 failed:" "$(tail -n 15 "$log")" "Whatever ran before still does. Mend that, and run the installer again."
  rm "$log"
}

has_sqlite() { (cd "$draft" && "$node" -e "new (require('better-sqlite3'))(':memory:')") 2>/dev/null; }

# Sets $release.
build_release() {
  release=$HOME_DIR/releases/$(checksum_of "${SOURCES[@]}")
  [ ! -d "$release" ] || return 0
  say "Building Berth"
  local draft=$HOME_DIR/releases/draft
  local -x npm_config_audit=false npm_config_fund=false npm_config_update_notifier=false
  rm -rf "$draft"
  mkdir -p "$draft"
  cp -r "${SOURCES[@]}" "$draft"
  in_draft "Downloading its packages" npm ci --include=dev --ignore-scripts
  in_draft "Compiling it" npm run build
  in_draft "Removing the build tools" npm prune --omit=dev --ignore-scripts
  add_sqlite
  rm -rf "${draft:?}/src"
  ln -s "$node" "$draft/node"
  chmod -R u=rwX,go=rX "$draft"
  # Or a power cut could leave a release of empty files, which would pass for a finished one.
  sync -f "$draft"
  mv "$draft" "$release"
}

# The last release's if it fits, or a prebuilt one, or else one compiled here.
add_sqlite() {
  local package=node_modules/better-sqlite3 prefix
  if cmp -s "$HOME_DIR/current/$package/package.json" "$draft/$package/package.json"; then
    cp -r "$HOME_DIR/current/$package/build" "$draft/$package/" || true
  fi
  has_sqlite && return
  rm -rf "${draft:?}/$package/build"
  (cd "$draft/$package" && timeout 120 "$node" ../prebuild-install/bin.js) >/dev/null 2>&1 || true
  has_sqlite && return
  need_commands python3:python3 make:make g++:g++
  say "Compiling SQLite, which takes a few minutes"
  prefix=$(dirname "$(dirname "$node")")
  [ ! -e "$prefix/include/node/node.h" ] || local -x npm_config_nodedir=$prefix
  in_draft "Compiling SQLite" env JOBS=2 npm --prefix "$package" run build-release
  find "$draft/$package/build" -type f ! -path '*/Release/better_sqlite3.node' -delete
  has_sqlite || fail "SQLite was compiled, but does not load." "Install Node $NODE_MAJOR with npm yourself, and run the installer again."
}

# All but the one that runs, and the Node versions that it does not use.
remove_old_releases() {
  local directory
  for directory in "$HOME_DIR"/releases/* "$HOME_DIR"/node/*; do
    [[ $directory == "$release" || $node == "$directory"/* ]] || rm -rf "$directory"
  done
}
