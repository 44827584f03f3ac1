import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { tmpdir } from 'node:os';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { Spool } from '../../src/proxy/spool.ts';

const PIECES = Array.from({ length: 20 }, () => randomBytes(30_000));
const WHOLE = { 'content-length': '600000' };
const AS_IT_CAME = { 'transfer-encoding': 'chunked' };

async function upload(spool, client = new EventEmitter()) {
  const request: any = Object.assign(Readable.from(PIECES), { headers: { ...AS_IT_CAME } });
  const body = await spool.take(request, client, Number.POSITIVE_INFINITY);
  expect((await buffer(body)).equals(Buffer.concat(PIECES))).toBe(true);
  return request.headers;
}

test('an upload that finds no room is passed on as it comes, and the room is free again when its holder ends', async () => {
  const spool = new Spool(tmpdir(), 700_000);
  const clients = [new EventEmitter(), new EventEmitter(), new EventEmitter()];
  expect([await upload(spool, clients[0]), await upload(spool, clients[1])]).toEqual([WHOLE, AS_IT_CAME]);
  for (const client of clients.slice(0, 2)) client.emit('close');
  expect(await upload(spool, clients[2])).toEqual(WHOLE);
  clients[2].emit('close');
});

test('so is one that cannot be written', async () => {
  expect(await upload(new Spool('/no/such/directory'))).toEqual(AS_IT_CAME);
});
