import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { BUILDER } from '../../src/deploy/building/settings.ts';
import { GIT } from '../../src/deploy/settings.ts';
import { AlertTable } from '../../src/features/alerts/alert-table.ts';
import { BackupTable } from '../../src/features/backups/backup-table.ts';
import { DockerOptionTable } from '../../src/features/docker-options/option-table.ts';
import { RunningDaemonTable } from '../../src/features/doctor/last-stop.ts';
import { DomainTable } from '../../src/features/domains/index.ts';
import { HttpAuthTable } from '../../src/features/http-auth/auth-table.ts';
import { NetworkTable } from '../../src/features/networks/network-table.ts';
import { PreviewTable } from '../../src/features/previews/preview-table.ts';
import { AcmeTable } from '../../src/features/tls/acme-table.ts';
import { CertificateTable } from '../../src/features/tls/certificate-table.ts';
import { ErrorJumpTable } from '../../src/features/usage/error-jumps.ts';
import { dataDir } from '../../src/host/data-dir.ts';
import { mainImageOf, processesOf } from '../../src/model/services.ts';
import { MIGRATIONS } from '../../src/store/migrations.ts';
import { openStore } from '../../src/store/store.ts';

const earlierFormats = MIGRATIONS.slice(0, -1).map((_, index) => index + 1);

/** Each fixture is a dump of the same few apps, as that format's last version stored them. */
function fixtureOf(format) {
  const dir = dataDir(mkdtempSync(join(tmpdir(), 'berth-format.')));
  onTestFinished(() => rmSync(dir.root, { recursive: true }));
  const old = new Sqlite(dir.database);
  old.exec(readFileSync(join(import.meta.dirname, `../fixtures/formats/${format}.sql`), 'utf8'));
  return { dir, old };
}

// These have changed shape, and are checked through the store.
const RESHAPED = ['apps', 'previews', 'properties', 'releases', 'settings'];

test.each(earlierFormats)('a database of format %i opens whole', (format) => {
  const { dir, old } = fixtureOf(format);
  const tables = old.prepare("SELECT name FROM sqlite_schema WHERE type = 'table'").pluck().all();
  const rowsIn = (db) =>
    tables
      .filter((table) => !RESHAPED.includes(table))
      .map((table) => db.prepare(`SELECT * FROM ${table}`).all());
  const before = rowsIn(old);
  const facts = Object.fromEntries(old.prepare('SELECT * FROM settings').raw().all());
  const releases = old.prepare('SELECT number, image_id, port, author, created_at FROM releases').raw().all();
  old.close();

  const store = openStore(dir);
  expect(
    store.releases
      .all('shop')
      .map((each) => [each.number, mainImageOf(each), each.port, each.author, each.createdAt])
      .reverse(),
  ).toEqual(releases);
  expect(store.apps.all().filter(({ parent }) => !parent)).toMatchObject([
    { name: 'empty' },
    {
      name: 'shop',
      dynos: [{ type: 'web', index: 1, release: 2, rollout: expect.stringMatching(/^\w{10}$/) }],
    },
  ]);
  expect(store.settings.get('shop', GIT.deployBranch)).toBe('trunk');
  expect(store.grants.appsOf('admin')).toBeUndefined();
  expect(store.releases.current('shop')).toMatchObject({
    number: 2,
    config: new Map([['GREETING', 'héllo']]),
    source: { kind: 'git-push', branch: 'trunk' },
  });
  expect(store.table(DomainTable).of('shop')).toEqual(['shop.berth.test', 'www.example.com']);
  expect(store.table(DomainTable).globals()[0]).toBe('berth.test');
  expect(store.settings.computed('shop', BUILDER.timeout)).toBe(1800);
  expect([store.server.installationId(), store.server.domain()]).toEqual([facts.installation, facts.domain]);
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
  const { dir, old } = fixtureOf(6);
  old.exec("UPDATE properties SET name = 'builder:selected', value = 'herokuish' WHERE value = 'trunk'");
  old.close();
  const store = openStore(dir);
  expect(store.settings.get('shop', BUILDER.selected)).toBe('auto');
  store.close();
});

