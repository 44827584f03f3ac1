# shellcheck shell=bash
# Installs Berth outside the checkout in the ways that a user would, for test/e2e/full/package.test.ts.
# It happens before the tests, which cannot reach npm's registry.

# Packing rebuilds dist/, so it comes before any test.
pack_berth() {
  BERTH_TEST_PACKAGES=$(mktemp -d /tmp/berth-packages.XXXXXX)
  export BERTH_TEST_PACKAGES
  trap 'rm -rf "$BERTH_TEST_PACKAGES"' EXIT
  npm pack --silent --pack-destination "$BERTH_TEST_PACKAGES" >/dev/null
}

install_berth_packages() {
  local into=$BERTH_TEST_PACKAGES
  # SQLite is compiled for each, and only has to work.
  local -x JOBS=max CFLAGS=-O0 CXXFLAGS=-O0 npm_config_loglevel=error npm_config_audit=false npm_config_fund=false

  say "Installing from npm pack"
  npm install --global --prefix "$into/pack" "$into"/berth-*.tgz

  say "Installing from a git URL"
  mkdir "$into/source" "$into/git"
  git ls-files -z --cached --others --exclude-standard | tar -c --null -T - --ignore-failed-read | tar -x -C "$into/source"
  git -C "$into/source" init -q
  git -C "$into/source" add -A
  git -C "$into/source" -c user.name=Test -c user.email=test@localhost commit -q -m Snapshot
  # npm races with itself here (see scripts/lib/prepare.mjs), and on a rare loss it fails outright.
  npm install --global --prefix "$into/git" "git+file://$into/source" ||
    npm install --global --prefix "$into/git" "git+file://$into/source"
}
