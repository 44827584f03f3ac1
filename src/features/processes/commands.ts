import { availableParallelism } from 'node:os';
import { numberFlag, orAll } from '../../commands/arguments.ts';
import type { Call, Command, Flag, Uses } from '../../commands/command.ts';
import { BerthError, EXIT } from '../../lib/errors.ts';
import { Slots } from '../../lib/slots.ts';
import { parseProcessType } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Announcer } from '../domains/index.ts';
import type { Sources } from '../sources/index.ts';

type Needs = Uses<'builds' | 'health' | 'processes'> & { announcer: Announcer; sources: Sources };

type Action = (app: AppName, call: Call, parts: Needs) => Promise<void>;

export const psCommands: readonly Command<Needs>[] = [
  {
    ...forEachApp(
      'restart',
      'Replace the containers with fresh ones, dropping no request. A followed artifact or image is fetched first',
      { 'no-fetch': { about: 'Restart the same release, whatever the app follows' } },
      async (app, call, parts) => {
        const type = call.args[0] && parseProcessType(call.args[0]);
        const isAll =
          !type || [...parts.processes.formation(app)].every(([each, count]) => each === type || count === 0);
        if (isAll && (!type || parts.processes.formation(app).get(type)))
          return restart(app, call, parts, !call.flags.has('no-fetch'));
        if (await parts.processes.restartType(app, String(type), call)) call.out.step(`Restarted ${type}`);
        else await warnNotDeployed(app, call, parts);
      },
    ),
    args: ['<app>', '[<type>]'],
  },
  forEachApp(
    'rebuild',
    'Build and deploy the deploy branch again, or whatever the app follows, with the present settings',
    { 'no-cache': { about: 'Run every step again' }, pull: { about: 'Look for newer base images' } },
    async (app, call, parts) => {
      const { stopped, release } = parts.apps.require(app);
      // Only an import leaves an app so.
      if (stopped && !release && call.flags.has('all'))
        return call.out.step(
          `${app} was stopped on Dokku, and stays so until: ${call.out.program} ps:rebuild ${app}`,
        );
      const rebuild = { noCache: call.flags.has('no-cache'), pull: call.flags.has('pull') };
      if (await parts.sources.rebuild(app, rebuild, call)) await parts.announcer.announce(app, call);
      else if (call.flags.has('all')) await warnNotDeployed(app, call, parts);
      else throw await notDeployed(app, parts);
    },
  ),
  forEachApp('stop', 'Stop an app. Its visitors get a 503 page', {}, async (app, call, parts) => {
    if (!parts.apps.require(app).release) return warnNotDeployed(app, call, parts);
    await parts.processes.stop(app, call);
    call.out.step(`Stopped ${app}`);
  }),
  forEachApp('start', 'Start a stopped app', {}, start),
  {
    ...forEachApp(
      'restore',
      'Start what a restart policy has left down, in apps that were not stopped',
      {},
      async (app, call, parts) => {
        const { release, stopped } = parts.apps.require(app);
        if (release && !stopped) await start(app, call, parts);
      },
    ),
    args: ['[<app>]'],
  },
];

/** With --all, one app's failure does not stop the others. */
function forEachApp(
  verb: string,
  about: string,
  flags: Readonly<Record<string, Flag>>,
  action: Action,
): Command<Needs> {
  return {
    name: `ps:${verb}`,
    about,
    access: 'app',
    event: 'args',
    args: ['<app>'],
    ...orAll({
      ...flags,
      parallel: { about: 'How many apps at once (1), or -1 for one to a core', value: '<n>' },
    }),
    async run(call, parts) {
      if (call.namedApp) return action(call.namedApp, call, parts);
      const parallel = numberFlag(call, 'parallel', -1, 64) ?? 1;
      const slots = new Slots(() => (parallel > 0 ? parallel : availableParallelism()));
      const attempt = async (app: AppName): Promise<boolean> => {
        call.out.header(app);
        const failure = await action(app, call, parts).catch((error) =>
          error instanceof BerthError ? error : Promise.reject(error),
        );
        if (failure) call.out.error(failure.aboutApp(app));
        return !failure;
      };
      const results = await Promise.all(call.apps.map((app) => slots.take(() => attempt(app), call.signal)));
      return results.every(Boolean) ? 0 : EXIT.failure;
    },
  };
}

async function start(app: AppName, call: Call, parts: Needs): Promise<void> {
  const statuses = await parts.processes.statuses(app);
  const isRunning =
    !parts.apps.require(app).stopped &&
    statuses.length > 0 &&
    statuses.every(({ container }) => container?.running);
  const problems = isRunning ? await parts.health.problemsOf(parts.apps.require(app), call.signal) : [];
  if (isRunning && problems.length === 0) return call.out.step(`${app} is already running`);
  for (const problem of problems) call.out.warn(problem);
  await restart(app, call, parts, false);
}

async function restart(app: AppName, call: Call, parts: Needs, fetch: boolean): Promise<void> {
  const { release, isNew } = await parts.sources.restart(app, { fetch }, call);
  if (!release) await warnNotDeployed(app, call, parts);
  // A deploy has said so already.
  else if (!isNew) call.out.step(`v${release.number} is live`);
}

/** As on Dokku, this is only a warning. */
async function warnNotDeployed(app: AppName, call: Call, parts: Needs): Promise<void> {
  call.out.error(await notDeployed(app, parts));
}

async function notDeployed(app: AppName, { apps, builds, store }: Needs): Promise<BerthError> {
  const message = `App ${app} has not been deployed.`;
  if (!store.apps.parentOf(app) && (await apps.repository(app).headBranch()))
    return new BerthError(message, {
      advice: 'Build what it has fetched with',
      command: `ps:rebuild ${app}`,
    });
  const [last] = builds.all(app);
  if (!last) return new BerthError(message, { advice: 'Deploy it with: git push deploy HEAD' });
  return new BerthError(message, {
    advice: `Nothing is kept of a first deploy that fails, so send it again (${last.source}). See why it failed with`,
    command: `builds:output ${app}`,
  });
}
