import { availableParallelism, totalmem } from 'node:os';
import { text } from 'node:stream/consumers';
import { GIB, MIB } from '../lib/amounts.ts';
import { onAbort, scoped, sleep } from '../lib/cancellation.ts';
import type { Tools } from '../runtime/runtime.ts';

// A build that is over by then has hurt nobody, and is spared the start of another container.
const AFTER_MS = 1000;
const MOST_AT_ONCE = 4;
// A limit also counts the kernel's memory for the step, and one below what is in use would kill it at once.
const SLACK_BYTES = 32 * MIB;
// Half a core, over the script's pause of 0.2 s.
const AMPLE_MICROSECONDS = 100_000;

/**
 * Runs in /sys/fs/cgroup until its input ends. Its argument is a step's most bytes, or 0.
 * A step's cgroup is below "buildkit", or has ":docker:" in its name where systemd manages Docker's.
 * With only a low share, a step may finish its time slice while a request waits. `cpu.idle` makes it give way at once,
 * but would starve it beside a busy app, so it is set only while the step gets ample time.
 * `free` goes below 0 as the reserve is used. Otherwise the limit of a step that grows slowly would keep rising with it.
 */
export const RESTRAINING_SCRIPT = `shopt -s nullglob; exec 2>/dev/null; declare -A is_held spent
if [ -d memory ]; then cpu=cpu memory=memory; else cpu=. memory=.; fi
own=$(grep -E '^[0-9]+:(memory)?:' /proc/self/cgroup | sort -r -t : -k 2,2 | head -n 1); parent=\${own#*:*:}; parent=\${parent%/*}
value_of() { while read -r key value _; do [[ $key == $2 ]] && return; done <"$1"; value=0; }
value_of /proc/meminfo MemTotal:; reserve=$((value * 1024 / 10))
for (( ; ; )); do
  for group in "$cpu$parent"/buildkit "$cpu"/system.slice/{,docker.service/}*:docker:*; do
    value_of "$group/cpu.stat" usage_usec
    ((value > 0)) || { read -r value <"cpuacct\${group#cpu}/cpuacct.usage"; value=$((value / 1000)); }
    echo $((value - \${spent[$group]:-$value} > ${AMPLE_MICROSECONDS})) >"$group/cpu.idle"; spent[$group]=$value
    echo 10 >"$group/cpu.weight" || echo 102 >"$group/cpu.shares"
  done
  value_of /proc/meminfo MemAvailable:; free=$((value * 1024 - reserve))
  for step in "$memory$parent"/buildkit/*/ "$memory"/system.slice/{,docker.service/}*:docker:*; do
    for pid in $(<"$step/cgroup.procs"); do echo 1000 >"/proc/$pid/oom_score_adj"; done
    value_of "$step/memory.stat" '@(anon|rss)'
    (($0 > 0 || value > free)) && is_held[$step]=yes
    limit=$(($0 > 0 ? $0 : (value + free > reserve ? value + free : reserve) + ${SLACK_BYTES}))
    [ -z "\${is_held[$step]}" ] || echo $limit >"$step/memory.max" || echo $limit >"$step/memory.limit_in_bytes"
  done
  read -rt 0.2; (($? > 128)) || exit 0
done`;

/** One for each core and each 2 GB, since a large build uses about that much. */
export function buildsAtOnce(cores = availableParallelism(), bytes = totalmem()): number {
  return Math.max(1, Math.min(cores, Math.round(bytes / (2 * GIB)), MOST_AT_ONCE));
}

/**
 * While `build` runs, its steps get a tenth of an app's share of the processor, and are the first to be killed
 * for memory. BuildKit has no setting for either, so a container changes the cgroups that it makes.
 *
 * A step's memory is limited only once it has used half of what was free. Node and Java size their heaps by a limit
 * that they find at their start, and would then fail in builds that fit.
 */
export function restrained<T>(
  tools: Pick<Tools, 'stream'>,
  { maxBytes, onFailure }: { maxBytes: number; onFailure(error: unknown): void },
  build: () => Promise<T>,
): Promise<T> {
  return scoped([], ({ signal }) => {
    const argv = ['bash', '-c', RESTRAINING_SCRIPT, String(maxBytes)];
    const spec = {
      argv,
      directory: '/sys/fs/cgroup',
      isWritable: true,
      isOnHost: true,
      input: nothingUntil(signal),
    };
    sleep(AFTER_MS, signal)
      .then(() => text(tools.stream(spec, signal)))
      .catch((error) => signal.aborted || onFailure(error));
    return build();
  });
}

async function* nothingUntil(signal: AbortSignal): AsyncGenerator<Buffer> {
  await new Promise((resolve) => onAbort(signal, () => resolve(undefined)));
}
