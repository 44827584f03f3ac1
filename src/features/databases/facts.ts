import { shown } from '../../lib/errors.ts';
import type { Client, ScriptOptions } from './client.ts';

/** One thing that is true of a server, and that has to be true of its copy. Dumps store these. */
export interface Fact {
  /** Empty for the apps' database, whatever that is called. Null for what belongs to the server. */
  database: string | null;
  name: string;
  /** For a table, the checksum of its rows. Null if that is not known. */
  value: string | null;
  /** Only a table has this. Null if the table was being written to, so that no number is certain. */
  rows?: number | null;
}

export interface StampedFact extends Fact {
  /** It differs once the thing has changed. */
  stamp: string | null;
}

type Line = [
  database: string | null,
  name: string,
  value: string | null,
  rows?: number | null,
  stamp?: string | null,
];

export async function readFacts(
  client: Client,
  script: string,
  env: ScriptOptions['env'],
): Promise<StampedFact[]> {
  const { schema } = client.database;
  const lines = await client.lines(script, { env: { BERTH_DATABASE: schema, ...env } });
  return lines.map((line) => {
    const [database, name, value, rows, stamp = value]: Line = JSON.parse(line);
    return {
      database: database === schema ? '' : database,
      name,
      value,
      ...(rows !== undefined && { rows: rows === null ? null : Number(rows) }),
      stamp,
    };
  });
}

export function describe(client: Client, { readsRows }: { readsRows: boolean }): Promise<StampedFact[]> {
  return readFacts(client, client.definition.copying.describe, { BERTH_ROWS: readsRows ? 'yes' : '' });
}

/** What a dump must hold if it was made between the two descriptions, whatever apps wrote meanwhile. */
export function certainBetween(before: readonly StampedFact[], after: readonly StampedFact[]): Fact[] {
  const stamps = new Map(before.map((fact) => [keyOf(fact), fact.stamp]));
  return after.flatMap(({ stamp, ...fact }) => {
    if (!stamps.has(keyOf(fact))) return [];
    if (stamps.get(keyOf(fact)) === stamp) return fact;
    return isTable(fact) ? { ...fact, value: null, rows: null } : [];
  });
}

/** The facts, each replaced by its namesake in `exact` if it has one. */
export function withExact(facts: readonly Fact[], exact: readonly StampedFact[]): Fact[] {
  const found = new Map(exact.map(({ stamp: _stamp, ...fact }) => [keyOf(fact), fact]));
  return facts.map((fact) => found.get(keyOf(fact)) ?? fact);
}

/** For people. The copy may have more, since a dump has what came and went between the two descriptions. */
export function differencesOf(recorded: readonly Fact[], copy: readonly Fact[]): string[] {
  const loaded = new Map(copy.map((fact) => [keyOf(fact), fact]));
  return recorded.flatMap((fact) => {
    const found = loaded.get(keyOf(fact));
    const name = `${shown(fact.name)}${fact.database ? ` in ${shown(fact.database)}` : ''}`;
    if (!found) return `${name} is missing`;
    if (typeof fact.rows === 'number' && found.rows !== fact.rows)
      return `${name} has ${found.rows} of its ${fact.rows} rows`;
    if (fact.value === null || found.value === null || found.value === fact.value) return [];
    return isTable(fact) ? `the rows of ${name} differ` : `${name} differs`;
  });
}

export function isTable(fact: Fact): boolean {
  return fact.rows !== undefined;
}

function keyOf(fact: Fact): string {
  return JSON.stringify([fact.database, fact.name, isTable(fact)]);
}
