const CLI = 'REDISCLI_AUTH=$PASSWORD redis-cli';

const BUILD = String.raw`SET plain "h\xc3\xa9\x00\r\n"
SET leaving later EXAT 4000000000
RPUSH list a b a
SADD set 1 2 x
ZADD scores 0.1 a 1e300 b
HSET hash a 1 b 2
HEXPIREAT hash 4000000000 FIELDS 1 b
XADD stream 5-1 what first
XGROUP CREATE stream workers 0
PFADD seen a b
SETBIT bits 100 1
GEOADD places 13.4 52.5 berlin
FUNCTION LOAD "#!lua name=shop\nredis.register_function('one', function() return 1 end)"
ACL SETUSER reader on >secret ~cache:* &news +get +ping (~other:* +set)
CONFIG SET slowlog-max-len 77 notify-keyspace-events Ex
SELECT 7
SET other database`;

const READ = {
  string: 'GET',
  list: 'LRANGE $key 0 -1 #',
  set: 'SORT_RO $key ALPHA #',
  zset: 'ZRANGE $key 0 -1 WITHSCORES #',
  hash: 'HGETALL',
  stream: 'XINFO GROUPS $key; cli XRANGE $key - + #',
};

export const redis = {
  kind: 'redis',
  image: 'redis:8',
  key: 'REDIS_URL',
  admin: `${CLI} | { ! grep -E '^(ERR|NOAUTH|WRONG)' >&2; }`,
  ask: CLI,
  build: BUILD,
  record: `export REDISCLI_AUTH=$PASSWORD; cli() { redis-cli --no-raw -n $number "$@"; }
    for number in 0 7; do for key in $(redis-cli -n $number --scan | grep -vx acks | sort); do
      echo $number $key; cli EXPIRETIME $key
      case $(redis-cli -n $number TYPE $key) in
${Object.entries(READ)
  .map(([type, read]) => `${type}) cli ${read.endsWith('#') ? read.slice(0, -1) : `${read} $key`} ;;`)
  .join('\n')}
      esac
    done; done | sed -E 's/^ *[0-9]+\\) //' | sort
    number=0; cli HEXPIRETIME hash FIELDS 1 b; cli FUNCTION LIST WITHCODE; cli ACL GETUSER reader; cli CONFIG GET slowlog-max-len; cli CONFIG GET notify-keyspace-events`,
  spoil: 'RPUSH list spoiled',
  empty: 'SET plain other',
  rest: 'ACL DRYRUN reader GET cache:1\nCONFIG GET slowlog-max-len',
  restAnswer: 'OK\nslowlog-max-len\n77',
  readAcks: 'LRANGE acks 0 -1',
  client:
    'redis-cli --raw --no-auth-warning -u "$(echo "$URL" | sed s,//:,//default:,)" | grep -E "^[0-9]+$"',
  ack: 'RPUSH acks $id',
};
