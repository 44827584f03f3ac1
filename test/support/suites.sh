# shellcheck shell=bash disable=SC2034
# The suites of scripts/test. Each is a function that starts an engine of its own, so they can run side by side.

# The longest come first, so that the run does not end with one of them alone.
QUICK=(suite_e2e suite_alone suite_unit suite_lint)
IN_EVERY_CI_RUN=(suite_installer suite_data suite_faults suite_package)
IN_TURN=(suite_more_1 suite_dokku suite_node suite_cluster suite_more_2 suite_jvm suite_newest suite_python)
# This builds six toolchains, for which CI has no time.
ONLY_IN_FULL=(suite_other_languages)

suite_lint() {
  npm run --silent lint
  shellcheck -x .ci/run buildpacks/* nginx/*.sh scripts/{demo,test,bench,trial,install} \
    scripts/lib/{*.sh,install/*.sh,isolated,private-engine,print-commit} test/support/{,stand-ins/}*.sh
  npm run --silent types
}

suite_unit() { node_modules/.bin/vitest run --project unit --project simulation; }
suite_e2e() { on_new_engine --project e2e; }
suite_alone() { on_new_engine --project alone; }
suite_data() { on_new_engine --project data; }
suite_installer() { on_new_engine --project full full/install; }
suite_package() { on_new_engine --project full full/package full/tutorial; }
suite_faults() { on_new_engine --project full full/faults full/power-cuts full/databases-moved full/selftest-images; }
suite_dokku() { on_new_engine --project dokku; }
suite_more_1() { on_new_engine --project more --shard 1/2; }
suite_more_2() { on_new_engine --project more --shard 2/2; }
suite_node() { on_new_engine --project languages languages/node-; }
suite_jvm() { on_new_engine --project languages languages/jvm; }
suite_python() { on_new_engine --project languages languages/python; }
suite_other_languages() { on_new_engine --project languages --exclude '**/node-*' --exclude '**/jvm.*' --exclude '**/python.*'; }
suite_cluster() { on_new_engine --project full full/cluster; }

suite_newest() {
  on_debian forky --project e2e --project data --project more --project alone git-http registry-mirror selftest ssh-server story swarm-contract test-gate
}

# Prints the suite of IN_TURN that CI runs today. BERTH_TEST_TURN names another, such as cluster.
whose_turn() {
  local day=$(($(date +%s) / 86400))
  if [ -n "${BERTH_TEST_TURN:-}" ]; then echo "suite_$BERTH_TEST_TURN"; else echo "${IN_TURN[day % ${#IN_TURN[@]}]}"; fi
}

# on_new_engine <arguments of vitest run>
on_new_engine() {
  local files file
  files=$(node_modules/.bin/vitest list --filesOnly "$@")
  for file in $files; do need_for "$file"; done
  ${enter:-} scripts/lib/isolated node_modules/.bin/tsx test/support/with-engine.ts node_modules/.bin/vitest run "$@"
}

# on_debian <trixie or forky> <arguments of vitest run>
on_debian() {
  need_debian "$1"
  say "Tests on $(in_debian sh -c 'dockerd --version; docker buildx version; nginx -v; git --version; ssh -V' 2>&1 | cut -d , -f 1 | paste -sd ';')"
  enter=in_debian on_new_engine "${@:2}"
}
