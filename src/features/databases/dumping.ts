import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { flush } from '../../host/durable.ts';
import { BerthError } from '../../lib/errors.ts';
import { hashOf } from '../../lib/secrets.ts';
import type { Client } from './client.ts';
import {
  CONTENTS,
  type Contents,
  endsOf,
  otherDatabaseFile,
  SERVER_PARTS,
  serverDirectoryOf,
} from './dump-files.ts';
import { certainBetween, describe, readFacts, type StampedFact, withExact } from './facts.ts';

export type Save = (path: string, content: AsyncIterable<Buffer> | Iterable<Buffer>) => Promise<void>;

/** The server's databases beside the apps' one. */
export async function otherDatabases(client: Client): Promise<string[]> {
  return (await client.lines(client.definition.copying.listDatabases)).map((line) => JSON.parse(line));
}

/** Writes the server's settings, accounts and grants into that directory. */
export async function dumpServerParts(client: Client, directory: string, save: Save): Promise<void> {
  for (const name of SERVER_PARTS) {
    const part = client.definition.copying[name];
    if (part) await save(join(directory, name), client.stream(part.dump));
  }
}

/** Dumps the whole server, with the facts that a copy has to match. Without `readsRows`, those say nothing of rows. */
export async function dumpServer(
  client: Client,
  path: string,
  { readsRows }: { readsRows: boolean },
  save: Save,
): Promise<Contents> {
  const { copying, importing } = client.definition;
  const { snapshot } = copying;
  // A dump that cannot be proved is still better than none.
  const orNothing = <T>(work: Promise<T>): Promise<T | undefined> =>
    work.catch(() => client.signal.throwIfAborted() as undefined);
  const exact: (StampedFact[] | undefined)[] = [];
  const dumpOne = async (name: string, file: string): Promise<void> => {
    const env = { BERTH_DATABASE: name };
    if (!snapshot || !readsRows) await save(file, client.stream(copying.dumpDatabase, { env }));
    else
      await client.holding(snapshot.hold, env, async (line) => {
        const asOfSnapshot = { ...env, BERTH_SNAPSHOT: line };
        await save(file, client.stream(copying.dumpDatabase, { env: asOfSnapshot }));
        exact.push(await orNothing(readFacts(client, snapshot.describeRows, asOfSnapshot)));
      });
    if (!importing.loadingOf(await endsOf(file))) throw new BerthError('it is not whole.');
  };

  const before = await orNothing(describe(client, { readsRows: false }));
  const { schema } = client.database;
  await dumpOne(schema, path);
  // The accounts come after the database, so that they have every owner that it names.
  const databases = await otherDatabases(client);
  await mkdir(serverDirectoryOf(path), { mode: 0o700 });
  for (const [index, name] of databases.entries()) await dumpOne(name, otherDatabaseFile(path, index));
  await dumpServerParts(client, serverDirectoryOf(path), save);
  const after = await orNothing(describe(client, { readsRows: readsRows && !snapshot }));
  const leftOut = await orNothing(client.lines(copying.leftOut));
  const isDescribed = before && after && leftOut && exact.every((facts) => facts !== undefined);
  const contents: Contents = {
    schema,
    passwordHash: hashOf(client.database.password),
    pinsName: (await client.lines(copying.pinsName)).length > 0,
    databases,
    leftOut: leftOut ?? [],
    facts: isDescribed ? withExact(certainBetween(before, after), exact.flat()) : undefined,
  };
  await save(join(serverDirectoryOf(path), CONTENTS), [Buffer.from(JSON.stringify(contents))]);
  await flush(serverDirectoryOf(path));
  return contents;
}
