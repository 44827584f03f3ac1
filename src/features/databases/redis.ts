import { hostOf } from '../../model/databases.ts';
import { PINS } from '../../model/pins.ts';
import type { Definition } from './definition.ts';

const SETTINGS = ['requirepass %s', 'dir /data', 'appendonly yes', 'repl-diskless-sync-delay 0'].join('\\n');
// Keys that expire are left out, as they may be gone by the time that a dump is loaded.
const COUNT_KEYS = `/^db[0-9]+:/ { keys += $3 - $5 } /^rdb_(changes_since_last_save|last_save_time):/ { stamp = stamp " " $2 }
  END { printf "keys\\t%d\\t%s\\n", keys, stamp }`;

export const redis: Definition = {
  kind: 'redis',
  title: 'Redis',
  ...PINS.redis.value,
  dataPath: '/data',
  configKey: 'REDIS_URL',
  env: ({ password }) => ({ REDISCLI_AUTH: password }),
  urlOf: (database) => `redis://:${database.password}@${hostOf(database)}:6379`,
  // In a file, so that the password is not in the process list.
  start: `mkdir -p /berth && printf '${SETTINGS}\\n' "$REDISCLI_AUTH" >/berth/redis.conf && chown -R redis /data && exec docker-entrypoint.sh redis-server /berth/redis.conf`,
  probe: 'redis-cli dbsize | grep -q "^[0-9]"',
  connect: 'exec redis-cli',
  // redis-cli has to cut a marker off the end, which it cannot do in a pipe.
  dump: 'file=$(mktemp) && exec 3<"$file" && { redis-cli --rdb "$file" >&2; failed=$?; rm "$file"; test $failed = 0; } && exec cat <&3',
  countRows: `redis-cli info | tr -d '\\r' | awk -F '[:=,]' '${COUNT_KEYS}'`,
  takes: 'an RDB file',
  // With appendonly on, Redis passes over dump.rdb. But a log may begin with a snapshot, whose checksum is then verified.
  loadingOf: ({ head }) => (head.startsWith('REDIS') ? { seedFile: 'appendonly.aof' } : undefined),
};