test('all that format 8 kept as JSON among the settings is in the table of its feature', () => {
  const { dir, old } = fixtureOf(8);
  const facts = Object.fromEntries(old.prepare('SELECT * FROM settings').raw().all());
  const texts = {
    ...facts,
    ...Object.fromEntries(old.prepare('SELECT name, value FROM properties').raw().all()),
  };
  const was = (name) => JSON.parse(texts[name]);
  old.close();
  const store = openStore(dir);
  onTestFinished(() => store.close());

  expect(store.table(DomainTable).globals()).toEqual(was('global-domains'));
  expect(store.table(DomainTable).redirectsOf('shop')).toEqual(was('redirect:list'));
  expect(store.table(NetworkTable).all()).toEqual(was('networks'));
  expect(store.table(DockerOptionTable).of('shop')).toEqual(was('docker-options:list'));
  expect(store.table(HttpAuthTable).get('shop', 'own')).toEqual(was('http-auth:own'));
  expect(store.table(HttpAuthTable).get(undefined, 'previews')).toEqual(was('http-auth:previews'));
  expect(store.table(CertificateTable).replaced('shop')).toEqual(was('certs:previous'));
  expect(store.table(AcmeTable).dnsVariablesOf(undefined)).toEqual(was('letsencrypt:dns-variables'));
  expect(store.table(AcmeTable).accountKeyAt('https://acme.example.com/directory')).toBe('account key');
  expect(store.table(AcmeTable).countForPreviews(0)).toBe(1);
  expect(store.table(AlertTable).episodes()).toEqual(was('alerts').episodes);
  expect(store.table(AlertTable).waiting()).toEqual(was('alerts').waiting);
  expect(store.table(ErrorJumpTable).all()).toEqual(was('error-jumps'));
  expect(store.table(BackupTable).destination()).toEqual(was('backup-destination'));
  expect(store.table(BackupTable).attemptsOf('run')).toEqual(was('backup-history').run);
  expect([...store.table(BackupTable).images()]).toEqual(was('backup-history').images);
  expect(store.table(BackupTable).archiveProblem()).toBe(facts['backup-problem']);
  expect(store.table(RunningDaemonTable).bootId()).toBe(facts.running);
  expect(store.table(PreviewTable).all()).toEqual([
    { app: 'shop--next', parent: 'shop', ref: 'refs/heads/next', pushedAt: 1797764804289 },
  ]);
  expect(Object.values(store.pendingRefs.of('shop'))).toEqual(was('git:pending-ref'));
  expect(store.pulls.timeOf('sha256:7d1c')).toBe(1797764904289);
  expect(store.keys.wasOffered(store.keys.named('admin').fingerprint)).toBe(true);
  expect(store.server.buildSalt()).toBe(facts['build-salt']);
  expect(store.apps.db.prepare('SELECT * FROM setup_token').raw().all()).toEqual([['5e7a', 1797768504289]]);
  expect(store.apps.db.prepare('SELECT name FROM properties').pluck().all()).toEqual(['git:deploy-branch']);
});

/** Opens format 8 with its last release changed in these columns. */
function migratedRelease(columns) {
  const { dir, old } = fixtureOf(8);
  for (const [column, value] of Object.entries(columns))
    old
      .prepare(`UPDATE releases SET ${column} = ? WHERE number = 2`)
      .run(typeof value === 'string' ? value : JSON.stringify(value));
  old.close();
  const store = openStore(dir);
  onTestFinished(() => store.close());
  return store.releases.current('shop');
}

test('the process types of a release of format 8 become its services, each with its own checks', () => {
  const processes = [
    ['web', `sh -c 'echo "[1]"'`],
    ['worker', '{"looks": "like JSON"}'],
    ['release', 'migrate'],
  ];
  const [web, worker] = [
    { type: 'web', path: '/up' },
    { type: 'worker', command: ['true'] },
  ];
  const cron = [{ schedule: '@daily', command: 'tidy' }];
  const release = migratedRelease({
    processes,
    tasks: { scripts: { postdeploy: 'tell' }, checks: [web, worker], liveness: [worker], cron, verify: [] },
  });
  expect([...processesOf(release)]).toEqual(processes);
  const imageId = expect.stringMatching(/^sha256:/);
  expect(Object.fromEntries(release.services)).toEqual({
    web: { imageId, command: processes[0][1], checks: [web], liveness: [] },
    worker: { imageId, command: processes[1][1], checks: [worker], liveness: [worker] },
  });
  expect(release.tasks).toMatchObject({ scripts: { postdeploy: 'tell', release: 'migrate' }, cron });
  expect(Object.keys(release.tasks)).not.toContain('checks');
});

test.each([
  ['', 'admin', { kind: 'deploy' }],
  ['deploy', 'admin', { kind: 'deploy' }],
  ['config A, B', 'admin', { kind: 'config' }],
  ['port 3000', 'admin', { kind: 'port' }],
  ['promotion of staging v7', 'admin', { kind: 'promotion' }],
  ['clone of shop v3', 'admin', { kind: 'clone' }],
  ['restore of v3 from the trash', 'admin', { kind: 'restore' }],
  ['new password of db', 'admin', { kind: 'password' }],
  ['rollback to v12', 'admin', { kind: 'rollback', to: 12, isAutomatic: false }],
  ['rollback to v1', 'berth', { kind: 'rollback', to: 1, isAutomatic: true }],
])('a release of format 8 for the reason %j, by %s, has the cause %j', (reason, author, cause) => {
  expect(migratedRelease({ reason, author })).toMatchObject({ reason, cause });
});

test('a promoted release of format 8 knows the app that has its commit', () => {
  const source = { kind: 'git-push', commit: 'f11b', branch: 'main', promotedFrom: 'staging v7' };
  expect(migratedRelease({ source }).source).toEqual({ ...source, promotedFromApp: 'staging' });
});
