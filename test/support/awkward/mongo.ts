const SHELL = 'HOME=/tmp mongosh --quiet "mongodb://$USER:$PASSWORD@127.0.0.1/$SCHEMA?authSource=admin"';

const BUILD = `
db.orders.insertMany([
  { _id: 1, tenant: 'a', total: Decimal128('1.50'), big: Long('9007199254740993'), ratio: 0.1 + 0.2, whole: Double(2), raw: BinData(0, 'AP8='), at: new Date(5) },
  { _id: 'two', tenant: 'b😀', nested: { z: 1, a: [null, /x/i] }, 'dotted.key': MinKey() },
]);
db.orders.createIndex({ tenant: 1 }, { unique: true, partialFilterExpression: { total: { $gt: 0 } }, collation: { locale: 'de' } });
db.runCommand({ collMod: 'orders', validator: { total: { $exists: true } } });
db.createView('tenant_orders', 'orders', [{ $match: { tenant: 'a' } }]);
db.createCollection('log', { capped: true, size: 8192 }); db.log.insertMany([{ _id: 2 }, { _id: 1 }]);
db.createCollection('empty'); db.sessions.insertOne({ _id: 1, at: new Date('2099-01-01') }); db.sessions.createIndex({ at: 1 }, { expireAfterSeconds: 60 });
db.createCollection('readings', { timeseries: { timeField: 'at' } }); db.readings.insertOne({ _id: 1, at: new Date(5), n: 1 });
db.getCollection('odd name/é').insertOne({ _id: 1 }); db.createCollection('acks');
db.getSiblingDB('queue').jobs.insertOne({ _id: 1 }); db.getSiblingDB('admin').aside.insertOne({ _id: 1 });
db.createRole({ role: 'viewer', roles: [], privileges: [{ resource: { db: db.getName(), collection: 'tenant_orders' }, actions: ['find'] }] });
db.getSiblingDB('admin').createRole({ role: 'clerk', roles: [{ role: 'viewer', db: db.getName() }], privileges: [] });
db.createUser({ user: 'odd user', pwd: 'secret one', roles: ['viewer', { role: 'read', db: 'queue' }], customData: { desk: 4 } });`;

const RECORD = `const show = (value) => print(EJSON.stringify(value, { relaxed: false }));
  for (const name of [db.getName(), 'queue', 'admin'])
    for (const { name: collection, type, options } of db.getSiblingDB(name).getCollectionInfos().sort((a, b) => a.name.localeCompare(b.name))) {
      if (/^(acks|system\\.(version|keys|buckets|views))/.test(collection)) continue;
      const found = db.getSiblingDB(name).getCollection(collection);
      show([name, collection, options, type === 'collection' ? found.getIndexes().sort((a, b) => a.name.localeCompare(b.name)) : []]);
      const documents = found.find({ _id: { $nin: ['admin.mongo', 'admin.berth_owner'] } }, null, { promoteValues: false });
      for (const each of (options.capped ? documents : documents.sort({ _id: 1 })).toArray()) show(type === 'timeseries' ? [each.at, each.n] : each);
    }`;

export const mongo = {
  kind: 'mongo',
  image: 'mongo:8.0',
  key: 'MONGO_URL',
  admin: `${SHELL} --eval "$(cat); void 0"`,
  build: BUILD,
  record: `${SHELL} --eval "$(cat <<'END'\n${RECORD}\nEND\n)"`,
  spoil: 'db.log.insertOne({ _id: 3 })',
  empty: "db.createCollection('acks')",
  rest: "print(db.getSiblingDB('queue').jobs.countDocuments(), db.getUser('odd user').customData.desk)",
  restAnswer: '1 4',
  readAcks: 'db.acks.find().forEach(({ _id }) => print(_id))',
  client: 'HOME=/tmp mongosh --quiet "$URL" --eval "$(cat)"',
  ack: "void db.acks.insertOne({ _id: '$id' })",
  // mongosh takes a second to start, so one of them writes for as long as it can.
  writer: `HOME=/tmp mongosh --quiet "$URL&serverSelectionTimeoutMS=2000&retryWrites=false" --eval "
    for (let n = 0; ; n++) { db.acks.insertOne({ _id: '$id-' + n }); print('$id-' + n); sleep(200); }" 2>/dev/null | grep --line-buffered "^$id-" >>/acks/rows`,
};
