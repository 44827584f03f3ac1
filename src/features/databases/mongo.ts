import { quoteWord } from '../../lib/words.ts';
import { hostOf } from '../../model/databases.ts';
import { PINS } from '../../model/pins.ts';
import { type Definition, schemaOf } from './definition.ts';

const SHELL = `mongosh --quiet "$MONGO_INITDB_DATABASE" --eval 'void db.getSiblingDB("admin").auth("mongo", process.env.MONGO_INITDB_ROOT_PASSWORD)'`;
const OTHERS = `db.adminCommand({ listDatabases: 1 }).databases.map(({ name }) => name)
  .filter((name) => !['admin', 'config', 'local', db.getName()].includes(name))
  .concat(db.getSiblingDB('admin').system.users.distinct('user').filter((name) => name !== 'mongo').map((name) => 'the user ' + name))
  .forEach((name) => print(name))`;
// Documents that expire may be gone by the time that a dump is loaded, so their count is never certain.
const COUNT_ROWS = `const { insert, update, delete: removed } = db.serverStatus().opcounters;
  for (const { name } of db.getCollectionInfos({ type: 'collection', name: { $not: /^system\\./ } })) {
    const expires = db.getCollection(name).getIndexes().some((index) => 'expireAfterSeconds' in index);
    print([name, db.getCollection(name).countDocuments(), expires ? Math.random() : [insert, update, removed]].join('\\t'));
  }`;
const ARCHIVE = { start: '\x6d\xe2\x99\x81', end: '\xff\xff\xff\xff' };
const NOT_THE_APPS = '--nsExclude "admin.*" --nsExclude "config.*"';
// Every database of the archive would be loaded under the one name.
const REQUIRE_ONE = `names=$(${withLogin(`mongorestore --archive --dryRun -v 2>&1`)} | sed -nE 's/.*archive prelude [\`]?([^.]+)\\..*/\\1/p' | grep -vxE 'admin|config' | sort -u)
  test "$(echo "$names" | wc -l)" = 1 || { echo "it has several databases:" $names >&2; exit 1; }`;

/** The password comes from a file, so that it is not in the process list. */
function withLogin(command: string): string {
  const file = `printf 'password: "%s"\\n' "$MONGO_INITDB_ROOT_PASSWORD"`;
  return `{ ${file} | ${command} --username mongo --authenticationDatabase admin --config /dev/fd/4 4<&0 <&3; } 3<&0`;
}

export const mongo: Definition = {
  kind: 'mongo',
  title: 'MongoDB',
  ...PINS.mongo.value,
  dataPath: '/data/db',
  configKey: 'MONGO_URL',
  env: (database) => ({
    MONGO_INITDB_DATABASE: schemaOf(database),
    MONGO_INITDB_ROOT_USERNAME: 'mongo',
    MONGO_INITDB_ROOT_PASSWORD: database.password,
    // With the image's own value, 0, MongoDB 8 crashes or refuses to start on Linux 6.19 to 7.0.13 (SERVER-121912).
    // It is set on every kernel, since any reboot may bring another.
    GLIBC_TUNABLES: 'glibc.pthread.rseq=1',
  }),
  urlOf: (database) =>
    `mongodb://mongo:${database.password}@${hostOf(database)}:27017/${schemaOf(database)}?authSource=admin`,
  // "Address in use". The image does not wait for its set-up's server to exit (docker-library/mongo#730).
  startsAgainAfter: 48,
  // The image's first set-up listens on loopback. mongosh takes seconds to start, so the regular checks do without it.
  probe: `bash -c ': <"/dev/tcp/$HOSTNAME/27017"'`,
  login: `${withLogin('mongodump --quiet --archive --db admin --collection none')} >/dev/null`,
  // As a file, piped statements stop at the first error, and that is the exit code.
  connect: `test ! -t 0 || exec ${SHELL} --shell
    file=$(mktemp) && exec 3<"$file" && cat >"$file" && rm "$file" && exec ${SHELL} --eval 'load("/dev/fd/3"); void 0'`,
  dump: withLogin('mongodump --archive --db "$MONGO_INITDB_DATABASE"'),
  countRows: `${SHELL} --eval ${quoteWord(COUNT_ROWS)}`,
  takes: 'what mongodump --archive writes for one database',
  loadingOf({ head, tail }) {
    const restore = `mongorestore --archive --stopOnError ${NOT_THE_APPS} --nsFrom '$db$.$name$' --nsTo "$MONGO_INITDB_DATABASE"'.$name$'`;
    return head.startsWith(ARCHIVE.start) && tail.endsWith(ARCHIVE.end)
      ? { scripts: [REQUIRE_ONE, withLogin(restore)] }
      : undefined;
  },
  adviceFor: (complaint) =>
    /several databases/.test(complaint) ? 'Dump one of them, with --db <name>.' : undefined,
  others: `${SHELL} --eval ${quoteWord(OTHERS)}`,
};
