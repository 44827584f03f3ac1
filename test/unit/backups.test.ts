import fc from 'fast-check';
import { expect, test } from 'vitest';
import { nameOfCopy } from '../../src/features/backups/app-plan.ts';
import { choose } from '../../src/features/backups/choice.ts';
import { parseLocation, parseSecrets } from '../../src/features/backups/destination.ts';
import { expired } from '../../src/features/backups/retention.ts';
import { KINDS } from '../../src/features/databases/kinds.ts';
import { relinked } from '../../src/features/databases/urls.ts';
import { parseDatabaseName } from '../../src/model/databases.ts';
import { forAll, madeOf, orRefusal } from '../support/property.ts';

const HOUR_MS = 3_600_000;
const POLICY = { days: 7, weeks: 4, months: 6 };

test.each([
  ['s3:s3.amazonaws.com/shop/berth/', 's3:https://s3.amazonaws.com/shop/berth'],
  [' HTTPS://Fsn1.example.com/Shop ', 's3:https://fsn1.example.com/Shop'],
  ['s3:http://10.0.0.5:9000/shop', 's3:http://10.0.0.5:9000/shop'],
  ['sftp:u1@box.example.com:backups', 'sftp:u1@box.example.com:backups'],
  ['sftp://u1@box.example.com:23//srv/backups', 'sftp://u1@box.example.com:23//srv/backups'],
  ['/mnt/disk/../backups/', '/mnt/backups'],
])('%s is the repository %s', (given, url) => expect(parseLocation(given).url).toBe(url));

test.each([
  's3:https://key:hunter2@example.com/shop',
  'sftp://me:hunter2@example.com/x',
  'sftp:me:hunter2@example.com:x',
])('the password in %s is refused, and not repeated', (given) =>
  expect(() => parseLocation(given)).toThrow(
    /^That address has a password in it, where others could read it\.$/,
  ),
);

test('a location reads back as itself, and gives ssh nothing but a user, a host and a port', () => {
  const rest = madeOf('me@', 'host', ':', '/', '22', '-o', ' ', ',', '"', '..', '[::1]', '\n');
  forAll(fc.constantFrom('sftp:me@', 'sftp://me@host', 's3:host/', '/', ''), rest, (start, text) => {
    const location = orRefusal(() => parseLocation(start + text));
    if (!location) return;
    expect(parseLocation(location.url)).toEqual(location);
    if (location.kind === 'sftp')
      expect(`${location.user} ${location.host} ${location.port}`).toMatch(/^\w[\w.-]* [\w:][\w.:-]* \d+$/);
  });
});

test('standard input is a password alone, or the lines that were kept', () => {
  expect([parseSecrets('\n'), parseSecrets(' two words= \n')]).toEqual([
    {},
    { RESTIC_PASSWORD: 'two words=' },
  ]);
  expect(
    parseSecrets(
      "# kept\nexport RESTIC_REPOSITORY=/x\nRESTIC_PASSWORD='a b'\naws_access_key_id = K\nAWS_REGION=eu\n",
    ),
  ).toEqual({
    RESTIC_PASSWORD: 'a b',
    AWS_ACCESS_KEY_ID: 'K',
    AWS_DEFAULT_REGION: 'eu',
  });
  for (const text of [
    'one\ntwo',
    'RESTIC_PASSWORD=',
    'RESTIC_PASSWORD_COMMAND=id',
    'export restic_password = my phrase #2026',
  ])
    expect(() => parseSecrets(text)).toThrow();
  for (const [text, RESTIC_PASSWORD] of [
    ["RESTIC_PASSWORD= 'my phrase #2026' # quoted", 'my phrase #2026'],
    ['RESTIC_PASSWORD=my#phrase', 'my#phrase'],
    ['RESTIC_PASSWORD=berth_5c0f # generated', 'berth_5c0f'],
    ['my phrase #2026', 'my phrase #2026'],
  ])
    expect(parseSecrets(text)).toEqual({ RESTIC_PASSWORD });
});

const snapshot = (hoursAgo, kind = 'whole', more = {}) => ({
  ...{ id: `${kind} ${hoursAgo}`, at: Date.UTC(2026, 11, 24, 4) - hoursAgo * HOUR_MS },
  ...{ server: 'own', kind, apps: [], images: [], ...more },
});

