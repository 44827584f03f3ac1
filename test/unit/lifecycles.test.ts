// What the owners of tables and settings declare, against the schema itself and against what must never happen.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CORE_SETTINGS } from '../../src/deploy/core.ts';
import { FEATURES } from '../../src/features/list.ts';
import { dataDir } from '../../src/host/data-dir.ts';
import { openStore } from '../../src/store/store.ts';

const GROUPS = [...CORE_SETTINGS, ...FEATURES.flatMap(({ settings = [] }) => settings)];
const SETTINGS = [...new Set(GROUPS.flatMap((group) => Object.values(group)))];
const OF_APPS = SETTINGS.filter(({ only }) => only !== 'global');

function newStore(...apps) {
  const home = mkdtempSync(join(tmpdir(), 'berth-lifecycles.'));
  const store = openStore(dataDir(home));
  onTestFinished(() => {
    store.close();
    rmSync(home, { recursive: true });
  });
  store.lifecycles.declare(
    FEATURES.flatMap(({ tables = [] }) => tables),
    GROUPS,
  );
  for (const app of apps) store.apps.add(app);
  return store;
}

function setAll(store, app, value) {
  for (const setting of OF_APPS) store.settings.set(app, setting, value);
}

function namesWith(store, app, value) {
  return OF_APPS.filter((each) => store.settings.get(app, each) === value)
    .map(({ name }) => name)
    .sort();
}

const NETWORKS = ['network:attach-post-create', 'network:attach-post-deploy', 'network:initial-network'];

test('every table of the schema has an owner that says what becomes of its rows', () => {
  const { apps, lifecycles } = newStore();
  const tables = apps.db
    .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'")
    .pluck()
    .all();
  const declared = new Set([...lifecycles.appRows(), ...lifecycles.serverRows()].map(({ table }) => table));
  expect([...declared].sort()).toEqual(tables.sort());
});

test('what each table declares about a rename and a destroy is what its foreign key does', () => {
  const { apps, lifecycles } = newStore();
  const keysOf = (table) =>
    apps.db.pragma(`foreign_key_list(${table})`).filter((key) => key.table === 'apps' && key.from === 'app');
  for (const { table, destroy } of lifecycles.appRows())
    expect(keysOf(table), table).toMatchObject(
      destroy === 'keep' ? [] : [{ on_update: 'CASCADE', on_delete: 'CASCADE' }],
    );
  for (const { table } of lifecycles.serverRows()) expect(keysOf(table), table).toEqual([]);
});

test('every setting in the source is listed by its feature or by the core, under a name of its own', () => {
  const root = join(import.meta.dirname, '../../src');
  const files = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.ts'),
  );
  const written = files.flatMap((file) =>
    [...readFileSync(join(root, file), 'utf8').matchAll(/ setting\('([^':]+:[^']+)'/g)].map(
      ([, name]) => name,
    ),
  );
  expect(SETTINGS.map(({ name }) => name).sort()).toEqual(written.sort());
  expect(new Set(written).size).toBe(written.length);
});

test('a clone gets every setting but those that belong to the original alone', () => {
  const store = newStore('shop', 'copy');
  setAll(store, 'shop', 'x');
  store.lifecycles.clone('shop', 'copy');
  expect(namesWith(store, 'copy', undefined)).toEqual([
    'apps:former-name',
    'maintenance:enabled',
    ...NETWORKS,
    'releases:promote-to',
  ]);
});

test("a preview follows how its app is built and run, and gets nothing about the app's branch, networks or registry", () => {
  const store = newStore('shop', 'shop--next');
  setAll(store, 'shop', 'x');
  store.lifecycles.shareWithPreview('shop', 'shop--next');
  const shared = namesWith(store, 'shop--next', 'x');
  expect(shared).toEqual(
    expect.arrayContaining(['builder:build-dir', 'checks:disabled', 'domains:disabled', 'ps:start-cmd']),
  );
  expect(
    shared.filter((name) =>
      /^(apps|maintenance|network|previews|registry|releases|scheduler):|snippet|deploy-branch/.test(name),
    ),
  ).toEqual([]);
  setAll(store, 'shop', undefined);
  store.lifecycles.shareWithPreview('shop', 'shop--next');
  expect(namesWith(store, 'shop--next', 'x')).toEqual([]);
});

const OPENING = [
  ...NETWORKS,
  'nginx:trusted-proxies',
  'previews:enabled',
  'registry:image-repo',
  'registry:server',
  'releases:promote-to',
];
const CLOSING = ['domains:disabled', 'maintenance:enabled', 'nginx:snippet'];

test('a restore over an app brings back no setting that grants access or sends data elsewhere, and says so', () => {
  const [live, saved] = [newStore('shop'), newStore('shop')];
  setAll(saved, 'shop', 'old');
  const { kept } = live.lifecycles.restore('shop', saved.lifecycles, { wasGone: false });
  expect(namesWith(live, 'shop', undefined)).toEqual(['apps:former-name', ...OPENING]);
  expect(kept).toEqual(expect.arrayContaining(['networks', 'promote-to']));
});

test('a restore over an app lifts nothing that closes it today', () => {
  const [live, saved] = [newStore('shop'), newStore('shop')];
  setAll(live, 'shop', 'today');
  live.lifecycles.restore('shop', saved.lifecycles, { wasGone: false });
  expect(namesWith(live, 'shop', 'today')).toEqual([...OPENING, ...CLOSING].sort());
});

test('an app that was gone comes back with all its settings, and the restore names those that reach outside', () => {
  const [live, saved] = [newStore('shop'), newStore('shop')];
  setAll(saved, 'shop', 'old');
  const { kept, returned } = live.lifecycles.restore('shop', saved.lifecycles, { wasGone: true });
  expect([namesWith(live, 'shop', undefined), kept]).toEqual([['apps:former-name'], []]);
  expect(returned).toContain('promote-to');
});
