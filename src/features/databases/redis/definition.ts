import { bytesIn, MIB, roughBytes } from '../../../lib/amounts.ts';
import { BerthError } from '../../../lib/errors.ts';
import { quoteWord } from '../../../lib/words.ts';
import { type Database, hostOf } from '../../../model/databases.ts';
import { PINS } from '../../../model/pins.ts';
import { COUNT, type Copying, type Definition, type Logins } from '../definition.ts';
import { DESCRIBE } from './facts.ts';

const OWN_LINES = ['requirepass %s', 'dir /data', 'appendonly yes', 'repl-diskless-sync-delay 0', '%s'];
// What CONFIG SET and ACL SETUSER have changed is kept here, since Redis would forget it at a restart.
const SAVED = '/data/berth.conf';
// While a rotation is under way, this has the default user with both of its passwords.
const BOTH_PASSWORDS = '/data/berth.rotation';
// These say how Berth runs the server, or are about modules, which the image loads.
const NOT_SAVED =
  '^(#|$|user default |(requirepass|dir|appendonly|appendfilename|appenddirname|repl-diskless-sync-delay|port|bind|protected-mode|replicaof|slaveof|loadmodule) |(search|ts|bf|cf|json|vset)[-.])';

// In a file, so that the password is not in the process list.
const START = `mkdir -p /berth && { cat ${SAVED} 2>/dev/null; printf '${OWN_LINES.join('\\n')}\\n' "$REDISCLI_AUTH" "$BERTH_SETTINGS"; cat ${BOTH_PASSWORDS} 2>/dev/null; :; } >/berth/redis.conf \\
  && chown -R redis /data /berth && exec docker-entrypoint.sh redis-server /berth/redis.conf`;

// BERTH_SETTINGS is not saved either, so that `redis:set` can clear a setting.
const SAVE = `set -e; chown -R redis /berth; test "$(redis-cli config rewrite)" = OK
printf '%s\\n' "$BERTH_SETTINGS" | awk 'FILENAME == "-" { set[$1]; next } !($1 in set) && $0 !~ /${NOT_SAVED}/' - /berth/redis.conf >${SAVED}.new
chmod 600 ${SAVED}.new; mv ${SAVED}.new ${SAVED}`;

// redis-cli exits with 0 after an error.
const RUN = `set -e; said=$(redis-cli); if echo "$said" | grep -vxE 'OK|' >&2; then exit 1; fi`;
const USERS = `redis-cli acl list | sed -n '/^user default /d; s/^user //p'`;
// A rule may hold a quote or a backslash, and none holds a space.
const QUOTE_WORDS = `sed -E 's/["\\\\]/\\\\&/g; s/[^ ]+/"&"/g'`;

// redis-cli has to cut a marker off the end, which it cannot do in a pipe.
const DUMP =
  'file=$(mktemp) && exec 3<"$file" && { redis-cli --rdb "$file" >&2; failed=$?; rm "$file"; test $failed = 0; } && exec cat <&3';

const FULLNESS = `{ value[$1] = $2 }
  END { limit = value["maxmemory"]; policy = value["maxmemory_policy"]
    if (limit > 0 && value["used_memory"] > limit * (policy == "noeviction" ? 0.95 : 1.02) && policy !~ /^allkeys/)
      printf "it holds %d MB of the %d MB that it may, and its policy is %s", value["used_memory"] / 1e6, limit / 1e6, policy }`;

const copying: Copying = {
  dumpDatabase: DUMP,
  settings: {
    dump: `${SAVE}; for name in $(sed '/^user /d; s/ .*//' ${SAVED} | sort -u); do echo $name "$(redis-cli config get $name | sed 1d)"; done`,
    load: `while read -r name value; do
      test "$(redis-cli config get $name | sed 1d)" = "$value" || printf '%s\\n' "$BERTH_SETTINGS" | grep -q "^$name " ||
      redis-cli config set $name "$value" | { ! grep -vx OK >&2; } || exit 1; done`,
  },
  accounts: { dump: `${USERS} | ${QUOTE_WORDS} | sed -E 's/^[^ ]+/ACL SETUSER & reset/'`, load: RUN },
  describe: DESCRIBE,
};

