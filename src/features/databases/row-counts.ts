import { BerthError, shown } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { KINDS } from './kinds.ts';
import type { Servers } from './servers.ts';

export interface TableCount {
  table: string;
  /** Null if the table was being written to, so that no number is certain. */
  rows: number | null;
  /** It differs once a row has been written. */
  stamp?: string;
}

export async function countRows(
  servers: Servers,
  database: Database,
  signal: AbortSignal,
): Promise<TableCount[]> {
  const pieces: Buffer[] = [];
  const take = (data: Buffer): undefined => void pieces.push(data);
  await servers.exec(await servers.ready(database, signal), KINDS[database.kind].countRows, { take }, signal);
  return [...String(Buffer.concat(pieces)).matchAll(/^(.*)\t(\d+)\t(.*)$/gm)].map(
    ([, table = '', rows, stamp = '']) => ({ table, rows: Number(rows), stamp }),
  );
}

/** What a dump must hold if it was made between the two counts, whatever apps wrote meanwhile. */
export function certainBetween(before: readonly TableCount[], after: readonly TableCount[]): TableCount[] {
  const later = new Map(after.map((count) => [count.table, count]));
  return before.flatMap(({ table, rows, stamp }) => {
    const then = later.get(table);
    return then ? { table, rows: then.rows === rows && then.stamp === stamp ? rows : null } : [];
  });
}

/** More rows are fine: a dump has those that came and went between the two counts. */
export function requireRows(
  { name }: Pick<Database, 'name'>,
  recorded: readonly TableCount[],
  loaded: readonly TableCount[],
): void {
  const found = new Map(loaded.map(({ table, rows }) => [table, Number(rows)]));
  for (const { table, rows } of recorded) {
    const now = found.get(table);
    if (now === undefined || now < (rows ?? 0))
      throw new BerthError(
        `The dump of ${name} loads, but ${shown(table)} ${now === undefined ? 'is missing from it' : `has ${now} of its ${rows} rows`}.`,
        { advice: 'Try again with a new dump.' },
      );
  }
}
