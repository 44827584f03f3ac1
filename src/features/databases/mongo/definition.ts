import { hostOf } from '../../../model/databases.ts';
import { PINS } from '../../../model/pins.ts';
import { COUNT, type Definition, type Importing, type Logins } from '../definition.ts';
import { copying } from './copying.ts';
import { evaluate, RESTORE, RUN, SHELL, USERS, withLogin } from './shell.ts';

const ARCHIVE = { start: '\x6d\xe2\x99\x81', end: '\xff\xff\xff\xff' };
// Every database of the archive would be loaded under the one name.
const REQUIRE_ONE = `names=$(${withLogin('mongorestore --archive --dryRun -v 2>&1')} | sed -nE 's/.*archive prelude [\`]?([^.]+)\\..*/\\1/p' | grep -vxE 'admin|config' | sort -u)
  test "$(echo "$names" | wc -l)" = 1 || { echo "it has several databases:" $names >&2; exit 1; }`;
const RESTORE_AS_OWN = `${RESTORE} --nsExclude "admin.*" --nsExclude "config.*" --nsFrom '$db$.$name$' --nsTo "$MONGO_INITDB_DATABASE"'.$name$'`;
// mongosh takes a second to start, so the regular checks do without it.
const LOG_IN = 'mongodump --archive --collection none';

const importing: Importing = {
  takes: 'what mongodump --archive writes for one database',
  loadingOf: ({ head, tail }) =>
    head.startsWith(ARCHIVE.start) && tail.endsWith(ARCHIVE.end)
      ? { scripts: [REQUIRE_ONE, withLogin(RESTORE_AS_OWN)] }
      : undefined,
  adviceFor: (complaint) =>
    /several databases/.test(complaint) ? 'Dump one of them, with --db <name>.' : undefined,
};

const OTHER_USERS = 'admin.system.users.find({ _id: { $nin: ownUsers } }).toArray()';

const logins: Logins = {
  users: USERS,
  attempt: `${withLogin(`${LOG_IN} --db="$BERTH_DATABASE"`, {
    user: '$BERTH_USER',
    password: '$BERTH_PASSWORD',
    source: '$BERTH_AUTH_SOURCE',
  })} >/dev/null`,
  add: evaluate(`const { BERTH_USER: user, BERTH_PASSWORD: pwd } = process.env;
    if (admin.getUser(user)) admin.changeUserPassword(user, pwd);
    else admin.createUser({ user, pwd, roles: ['root'] })`),
  retireOthers: evaluate(`for (const user of ${JSON.stringify(USERS)})
    if (user !== process.env.BERTH_USER && admin.getUser(user)) admin.dropUser(user)`),
  run: RUN,
  list: evaluate(`for (const { _id } of ${OTHER_USERS}) print(JSON.stringify(_id))`),
  passwords: evaluate(`for (const { _id, credentials } of ${OTHER_USERS})
    print('db.getSiblingDB("admin").system.users.updateOne(' + EJSON.stringify({ _id }) + ', ' + EJSON.stringify({ $set: { credentials } }) + ');')`),
  // A user cannot be locked, so it gets a password that nobody knows.
  lock: (account) =>
    `{ const { user, db: name } = db.getSiblingDB('admin').system.users.findOne({ _id: ${account} });
    db.getSiblingDB(name).changeUserPassword(user, require('crypto').randomUUID()); }`,
};

export const mongo: Definition = {
  kind: 'mongo',
  title: 'MongoDB',
  ...PINS.mongo.value,
  dataPath: '/data/db',
  configKey: 'MONGO_URL',
  env: ({ schema, user, password }) => ({
    MONGO_INITDB_DATABASE: schema,
    MONGO_INITDB_ROOT_USERNAME: user,
    MONGO_INITDB_ROOT_PASSWORD: password,
    // With the image's own value, 0, MongoDB 8 crashes or refuses to start on Linux 6.19 to 7.0.13 (SERVER-121912).
    // It is set on every kernel, since any reboot may bring another.
    GLIBC_TUNABLES: 'glibc.pthread.rseq=1',
  }),
  baseUrlOf: (database) =>
    `mongodb://${database.user}:${database.password}@${hostOf(database)}:27017/${database.schema}?authSource=admin`,
  // Without journal=true, the server confirms a write up to 100 ms before it leaves memory.
  // A query that has made its own choice is left alone, since drivers refuse journal=true beside w=0 or fsync.
  missingOption: (query) =>
    /(?:^|[?&])(?:w=0(?:&|$)|(?:j|journal|fsync)=)/i.test(query) ? undefined : 'journal=true',
  start: 'exec "$@" $BERTH_SETTINGS',
  // "Address in use". The image does not wait for its set-up's server to exit (docker-library/mongo#730).
  startsAgainAfter: 48,
  // The image's first set-up listens on loopback.
  probe: `bash -c ': <"/dev/tcp/$HOSTNAME/27017"'`,
  health: `${withLogin(`${LOG_IN} --db admin`)} >/dev/null`,
  connect: `test ! -t 0 || exec ${SHELL} --shell\n${RUN}`,
  settings: {
    wiredTigerCacheSizeGB: { pattern: /^\d{1,4}(?:\.\d{1,3})?$/, example: '0.5' },
    maxConns: COUNT,
    slowms: COUNT,
  },
  spellSettings: ({ settings }) =>
    Object.entries(settings)
      .flatMap(([name, value]) => [`--${name}`, value])
      .join(' '),
  export: withLogin('mongodump --archive --db "$MONGO_INITDB_DATABASE"'),
  importing,
  copying,
  logins,
};
