import type { Verdict } from '../../commands/verdict.ts';
import { checkEach, orOk } from '../../commands/verdict.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import type { Servers } from './servers.ts';

export async function checkDatabases(
  all: readonly Database[],
  servers: Servers,
  signal: AbortSignal,
): Promise<Verdict[]> {
  const problems = await checkEach(all, (database) => checkDatabase(database, servers, signal), signal);
  return all.length > 0 ? orOk(problems, 'No database is down, and no dump has failed') : [];
}

async function checkDatabase(database: Database, servers: Servers, signal: AbortSignal): Promise<Verdict[]> {
  const { kind, name, stopped, dumpProblem } = database;
  const verdicts: Verdict[] = [];
  const problem = stopped ? undefined : await servers.problemOf(database, signal);
  if (problem)
    verdicts.push({
      status: 'fail',
      message: `${name} ${problem}`,
      advice: 'See why with',
      command: `${kind}:start ${name}`,
    });
  if (dumpProblem)
    verdicts.push({
      status: 'fail',
      message: dumpProblem,
      advice: 'Its earlier dumps are kept. Try again with',
      command: `${kind}:backup ${name}`,
    });
  const container = stopped || problem ? undefined : await servers.find(database);
  const leftOut = container ? await servers.leftOutOfDumps(database, container.id, signal) : [];
  if (leftOut.length > 0)
    verdicts.push({
      status: 'warn',
      message: `The dumps of ${name} leave out ${listed(leftOut, 'and')}, which its server also has.`,
      advice: 'Keep a copy of that yourself, or give it a database of its own with',
      command: `${kind}:create <name>`,
    });
  return verdicts;
}
