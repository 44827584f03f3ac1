import { createReadStream } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../../host/data-dir.ts';
import { withScratch } from '../../host/scratch.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { endsOf, readDump } from './dump-files.ts';
import type { Dumps } from './dumps.ts';
import { KINDS } from './kinds.ts';
import type { Servers } from './servers.ts';

const MOST_REMEDIES = 50;

/** Starts a server whose directory is empty, with the data of a dump. */
export function loadDump(
  { dir, servers, dumps }: { dir: DataDir; servers: Servers; dumps: Dumps },
  database: Database,
  dump: string,
  signal: AbortSignal,
): Promise<void> {
  const { kind, name } = database;
  const { loadingOf, empty, remedyFor, adviceFor, takes } = KINDS[kind];
  async function feed(
    id: string,
    scripts: readonly string[],
    path: string,
    remedies: readonly string[],
  ): Promise<void> {
    for (const script of [empty ?? [], remedies].flat()) await servers.exec(id, script, {}, signal);
    try {
      for (const script of scripts) await servers.exec(id, script, { input: createReadStream(path) }, signal);
    } catch (error) {
      signal.throwIfAborted();
      const complaint = messageOf(error);
      const remedy = remedies.length < MOST_REMEDIES && remedyFor?.(complaint);
      if (!remedy || remedies.includes(remedy))
        throw new BerthError(`The dump could not be loaded: ${complaint}`, {
          advice:
            adviceFor?.(complaint) ??
            `Mend what it names, or send a whole dump that ${database.reference} can read.`,
        });
      await feed(id, scripts, path, [...remedies, remedy]);
    }
  }
  return withScratch(dir, async (scratch) => {
    const plain = join(scratch, 'dump');
    await dumps.save(plain, async (put) => {
      for await (const chunk of readDump(dump)) await put(chunk).then(() => signal.throwIfAborted());
    });
    const loading = loadingOf(await endsOf(plain));
    if (!loading)
      throw new BerthError(`That is cut short, or is not ${takes}.`, {
        advice: 'Send the whole dump. To run statements of your own, pipe them into',
        command: `${kind}:connect ${name}`,
      });
    if ('refusal' in loading) throw new BerthError(loading.refusal, { advice: loading.advice });
    if ('seedFile' in loading) await copyFile(plain, join(servers.directoryOf(database), loading.seedFile));
    const id = await servers.ready(database, signal);
    if ('scripts' in loading) await feed(id, loading.scripts, plain, []);
    const [other] = await servers.otherDatabases(database, id, signal);
    if (other)
      throw new BerthError(`The dump also makes ${shown(other)}, and apps get only the one database.`, {
        advice: 'Make it of one database, without --create or --databases.',
      });
  });
}