const logins: Logins = {
  users: [''],
  // A user may lack the right to PING, and has logged in all the same.
  attempt: `said=$(REDISCLI_AUTH=$BERTH_PASSWORD redis-cli \${BERTH_USER:+--user "$BERTH_USER"} ping 2>&1)
    case $said in PONG | NOPERM*) ;; *) echo "$said" | head -n 1 >&2; exit 1 ;; esac`,
  add: `printf 'ACL SETUSER default >%s\\n' "$BERTH_PASSWORD" | { ${RUN}; } &&
    redis-cli acl list | grep '^user default ' >${BOTH_PASSWORDS}.new && sync ${BOTH_PASSWORDS}.new && mv ${BOTH_PASSWORDS}.new ${BOTH_PASSWORDS}`,
  retireOthers: `rm -f ${BOTH_PASSWORDS} && printf 'CONFIG SET requirepass %s\\nACL SETUSER default resetpass >%s\\n' "$BERTH_PASSWORD" "$BERTH_PASSWORD" | { ${RUN}; }`,
  run: RUN,
  list: `${USERS} | awk '$2 == "on" { print $1 }' | ${QUOTE_WORDS}`,
  passwords: `${USERS} | awk '{ line = $1 " resetpass"; for (at = 2; at <= NF; at++) if ($at ~ /^(#|on$|off$|nopass$)/) line = line " " $at; print line }' |
    ${QUOTE_WORDS} | sed 's/^/ACL SETUSER /'`,
  lock: (account) => `ACL SETUSER ${account} off resetpass`,
};

/** Without this limit the kernel would kill Redis. The rest of its memory is for the process that writes its files. */
function mostData(memoryBytes: number): number {
  return Math.floor(Math.max((memoryBytes * 2) / 3 - 8 * MIB, memoryBytes / 4));
}

function spellSettings({ name, memoryBytes, settings }: Database): string {
  const asked = bytesIn(settings.maxmemory ?? '');
  if (memoryBytes && asked !== undefined && !(asked > 0 && asked < memoryBytes * 0.9))
    throw new BerthError(
      `maxmemory has to be well below the ${roughBytes(memoryBytes)} of memory that ${name} has.`,
      {
        advice: 'Change maxmemory, or first raise the memory with',
        command: `redis:set ${name} memory <size>`,
      },
    );
  const maxmemory = asked ?? (memoryBytes && mostData(memoryBytes));
  return Object.entries({ ...settings, ...(maxmemory !== null && { maxmemory }) })
    .map((pair) => pair.join(' '))
    .join('\n');
}

export const redis: Definition = {
  kind: 'redis',
  title: 'Redis',
  ...PINS.redis.value,
  dataPath: '/data',
  configKey: 'REDIS_URL',
  env: ({ password }) => ({ REDISCLI_AUTH: password }),
  baseUrlOf: (database) => `redis://:${database.password}@${hostOf(database)}:6379`,
  start: START,
  beforeStop: SAVE,
  // A server that has another password has started too.
  probe: 'redis-cli dbsize 2>&1 | grep -qE "^([0-9]|NOAUTH)"',
  health: 'redis-cli dbsize 2>&1 | { ! grep -m 1 "^[A-Z]" >&2; }',
  fullness: `redis-cli info memory | tr -d '\\r' | awk -F : ${quoteWord(FULLNESS)}`,
  connect: 'exec redis-cli',
  settings: {
    'maxmemory-policy': {
      pattern: /^(?:noeviction|(?:allkeys|volatile)-(?:lru|lfu|random)|volatile-ttl)$/,
      example: 'allkeys-lru',
    },
    maxmemory: { pattern: /^\d{1,12}(?:[kmg]b?)?$/i, example: '100mb' },
    appendfsync: { pattern: /^(?:always|everysec|no)$/, example: 'always' },
    'notify-keyspace-events': { pattern: /^[A-Za-z$]{1,20}$/, example: 'Ex' },
    maxclients: COUNT,
    timeout: COUNT,
  },
  spellSettings,
  export: DUMP,
  importing: {
    takes: 'an RDB file',
    // With appendonly on, Redis passes over dump.rdb. But a log may begin with a snapshot, whose checksum is then verified.
    loadingOf: ({ head }) => (head.startsWith('REDIS') ? { seedFile: 'appendonly.aof' } : undefined),
  },
  copying,
  logins,
};
