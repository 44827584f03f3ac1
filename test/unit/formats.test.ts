import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { dataDir } from '../../src/host/data-dir.ts';
import { MIGRATIONS } from '../../src/store/migrations.ts';
import { openStore } from '../../src/store/store.ts';

const earlierFormats = MIGRATIONS.slice(0, -1).map((_, index) => index + 1);

// Each fixture is a dump of the same few apps, as that format's last version stored them.
test.each(earlierFormats)('a database of format %i opens whole', (format) => {
  const dir = dataDir(mkdtempSync(join(tmpdir(), 'berth-format.')));
  onTestFinished(() => rmSync(dir.root, { recursive: true }));
  const old = new Sqlite(dir.database);
  old.exec(readFileSync(join(import.meta.dirname, `../fixtures/formats/${format}.sql`), 'utf8'));
  const tables = old.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().all();
  // The apps' own rows have changed shape, and are checked through the store.
  const rowsIn = (db) =>
    tables.filter((table) => table !== 'apps').map((table) => db.prepare(`SELECT * FROM ${table}`).all());
  const before = rowsIn(old);
  old.close();

  const store = openStore(dir);
  expect(store.apps.all()).toMatchObject([
    { name: 'empty' },
    { name: 'shop', dynos: [{ type: 'web', index: 1, rollout: expect.stringMatching(/^\w{10}$/) }] },
  ]);
  expect(store.properties.get('shop', 'git:deploy-branch')).toBe('trunk');
  expect(store.grants.appsOf('admin')).toBeUndefined();
  expect(store.releases.current('shop')).toMatchObject({
    number: 2,
    config: new Map([['GREETING', 'héllo']]),
    source: { kind: 'git-push', branch: 'trunk' },
  });
  expect(store.domains.of('shop')).toEqual(['shop.berth.test', 'www.example.com']);
  expect(store.properties.computed('shop', 'builder:timeout')).toBe(1800);
  store.close();

  const migrated = new Sqlite(dir.database);
  expect(migrated.pragma('user_version', { simple: true })).toBe(MIGRATIONS.length);
  expect(rowsIn(migrated)).toEqual(
    before.map((rows) => expect.arrayContaining(rows.map((row) => expect.objectContaining(row)))),
  );
  migrated.close();
  const kept = new Sqlite(`${dir.database}.format-${format}`);
  expect([kept.pragma('user_version', { simple: true }), rowsIn(kept)]).toEqual([format, before]);
  kept.close();
});

test("an app of format 6 that selected herokuish, which then meant Berth's own detection, keeps that", () => {
  const dir = dataDir(mkdtempSync(join(tmpdir(), 'berth-format.')));
  onTestFinished(() => rmSync(dir.root, { recursive: true }));
  const old = new Sqlite(dir.database);
  old.exec(readFileSync(join(import.meta.dirname, '../fixtures/formats/6.sql'), 'utf8'));
  old.exec("UPDATE properties SET name = 'builder:selected', value = 'herokuish' WHERE value = 'trunk'");
  old.close();

  const store = openStore(dir);
  expect(store.properties.get('shop', 'builder:selected')).toBe('auto');
  store.close();
});