test('a year of nights is thinned to days, weeks and months', () => {
  const all = Array.from({ length: 365 }, (_, days) => snapshot(days * 24));
  const gone = expired(all, 'own', POLICY);
  expect(
    all.filter((each) => !gone.includes(each)).map(({ at }) => new Date(at).toISOString().slice(5, 10)),
  ).toEqual('12-24 12-23 12-22 12-21 12-20 12-19 12-18 12-13 12-06 11-30 10-31 09-30 08-31 07-31'.split(' '));
});

test("no partial backup pushes a whole one out, and no other server's or needed image goes", () => {
  const one = fc.tuple(
    fc.nat(9000),
    fc.constantFrom('whole', 'partial'),
    fc.constantFrom('own', 'other'),
    fc.nat(5),
  );
  forAll(fc.uniqueArray(one, { selector: ([hours]) => hours, maxLength: 60 }), (rows) => {
    const backups = rows.map(([hours, kind, server, image]) =>
      snapshot(hours, kind, { server, images: [`image ${image}`] }),
    );
    const images = [0, 1, 2, 3, 4, 5].map((number) => snapshot(number, 'image'));
    const gone = expired([...backups, ...images], 'own', POLICY);
    const isWhole = ({ kind }) => kind === 'whole';
    expect(gone.filter(isWhole)).toEqual(expired(backups.filter(isWhole), 'own', POLICY));
    expect(gone.filter(({ server }) => server !== 'own')).toEqual([]);
    const needed = backups.filter((each) => !gone.includes(each)).flatMap((each) => each.images);
    expect(images.filter((each) => !gone.includes(each))).toEqual(
      images.filter(({ id }) => needed.includes(id)),
    );
  });
});

test('latest is the newest with the app, and is never a guess between two servers', () => {
  const of = (hoursAgo, server, apps = ['shop']) => snapshot(hoursAgo, 'whole', { server, apps });
  const latest = (all, app = undefined) => choose(all, 'own', { id: 'latest', app, isWhole: true }).id;
  expect(latest([of(1, 'own', []), of(2, 'old')])).toBe('whole 2');
  expect(latest([of(1, 'own', ['blog']), of(2, 'own')], 'shop')).toBe('whole 2');
  expect(latest([of(1, 'rehearsal'), of(2, 'own'), of(3, 'rehearsal')])).toBe('whole 2');
  expect(latest([of(1, 'second'), of(2, 'second'), of(3, 'first')])).toBe('whole 1');
  expect(() => latest([of(1, 'rehearsal'), of(2, 'lost'), of(3, 'rehearsal')])).toThrow('Two servers');
});

test("a copy's database has a valid name that is not the original's", () => {
  expect(['shop', 'shop-db', 'shopping'].map((name) => nameOfCopy(name, 'shop', 'trial', 40))).toEqual([
    'trial',
    'trial-db',
    'trial-shopping',
  ]);
  const word = madeOf('shop', 'a'.repeat(19), '-x', '1').map((text) => `s${text}`);
  forAll(word, word, word, (name, app, copy) => {
    const original = name.slice(0, 40).replace(/-$/, '');
    expect(parseDatabaseName(nameOfCopy(original, app, `${copy}.example.com`, 40))).not.toBe(original);
  });
});

test("a copy's URLs lead to its own database, and keep what was added to them", () => {
  const from = {
    id: 'postgres-shop-db',
    kind: 'postgres',
    schema: 'shop_db',
    user: 'postgres',
    password: 'old',
  };
  const to = {
    id: 'postgres-trial-db',
    kind: 'postgres',
    schema: 'trial_db',
    user: 'berth_owner',
    password: 'new',
  };
  const config = (database) =>
    new Map([
      ['DATABASE_URL', `${KINDS.postgres.baseUrlOf(database).replace('postgres:', 'postgresql:')}?pool=5`],
      ['OTHER_URL', 'postgres://me:old@example.com:5432/shop_db'],
    ]);
  expect(relinked(config(from), from, to)).toEqual(config(to));
});
