import { quoteWord } from '../../../lib/words.ts';

// Sums up one batch of keys that do not expire. The server waits for a script, so a large value counts only by its size.
const SUM_BATCH = `local sum = tonumber(ARGV[2])
local function add(text) sum = (sum + tonumber(string.sub(redis.sha1hex(ARGV[3] .. text), 1, 10), 16)) % 2^40 end
local sizes = { string = 'strlen', list = 'llen', set = 'scard', zset = 'zcard', hash = 'hlen', stream = 'xlen' }
local batch = redis.call('scan', ARGV[1], 'count', 500)
for _, key in ipairs(batch[2]) do
  if redis.call('pttl', key) == -1 then
    local kind = redis.call('type', key).ok
    local size = sizes[kind] and redis.call(sizes[kind], key) or 0
    if kind ~= 'hash' then add(key .. kind .. size) end
    if kind == 'string' and size <= 1e6 then add(key .. redis.call('get', key))
    elseif size > 1000 then
    elseif kind == 'list' then add(key .. table.concat(redis.call('lrange', key, 0, -1), ' '))
    elseif kind == 'set' then for _, member in ipairs(redis.call('smembers', key)) do add(key .. member) end
    elseif kind == 'zset' then
      local all = redis.call('zrange', key, 0, -1, 'withscores')
      for at = 1, #all, 2 do add(key .. all[at] .. string.format('%.17g', tonumber(all[at + 1]))) end
    elseif kind == 'hash' then
      local all = redis.call('hgetall', key)
      for at = 1, #all, 2 do
        if (redis.pcall('httl', key, 'fields', 1, all[at])[1] or -1) == -1 then add(key .. all[at] .. all[at + 1]) end
      end
    end
  end
end
return batch[1] .. ' ' .. string.format('%d', sum)`;

const COUNT_KEYS = '/^db[0-9]+:/ { keys += $3 - $5 } END { print keys + 0 }';
// A scan may return a key twice if others expire meanwhile, so an expiry changes the stamp too.
const STAMP = '/^(rdb_changes_since_last_save|rdb_last_save_time|expired_keys):/ { printf "%s ", $2 }';

/** All of Redis's numbered databases count as one table. */
export const DESCRIBE = `set -e; info() { redis-cli info "$@" | tr -d '\\r'; }
sum=null keys=null
if test -n "$BERTH_ROWS"; then
  sum=0
  for number in $(info keyspace | sed -nE 's/^db([0-9]+):.*/\\1/p'); do
    cursor=0
    while set -- $(redis-cli -n $number eval ${quoteWord(SUM_BATCH)} 0 $cursor $sum $number); do
      case $1$2 in '' | *[!0-9]*) echo "$@" >&2; exit 1 ;; esac
      cursor=$1 sum=$2; test $cursor != 0 || break
    done
  done
  sum=\\"$sum\\" keys=$(info keyspace | awk -F '[:=,]' ${quoteWord(COUNT_KEYS)})
fi
printf '["%s", "keys", %s, %s, "%s"]\\n' "$BERTH_DATABASE" $sum $keys "$(info | awk -F : ${quoteWord(STAMP)})"
redis-cli function list | sed -n '/^library_name$/{n;s/.*/[null, "the functions of &", ""]/p}'
redis-cli acl list | sed -n '/^user default /d; /^user /p' | while read -r _ name rules; do
  printf '[null, "user %s", "%s"]\\n' "$(echo "$name" | tr -cd '[:alnum:]_.@-')" "$(echo "$rules" | tr ' ' '\\n' | grep '^[#~]' | sort | cksum)"
done`;
