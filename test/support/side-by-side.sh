# shellcheck shell=bash
# Runs suites side by side, and sums up.

# Each suite waits for much of its time, so two cores have room for three.
AT_ONCE=${BERTH_TEST_AT_ONCE:-3}

# side_by_side <suite>...: prints each one's output when it ends.
side_by_side() {
  local suite running=0 logs=$BERTH_TEST_RUN/logs
  mkdir "$logs"
  for suite in "$@"; do
    if [ $running -lt "$AT_ONCE" ]; then running=$((running + 1)); else wait -n; fi
    say "Starting ${suite#suite_}"
    run_suite "$suite" "$logs/${suite#suite_}" &
  done
  wait
  say "The seconds that each part took, of $SECONDS in all"
  sort -rn "$BERTH_TEST_TIMES" | awk '$1 >= 3 { seconds = $1; $1 = ""; printf "%6d %s\n", seconds, $0 }'
  sum_up "$logs" "$@"
}

# run_suite <suite> <log>. Only a suite that passes leaves the file <log>.passed.
run_suite() {
  local -x NO_COLOR=1
  local began=$SECONDS verdict=failed
  # In the background, since bash would ignore a failed command of a function that is called in a condition.
  "$1" >"$2" 2>&1 &
  if wait $!; then verdict=passed; fi
  touch "$2.$verdict"
  echo "$((SECONDS - began)) the suite ${1#suite_}" >>"$BERTH_TEST_TIMES"
  flock "$BERTH_TEST_TIMES" cat <(say "${1#suite_} $verdict") "$2"
}

# sum_up <the logs' directory> <suite>...: a CI service may keep only the end of the output, so failures come last.
sum_up() {
  local suite log failed=()
  for suite in "${@:2}"; do
    log=$1/${suite#suite_}
    [ ! -e "$log.passed" ] || continue
    failed+=("${suite#suite_}")
    say "What failed in ${suite#suite_}"
    { sed -nE '/Failed (Tests|Suites)|Unhandled Errors/,/Test Files/p' "$log" | grep . || tail -n 40 "$log"; } | cut -c 1-300
  done
  grep -h FAIL "$1"/* | cut -c 1-200 || true
  awk '$1 == "Tests" { for (i = 2; i < NF; i++) count[$(i + 1)] += $i } END { printf "%d passed, %d failed\n", count["passed"], count["failed"] }' "$1"/*
  [ ${#failed[@]} = 0 ] || fail "These suites failed: ${failed[*]}"
}
