# shellcheck shell=bash disable=SC2034,SC2154
# Builds this checkout beside the release that runs, which is not touched until the new one is whole.

# What a build reads and no release holds. What a release holds is "files" in package.json.
BUILD_FILES=(package-lock.json tsconfig.json src scripts/lib/prepare.mjs scripts/lib/print-commit)

list_sources() {
  printf '%s\n' package.json "${BUILD_FILES[@]}"
  "$node" -p 'require("./package.json").files.filter((name) => name !== "dist").join("\n")'
}

# checksum_of <commit> <source>...
checksum_of() {
  { "$node" --version && echo "$node $1" && find "${@:2}" -type f -print0 | sort -z | xargs -0 sha256sum; } | sha256sum | cut -c 1-12
}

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
  local sources commit draft=$HOME_DIR/releases/draft
  mapfile -t sources < <(list_sources)
  commit=$(scripts/lib/print-commit)
  release=$HOME_DIR/releases/$(checksum_of "$commit" "${sources[@]}")
  [ ! -d "$release" ] || return 0
  say "Building Berth"
  local -x BERTH_COMMIT=$commit npm_config_audit=false npm_config_fund=false npm_config_update_notifier=false
  rm -rf "$draft"
  mkdir -p "$draft"
  tar -c "${sources[@]}" | tar -x -C "$draft" --no-same-owner
  in_draft "Downloading its packages" npm ci --include=dev --ignore-scripts
  in_draft "Compiling it" unpack_package . "$draft/package"
  in_draft "Removing the build tools" npm prune --omit=dev --ignore-scripts
  add_sqlite
  mv "$draft/node_modules" "$draft/package/"
  ln -s "$node" "$draft/package/node"
  chmod -R u=rwX,go=rX "$draft/package"
  # Or a power cut could leave a release of empty files, which would pass for a finished one.
  sync -f "$draft"
  mv "$draft/package" "$release"
  rm -rf "$draft"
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
