# shellcheck shell=bash
# Installs Berth with npm in the ways that a user would, for test/e2e/full/package.test.ts.
# It happens before the tests, which cannot reach npm's registry.

export BERTH_TEST_CHECKOUT=$BERTH_TEST_RUN/checkout BERTH_TEST_PACKAGES=$BERTH_TEST_RUN/packages

# A repository whose one commit is the working tree. It stands for a user's clone.
copy_checkout() {
  mkdir "$BERTH_TEST_CHECKOUT"
  git ls-files -z --cached --others --exclude-standard | tar -c --null -T - --ignore-failed-read | tar -x -C "$BERTH_TEST_CHECKOUT"
  git -C "$BERTH_TEST_CHECKOUT" init -q
  git -C "$BERTH_TEST_CHECKOUT" add -A
  git -C "$BERTH_TEST_CHECKOUT" -c user.name=Test -c user.email=test@localhost commit -q -m Snapshot
}

# The checkout's own build of SQLite stands in for the one that its makers publish.
pack_sqlite() {
  local name
  name=$(node -p '["better-sqlite3-v" + require("better-sqlite3/package.json").version, "node-v" + process.versions.modules, "linux", process.arch].join("-")')
  tar -C node_modules/better-sqlite3 -czf "$1/$name.tar.gz" build/Release/better_sqlite3.node
}

install_berth_packages() {
  local into=$BERTH_TEST_PACKAGES
  local -x npm_config_loglevel=error npm_config_audit=false npm_config_fund=false npm_config_better_sqlite3_local_prebuilds=$into
  # A newer better-sqlite3 than the checkout's is compiled, and only has to work.
  local -x JOBS=max CFLAGS=-O0 CXXFLAGS=-O0
  mkdir -p "$into/git"
  pack_sqlite "$into"

  say "Installing from npm pack"
  npm install --global --prefix "$into/pack" "$BERTH_TEST_INSTALLED.tgz"

  say "Installing from a git URL"
  # npm races with itself here (see scripts/lib/prepare.mjs), and on a rare loss it fails outright.
  npm install --global --prefix "$into/git" "git+file://$BERTH_TEST_CHECKOUT" ||
    npm install --global --prefix "$into/git" "git+file://$BERTH_TEST_CHECKOUT"
}
