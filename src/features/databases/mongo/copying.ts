import type { Copying } from '../definition.ts';
import { evaluate, RESTORE, RUN, withLogin } from './shell.ts';

const NAMES = `const isOwn = ({ name }) => !name.startsWith('system.') || name === 'system.js';
  const others = admin.adminCommand({ listDatabases: 1, nameOnly: true }).databases.map(({ name }) => name)
    .filter((name) => !['config', 'local', db.getName()].includes(name))
    .filter((name) => name !== 'admin' || admin.getCollectionInfos().some(isOwn));
  const users = admin.system.users.find({ _id: { $nin: ownUsers } }).toArray();
  const roles = admin.system.roles.find().toArray();`;

// Not even root may write to system.roles. Roles name each other, so all are made before any is filled.
const LOAD_ACCOUNTS = `for (const { role, db: name } of roles)
    if (!db.getSiblingDB(name).getRole(role)) db.getSiblingDB(name).createRole({ role, privileges: [], roles: [] });
  for (const { _id, role, db: name, ...rest } of roles) db.getSiblingDB(name).updateRole(role, rest);
  for (const user of users) db.getSiblingDB('admin').system.users.replaceOne({ _id: user._id }, user, { upsert: true });`;
const DUMP_ACCOUNTS = `${NAMES} if (users.length + roles.length > 0)
  print('const { users, roles } = EJSON.parse(' + JSON.stringify(EJSON.stringify({ users, roles })) + ');' + ${JSON.stringify(LOAD_ACCOUNTS)})`;

// dbHash would keep apps from writing while it reads. The hash of an index key rounds numbers down, and servers
// before 4.4 lack it. Documents that expire may be gone by the time that a dump is loaded, so they are never certain.
const DESCRIBE = `${NAMES}
  const say = (...fact) => print(JSON.stringify(fact));
  const sorted = (list) => list.map((each) => JSON.stringify(each)).sort();
  const hash = (value) => require('crypto').createHash('sha256').update(EJSON.stringify(value)).digest('hex');
  const checksum = { $sum: { $toDecimal: { $toHashedIndexKey: '$$ROOT' } } };
  for (const user of users) say(null, 'user ' + user._id, hash([sorted(user.roles), user.credentials]));
  for (const role of roles)
    say(null, 'role ' + role._id, hash([sorted(role.roles), sorted(role.privileges.map((each) => [each.resource.db, each.resource.collection, each.actions.sort()]))]));
  for (const database of [db.getName(), ...others])
    for (const { name, type, options } of db.getSiblingDB(database).getCollectionInfos().filter(isOwn)) {
      const collection = db.getSiblingDB(database).getCollection(name);
      say(database, 'the options of ' + name, hash([type, options.capped, options.validator, options.viewOn, options.pipeline]));
      if (type === 'view') continue;
      const indexes = collection.getIndexes();
      for (const index of indexes)
        say(database, 'index ' + name + '.' + index.name, hash([index.key, !!index.unique, !!index.sparse, index.partialFilterExpression]));
      let total = { sum: null, count: null };
      if (process.env.BERTH_ROWS)
        try {
          total = collection.aggregate([{ $group: { _id: null, count: { $sum: 1 }, ...(type === 'collection' && { sum: checksum }) } }]).toArray()[0] ?? { count: 0 };
        } catch {
          total = { count: collection.countDocuments() };
        }
      const totals = admin.runCommand({ top: 1 }).totals;
      const writes = [name, 'system.buckets.' + name].map((each) => totals[database + '.' + each]).map((each) => (each ? String(each.writeLock.count) : '0'));
      const expires = [options, ...indexes].some((each) => 'expireAfterSeconds' in each);
      say(database, name, total.sum ? total.sum.toString() : null, total.count === null ? null : Number(total.count), expires ? String(Math.random()) : writes.join());
    }`;

export const copying: Copying = {
  listDatabases: evaluate(`${NAMES} for (const name of others) print(JSON.stringify(name))`),
  dumpDatabase: withLogin('mongodump --archive --db="$BERTH_DATABASE"'),
  loadDatabase: `test "$BERTH_SOURCE" = "$BERTH_DATABASE" || set -- --nsFrom="$BERTH_SOURCE.*" --nsTo="$BERTH_DATABASE.*"
    ${withLogin(`${RESTORE} --drop --nsExclude 'admin.system.*' "$@"`)}`,
  accounts: { dump: evaluate(DUMP_ACCOUNTS), load: RUN },
  pinsName: evaluate(`${NAMES} if (users.length + roles.length > 0) print('accounts')`),
  quiet: evaluate('admin.adminCommand({ setParameter: 1, ttlMonitorEnabled: false })'),
  describe: evaluate(DESCRIBE),
};
