import { afterAll, beforeAll, expect, test } from 'vitest';
import { ask, canWriteWith, change, recordOf, writerApp } from './awkward/index.ts';
import { Berth, scratchDir } from './berth.ts';
import { bytesOf } from './databases.ts';
import { buildImage, importStandIn } from './engine.ts';

/** Each way of copying a database leaves the record that the database's own tools take of it. Each test goes on from the one before. */
export function testExactCopies(awkward) {
  const { kind, image, key } = awkward;
  const app = `exact-${kind}`;
  let berth;
  let original;
  const record = (name = 'shop') => recordOf(berth, awkward, name);
  const dsn = (name = 'shop') => berth.ok(`${kind}:info ${name} --dsn`);
  const works = (url, name = 'shop') => canWriteWith(berth, awkward, name, url);
  const write = () => berth.page(app, '/cgi-bin/write.sh');

  beforeAll(async () => {
    await importStandIn(image);
    berth = await Berth.start();
    await berth.ok(`${kind}:create shop`);
    await change(berth, awkward, 'shop', awkward.build);
    await berth.ok(`apps:create ${app}`);
    await berth.ok(`${kind}:link shop ${app}`);
    await berth.deployed(app, writerApp(awkward));
    original = await record();
    expect(original.length).toBeGreaterThan(1000);
    await berth.ok(`backup:setup ${scratchDir()}`);
    await berth.ok('backup:set images false');
    await berth.ok('backup:run');
  });
  afterAll(() => berth.dispose());

  test('a backup is proved', async () => {
    expect(await berth.ok('backup:verify')).toMatch(
      /schema, privileges and checksums match. 1 URL of its apps can log in/,
    );
  });

  test('a clone is the same, and takes only its own password', async () => {
    await berth.ok(`${kind}:clone shop twin`);
    expect(await record('twin')).toBe(original);
    const [own, other] = [await dsn('twin'), new URL(await dsn()).password];
    expect(await works(own, 'twin')).toBe(true);
    expect(await works(own.replace(new URL(own).password, other), 'twin')).toBe(false);
    await berth.ok(`${kind}:destroy --force twin`);
  });

  test('no request fails during a rotation, after which the old URL does', async () => {
    const before = await dsn();
    const rotation = berth.startSsh(`${kind}:rotate shop`);
    do await write();
    while (rotation.code === undefined);
    expect(rotation.output).toContain('shop has a new password');
    const after = await dsn();
    expect([await works(before), await works(after)]).toEqual([false, true]);
    await berth.ok(`releases:rollback ${app} v1`);
    expect(await berth.ok(`config:get ${app} ${key}`)).toBe(after);
    expect(await record()).toBe(original);
  });

  test("a restore brings back all of it with today's password, and the trash has what it replaced", async () => {
    const url = await dsn();
    await change(berth, awkward, 'shop', awkward.spoil);
    const spoiled = await record();
    expect(spoiled).not.toBe(original);
    const { code, stdout, stderr } = await berth.ssh(`backup:restore --from latest --app ${app} --force`);
    expect([code, stderr, stdout]).toEqual([0, '', expect.stringContaining('trash:restore shop')]);
    expect([await record(), await dsn(), await berth.ok(`config:get ${app} ${key}`)]).toEqual([
      original,
      url,
      url,
    ]);
    await write();

    await berth.ok('trash:restore shop');
    expect(await record()).toBe(spoiled);
    await write();
    await berth.ok('trash:restore shop');
    expect(await record()).toBe(original);
  });

  test('an upgrade changes nothing but the image', async () => {
    await buildImage(`${kind}:exact`, `FROM ${image}\nLABEL next=version`);
    await berth.ok(`${kind}:upgrade shop --image-version exact`);
    expect(await record()).toBe(original);
    await write();
  });

  if (kind === 'postgres')
    test('an upgrade to the next major version keeps what each role may do', async () => {
      await importStandIn('postgres:18');
      await berth.ok('postgres:clone shop next');
      await berth.ok('postgres:upgrade next --image-version 18');
      const rights = (text) =>
        text
          .split('\n')
          .filter((line) =>
            /^(?:GRANT|REVOKE|CREATE (?:ROLE|POLICY)|ALTER (?:ROLE|DEFAULT|.* OWNER TO)) /.test(line),
          );
      expect(rights(await record('next'))).toEqual(rights(original));
      expect(await ask(berth, awkward, 'next', 'TABLE tenant_orders')).toBe('a');
      await berth.ok('postgres:destroy --force next');
    });

  test("an import replaces the apps' database, and keeps the rest of the server", async () => {
    await berth.ok(`${kind}:create plain`);
    await change(berth, awkward, 'plain', awkward.empty);
    await berth.ok(`${kind}:clone plain plain-twin`);
    if (kind !== 'redis') expect(await dsn('plain-twin')).toContain('/plain_twin');
    const input = await bytesOf(berth, `${kind}:export plain-twin`);
    for (const name of ['plain', 'plain-twin']) await berth.ok(`${kind}:destroy --force ${name}`);
    await berth.ok(`${kind}:import shop`, { input });
    await write();
    expect(await ask(berth, awkward, 'shop', awkward.rest)).toBe(awkward.restAnswer);
    const [{ name }] = await berth.json(`${kind}:backups shop`);
    await berth.ok(`${kind}:backup-restore shop ${name}`);
    expect(await record()).toBe(original);
  });
}
