import type { Uses } from '../../commands/command.ts';
import { checkEach, type Depth, orOk, type Verdict } from '../../commands/verdict.ts';
import { listed } from '../../lib/text.ts';
import type { Database } from '../../model/databases.ts';
import type { Servers } from './servers.ts';

type Needs = Uses & { databaseServers: Servers };

export async function checkDatabases(parts: Needs, signal: AbortSignal, depth: Depth): Promise<Verdict[]> {
  const all = parts.store.databases.all();
  const problems = await checkEach(all, (database) => checkDatabase(database, parts, signal, depth), signal);
  return all.length > 0 ? orOk(problems, 'No database is down, and no dump has failed') : [];
}

async function checkDatabase(
  database: Database,
  parts: Needs,
  signal: AbortSignal,
  depth: Depth,
): Promise<Verdict[]> {
  const [{ id, kind, name, stopped, dumpProblem }, { store, databaseServers: servers }] = [database, parts];
  const apps = [...new Set(store.databases.linksOf(id).map(({ app }) => app))];
  const verdicts: Verdict[] = [];
  const problem = stopped ? undefined : await servers.problemOf(database, signal);
  if (problem)
    verdicts.push({
      status: 'fail',
      message: `${name} ${problem}`,
      advice: 'See why with',
      command: `${kind}:start ${name}`,
      problem: { kind: 'database', subject: id, apps, mayPass: true },
    });
  if (dumpProblem)
    verdicts.push({
      status: 'fail',
      message: dumpProblem,
      advice: 'Its earlier dumps are kept. Try again with',
      command: `${kind}:backup ${name}`,
      problem: { kind: 'dump', subject: `${id} dump`, apps },
    });
  const container = stopped || problem || depth === 'glance' ? undefined : await servers.find(database);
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
