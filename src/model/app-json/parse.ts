import { type ParseError, parse, printParseErrorCode } from 'jsonc-parser';
import { listAt, textAt } from '../../lib/data.ts';
import { checkFormation, parseProcessType } from '../dynos.ts';
import { LIMITS } from '../limits.ts';
import { nextRun } from '../schedule.ts';
import { type CronJob, type DeclaredTasks, type NamedCommand, NO_TASKS } from '../tasks.ts';
import { readBerthSection } from './berth.ts';
import { readEnv } from './env.ts';
import { Field, invalid } from './fields.ts';
import { readHealthchecks } from './healthchecks.ts';

export interface AppJson {
  tasks: DeclaredTasks;
  tests: NamedCommand[];
  systemPackages: string[];
  buildpacks: string[];
  warnings: string[];
}

export const NO_APP_JSON: AppJson = {
  tasks: NO_TASKS,
  tests: [],
  systemPackages: [],
  buildpacks: [],
  warnings: [],
};

/** As on Dokku, comments and trailing commas are accepted, and unknown keys are ignored. */
export function parseAppJson(text: string): AppJson {
  const json = parseObject(text);
  const warnings: string[] = [];
  const { startup: checks, liveness } = readHealthchecks(json.at('healthchecks'), (path) =>
    warnings.push(`${path} in app.json is not run, as its type is not "startup" or "liveness".`),
  );
  const cron = json.at('cron').items().map(readCronJob);
  if (Math.max(checks.length + liveness.length, cron.length) > LIMITS.tasks)
    throw invalid(`it has more than ${LIMITS.tasks} checks or cron jobs`);
  const { test: tests, verify, packages } = readBerthSection(json);
  const tasks = {
    verify,
    checks,
    ...(liveness.length > 0 && { liveness }),
    cron,
    env: readEnv(json.at('env')),
    formation: readFormation(json.at('formation')),
    scripts: readScripts(json.at('scripts')),
  };
  if (listAt(json.value, 'addons').length > 0)
    warnings.push(
      '"addons" in app.json is not used. Databases come from postgres:create and postgres:link, and the same for other kinds.',
    );
  const buildpacks = listAt(json.value, 'buildpacks').flatMap(
    (each) => textAt(each, 'url') ?? textAt(each) ?? [],
  );
  return { tasks, tests, systemPackages: packages, buildpacks, warnings };
}

function parseObject(text: string): Field {
  const errors: ParseError[] = [];
  let json: Field;
  try {
    json = new Field(parse(text, errors, { allowTrailingComma: true }));
  } catch {
    throw invalid('it is nested too deeply');
  }
  const [error] = errors;
  if (!error) return json.isObject() ? json : json.refuse('is not an object');
  const what = printParseErrorCode(error.error)
    .replace(/\B[A-Z]/g, ' $&')
    .toLowerCase();
  throw invalid(`line ${text.slice(0, error.offset).split('\n').length}: ${what}`);
}

function readFormation(formation: Field): DeclaredTasks['formation'] {
  const quantities = formation.entries().flatMap(([type, process]): DeclaredTasks['formation'] => {
    const quantity = process.at('quantity').whole(0, LIMITS.spreadDynos);
    return quantity === undefined ? [] : [[parseProcessType(type), quantity]];
  });
  // A type that is not listed does not run, web included.
  const all = new Map(quantities.length > 0 ? [['web', 0], ...quantities] : []);
  // The rollout knows where the app runs, and may allow fewer.
  checkFormation(all, true);
  return [...all];
}

function readScripts(scripts: Field): DeclaredTasks['scripts'] {
  // Heroku also writes one as {"command": …}.
  const command = (field: Field): string | undefined =>
    (field.isObject() ? field.at('command') : field).text()?.trim();
  const [predeploy, postdeploy] = ['predeploy', 'postdeploy'].map((name) =>
    command(scripts.at('dokku').at(name)),
  );
  const firstDeploy = command(scripts.at('postdeploy'));
  return {
    ...(predeploy && { predeploy }),
    ...(firstDeploy && { firstDeploy }),
    ...(postdeploy && { postdeploy }),
  };
}

function readCronJob(job: Field): CronJob {
  const schedule = job.at('schedule').requiredText();
  if (!nextRun(schedule, new Date()))
    job.at('schedule').refuse('is not five fields such as "0 3 * * *", or a word such as @daily');
  return {
    command: job.at('command').requiredText(),
    schedule,
    policy: job.at('concurrency_policy').oneOf('allow', 'forbid', 'replace') ?? 'allow',
    maintenance: job.at('maintenance').flag() ?? false,
  };
}
