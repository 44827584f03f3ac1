import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { askThrough, bytesOf, notesApp } from './databases.ts';
import { docker, inspect } from './engine.ts';
import { commandLines, eventually } from './processes.ts';

/** What every kind of database has to do. It leaves one named `again`, linked to the app `notes-<kind>`. */
export function testKind(definition, serverOf) {
  let berth;
  beforeAll(() => {
    berth = serverOf();
  });
  const { kind, key, write, read } = definition;
  const app = `notes-${kind}`;
  const notes = () => askThrough(berth, app, read);
  let dump;

  test('takes connections once it is created, and keeps a row through a redeploy and a crash', async () => {
    await berth.ok(`${kind}:create Main_db`);
    await berth.ok(`${kind}:connect Main_db`, { input: `${write('first')}\n` });
    expect(await berth.refused(`${kind}:create main-db`)).toContain('already exists');
    const repo = await berth.deployed(app, notesApp(definition));
    await berth.ok(`${kind}:link Main_db ${app}`);
    const { dsn, id } = await berth.json(`${kind}:info Main_db`);
    expect(await berth.ok(`config:get ${app} ${key}`)).toBe(dsn);
    await askThrough(berth, app, write('héllo ✓'));
    await repo.pushed({ 'index.html': 'two' });
    expect(await notes()).toBe('first\nhéllo ✓');

    const { password } = new URL(dsn);
    expect(password).toMatch(/^\w{32}$/);
    expect(
      [...commandLines(), berth.log, await berth.ok('events'), await berth.ok(`${kind}:logs Main_db`)].join(),
    ).not.toContain(password);
    expect(Object.values((await inspect(id)).NetworkSettings.Ports).filter(Boolean)).toEqual([]);
    await docker('kill', id);
    await eventually(async () => expect(await notes()).toBe('first\nhéllo ✓'), 90_000);
  });

  test('keeps its old data when an import is cut off, or is no dump', async () => {
    dump = await bytesOf(berth, `${kind}:export Main_db`);
    await askThrough(berth, app, write('later'));
    for (const input of [
      '',
      'DROP TABLE notes;',
      dump.subarray(0, dump.length - 60),
      gzipSync(dump).subarray(0, 100),
    ])
      expect(await berth.refused(`${kind}:import Main_db`, { input })).toContain('has its old data');
    const cut = berth.startSsh(`${kind}:import Main_db`, { input: dump });
    await cut.until(/Loading the dump/);
    cut.signal('SIGKILL');
    await eventually(() =>
      expect(
        readdirSync(join(berth.dataDir, 'databases')).filter((name) => name.startsWith(kind)),
      ).toHaveLength(1),
    );
    await berth.ok(`${kind}:start Main_db`);
    expect(await notes()).toBe('first\nhéllo ✓\nlater');
  });

  test('comes back from an export, a destroy and an import', async () => {
    expect(await berth.refused(`${kind}:destroy --force Main_db`)).toContain(`${kind}:unlink Main_db ${app}`);
    await berth.ok(`${kind}:unlink Main_db ${app}`);
    await berth.refused(`config:get ${app} ${key}`);
    await berth.ok(`${kind}:destroy Main_db`, { input: 'Main_db\n' });
    await berth.refused(`${kind}:exists Main_db`);
    await berth.ok(`${kind}:create again`);
    await berth.ok(`${kind}:link again ${app}`);
    await askThrough(berth, app, write('replaced'));
    expect(await berth.ok(`${kind}:import again`, { input: gzipSync(dump) })).toContain(
      'What it held is kept',
    );
    expect(await notes()).toBe('first\nhéllo ✓');
    await berth.ok(`${kind}:restart again`);
    expect(await notes()).toBe('first\nhéllo ✓');
  });
}
