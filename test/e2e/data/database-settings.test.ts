import { afterAll, beforeAll, expect, test } from 'vitest';
import { Berth } from '../../support/berth.ts';
import { bytesOf, KINDS } from '../../support/databases.ts';
import { importStandIn } from '../../support/engine.ts';

let berth;
beforeAll(async () => {
  for (const { image } of KINDS) await importStandIn(image);
  berth = await Berth.start();
});
afterAll(() => berth.dispose());

test('a Redis that is full refuses writes and says so, until it gets more memory or may drop keys', async () => {
  const cli = (input) => berth.ok('redis:connect small', { input: `${input}\n` });
  const fill = (prefix, count) =>
    cli(Array.from({ length: count }, (_, at) => `SETRANGE ${prefix}${at} 100000 x`).join('\n'));
  await berth.ok('redis:create small --memory 48m');
  const { id } = await berth.json('redis:info small');
  expect(await fill('a', 800)).toContain('OOM command not allowed');
  expect(await berth.refused('status')).toMatch(
    /small is full, and refuses writes.*\n.*redis:set small memory <size>/,
  );
  expect(String((await bytesOf(berth, 'redis:export small')).subarray(0, 5))).toBe('REDIS');
  expect((await berth.json('redis:info small')).id).toBe(id);
  const keys = await cli('DBSIZE');

  expect(await berth.refused('redis:set small maxmemory 1gb')).toContain('redis:set small memory <size>');
  await berth.ok('redis:set small memory 128m');
  expect([await cli('DBSIZE'), await cli('SET more room')]).toEqual([keys, 'OK']);
  await berth.ok('status');
  await berth.ok('redis:set small Eviction_Policy allkeys-lru');
  expect(await fill('b', 1500)).not.toContain('OOM');
  await berth.ok('status');
  expect(await berth.json('redis:set small')).toMatchObject({
    memory: '128 MiB',
    'maxmemory-policy': 'allkeys-lru',
  });
  await berth.ok('redis:set small maxmemory-policy');
  expect(await cli('CONFIG GET maxmemory-policy')).toContain('noeviction');
});

test.each([
  ['postgres', 'SHOW max_connections;', 'shared_preload_libraries absent'],
  ['mariadb', 'SELECT @@max_connections;', 'sql_mode NONSENSE'],
])(
  'a setting of %s reaches its server and its clone, and one that it cannot start with is undone',
  async (kind, input, bad) => {
    await berth.ok(`${kind}:create tuned`);
    await berth.ok(`${kind}:set tuned max-connections 77`);
    expect(await berth.refused(`${kind}:set tuned max_connections '1 -c x'`)).toContain('is not a value');
    expect(await berth.refused(`${kind}:set tuned nonsense 1`)).toContain('max_connections');
    expect(await berth.refused(`${kind}:set tuned ${bad}`)).toContain('has its old settings');
    await berth.ok(`${kind}:clone tuned twin`);
    for (const name of ['tuned', 'twin'])
      expect(await berth.ok(`${kind}:connect ${name}`, { input })).toContain('77');
  },
);
