import { createReadStream, statSync } from 'node:fs';
import { copyFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../../host/data-dir.ts';
import { withScratch } from '../../host/scratch.ts';
import { untilAborted } from '../../lib/cancellation.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import type { Database } from '../../model/databases.ts';
import type { Client } from './client.ts';
import type { Loading } from './definition.ts';
import {
  type Contents,
  endsOf,
  otherDatabaseFile,
  type SERVER_PARTS,
  serverDirectoryOf,
} from './dump-files.ts';
import { otherDatabases } from './dumping.ts';
import type { Dumps } from './dumps.ts';
import { KINDS } from './kinds.ts';
import type { Servers } from './servers.ts';
import { unwrapped } from './wrappers.ts';

const MOST_REMEDIES = 50;
// Dokku's backup of MongoDB is gzip inside a tar inside gzip.
const MOST_WRAPPERS = 4;

/** A directory with a server's settings, accounts and grants. */
export interface ServerParts {
  directory: string;
  /** The name that the apps' database has on that server. */
  schema: string;
}

export interface Source {
  dump: string;
  /** Undefined for a dump of one database. */
  contents: Contents | undefined;
  /** The parts of the server that is being replaced. They are loaded first, so that what the dump lacks stays. */
  today?: ServerParts | undefined;
}

/** Fills a new server, whose directory is empty, from a dump. */
export class Loader {
  constructor(private readonly parts: { dir: DataDir; servers: Servers; dumps: Dumps }) {}

  /** Resolves to a client of that server, which changes no row by itself until its next start. */
  load(draft: Database, source: Source, signal: AbortSignal): Promise<Client> {
    const { dir, servers } = this.parts;
    const { contents } = source;
    return withScratch(dir, async (scratch) => {
      const dump = contents ? source.dump : await this.unwrap(source.dump, scratch, signal);
      const loading = await loadingOf(draft, dump);
      if ('seedFile' in loading) await copyFile(dump, join(servers.directoryOf(draft), loading.seedFile));
      let client = await servers.open(draft, signal);
      if (await loadParts(client, 'settings', source)) {
        await servers.halt(draft);
        client = await servers.open(draft, signal);
      }
      await client.lines(client.definition.copying.quiet);
      await loadParts(client, 'accounts', source);
      if (contents) await loadDatabases(client, dump, contents, [contents.schema, ...contents.databases]);
      else if ('scripts' in loading) await loadOneDatabase(client, dump, loading);
      await loadParts(client, 'grants', source);
      return client;
    });
  }

  private async unwrap(dump: string, scratch: string, signal: AbortSignal): Promise<string> {
    let path = dump;
    for (let count = 0; count < MOST_WRAPPERS; count++) {
      const content = await unwrapped(path);
      if (!content) break;
      const inner = join(scratch, `dump.${count}`);
      await this.parts.dumps.save(inner, untilAborted(content, signal));
      if (path !== dump) await rm(path);
      path = inner;
    }
    return path;
  }
}

/** Resolves to whether the server has to restart. */
export async function loadParts(
  client: Client,
  name: (typeof SERVER_PARTS)[number],
  { dump, contents, today }: Source,
): Promise<boolean> {
  const part = client.definition.copying[name];
  const dumped = contents && { directory: serverDirectoryOf(dump), schema: contents.schema };
  let mustRestart = false;
  for (const { directory, schema } of [today, dumped].filter((each) => each !== undefined)) {
    const path = join(directory, name);
    if (!part || statSync(path).size === 0) continue;
    const printed = await client
      .lines(part.load, { input: createReadStream(path), env: { BERTH_SOURCE: schema } })
      .catch((error) => {
        throw notLoaded(client, error, `The server's ${name}`);
      });
    mustRestart ||= printed.length > 0;
  }
  return mustRestart;
}

/** Loads the named databases of a whole dump. A view may name a database that comes later, so a failed one is tried again. */
export async function loadDatabases(
  client: Client,
  dump: string,
  { schema, databases }: Contents,
  names: readonly string[],
): Promise<void> {
  const { loadDatabase } = client.definition.copying;
  if (!loadDatabase) return;
  for (let waiting = names; waiting.length > 0; ) {
    const failures = new Map<string, unknown>();
    for (const name of waiting) {
      const isOwn = name === schema;
      const input = createReadStream(isOwn ? dump : otherDatabaseFile(dump, databases.indexOf(name)));
      const env = { BERTH_SOURCE: name, BERTH_DATABASE: isOwn ? client.database.schema : name };
      await client.run(loadDatabase, { input, env }).catch((error) => failures.set(name, error));
      client.signal.throwIfAborted();
    }
    const [[name, error] = []] = failures;
    const mayHelp = failures.size < waiting.length && client.definition.copying.linksDatabases;
    if (name !== undefined && !mayHelp)
      throw notLoaded(client, error, name === schema ? 'The dump' : `The database ${shown(name)}`);
    waiting = [...failures.keys()];
  }
}

/** Loads a dump of one database, which another program may have made. */
async function loadOneDatabase(
  client: Client,
  dump: string,
  { scripts, outline }: Extract<Loading, { scripts: string[] }>,
): Promise<void> {
  const { importing, logins } = client.definition;
  const before = await otherDatabases(client);
  const feed = async (remedies: readonly string[]): Promise<void> => {
    for (const script of [importing.empty ?? [], remedies].flat()) await client.run(script);
    try {
      for (const script of scripts) await client.run(script, { input: createReadStream(dump) });
    } catch (error) {
      const remedy = remedies.length < MOST_REMEDIES && importing.remedyFor?.(messageOf(error));
      if (!remedy || remedies.includes(remedy) || client.signal.aborted) throw error;
      await feed([...remedies, remedy]);
    }
  };
  try {
    if (importing.accountsFor) {
      const file = createReadStream(dump);
      const statements = outline ? client.stream(outline, { input: file }) : file;
      const input = await importing.accountsFor(readLines(statements), client.database.schema);
      if (input) await client.run(logins.run, { input });
    }
    await feed([]);
  } catch (error) {
    throw notLoaded(client, error, 'The dump');
  }
  const other = (await otherDatabases(client)).find((name) => !before.includes(name));
  if (other)
    throw new BerthError(`The dump also makes ${shown(other)}, and apps get only the one database.`, {
      advice: 'Make it of one database, without --create or --databases.',
    });
}

async function loadingOf(
  { kind, name }: Database,
  dump: string,
): Promise<Exclude<Loading, { refusal: string }>> {
  const { importing } = KINDS[kind];
  const loading = importing.loadingOf(await endsOf(dump));
  if (!loading)
    throw new BerthError(`That is cut short, or is not ${importing.takes}.`, {
      advice: 'Send the whole dump. To run statements of your own, pipe them into',
      command: `${kind}:connect ${name}`,
    });
  if ('refusal' in loading) throw new BerthError(loading.refusal, { advice: loading.advice });
  return loading;
}

function notLoaded({ database, definition, signal }: Client, error: unknown, what: string): unknown {
  if (signal.aborted || !(error instanceof BerthError)) return signal.reason ?? error;
  return new BerthError(`${what} could not be loaded: ${error.message}`, {
    advice:
      definition.importing.adviceFor?.(error.message) ??
      `Mend what it names, or send a whole dump that ${database.reference} can read.`,
  });
}
