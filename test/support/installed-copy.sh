# shellcheck shell=bash
# The Berth that tests run is installed outside the checkout, as scripts/install does it: the files of the npm package,
# and only the dependencies that a server gets. $BERTH_TEST_RUN holds all that is made for one run.

BERTH_TEST_RUN=$(mktemp -d /tmp/berth-run.XXXXXX)
export BERTH_TEST_RUN BERTH_TEST_INSTALLED=$BERTH_TEST_RUN/installed
chmod 711 "$BERTH_TEST_RUN"
trap 'rm -rf "$BERTH_TEST_RUN"' EXIT

install_copy() {
  unless_fine unpack_package . "$BERTH_TEST_INSTALLED"
  cp -a node_modules package-lock.json "$BERTH_TEST_INSTALLED"
  unless_fine npm prune --prefix "$BERTH_TEST_INSTALLED" --omit=dev --ignore-scripts --offline --no-audit
  rm "$BERTH_TEST_INSTALLED/package-lock.json"
}

need_installed_copy() {
  timed "npm ci" need_dependencies
  timed "building and installing Berth" install_copy
}
