import type { Containers } from '../containers/containers.ts';
import type { Extensions } from '../containers/extensions.ts';
import { unlessAborted } from '../lib/cancellation.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { listed } from '../lib/text.ts';
import { type Dyno, dynoKey, dynoName, type Formation, quantityOf } from '../model/dynos.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { Release } from '../model/release.ts';
import type { Container, Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';
import type { Apps } from './apps.ts';
import type { Releases } from './releases.ts';
import type { DynoStarter } from './rollout/dyno-starter.ts';

export interface ProcessesParts {
  store: Store;
  runtime: Runtime;
  apps: Apps;
  containers: Containers;
  releases: Releases;
  starter: DynoStarter;
  extensions: Extensions;
  supervisor: Supervisor;
}

export interface DynoStatus extends Dyno {
  container: Container | undefined;
}

/** What runs of an app's current release: how many of each type, or nothing at all. */
export class Processes {
  constructor(private readonly parts: ProcessesParts) {}

  /** Every type that the app has or has a count for. */
  formation(app: AppName): Formation {
    const { store } = this.parts;
    const stored = store.dynos.formation(app);
    const release = store.releases.current(app);
    const types = new Set(['web', ...(release ? release.services.keys() : stored.keys())]);
    types.delete('release');
    const running = store.apps.find(app)?.dynos ?? [];
    const count = (type: string): number =>
      stored.has(type) || !release
        ? quantityOf(stored, type)
        : running.filter((dyno) => dyno.type === type).length;
    return new Map([...types].sort().map((type) => [type, count(type)]));
  }

  async statuses(app: AppName): Promise<DynoStatus[]> {
    const { apps, runtime } = this.parts;
    const containers = await runtime.list(app);
    return apps.require(app).dynos.map((dyno) => ({
      ...dyno,
      container: containers.find((each) => dynoKey(each) === dynoKey(dyno)),
    }));
  }

  /** For every app, how many of its dynos run. */
  async runningCounts(): Promise<Map<AppName, number>> {
    const { store, runtime } = this.parts;
    const running = new Set((await runtime.list()).filter((each) => each.running).map(dynoKey));
    return new Map(
      store.apps
        .all()
        .map(({ name, dynos }) => [name, dynos.filter((dyno) => running.has(dynoKey(dyno))).length]),
    );
  }

  async describe(app: AppName): Promise<object[]> {
    const ids = (await this.statuses(app)).flatMap(({ container }) => container?.id ?? []);
    return (await Promise.all(ids.map((id) => this.parts.runtime.describe(id)))).filter(
      (each) => each !== undefined,
    );
  }

  /** `which` is a type or a dyno's name. Left out, it is all of them. */
  async running(app: AppName, which: string | undefined): Promise<Container[]> {
    const running = (await this.statuses(app)).flatMap(({ container }) =>
      container?.running ? container : [],
    );
    const found = running.filter((each) => [undefined, each.type, dynoName(each)].includes(which));
    if (found.length > 0) return found;
    throw new BerthError(`${app} has no running ${which === undefined ? 'container' : shown(which)}.`, {
      advice:
        running.length > 0 ? `It has ${listed(running.map(dynoName), 'and')}. See more with` : 'See why with',
      command: `ps:report ${app}`,
    });
  }

  enterable(container: Container): Promise<string> {
    return this.parts.runtime.enterable(container);
  }

  /** Starts or removes only the dynos that make the difference. Resolves to whether that is done, or only stored. */
  scale(app: AppName, changes: Formation, { deploy }: { deploy: boolean }, job: Job): Promise<boolean> {
    const { store, apps, containers, releases, extensions } = this.parts;
    return apps.withLock(app, job, async (lock, { stopped }) => {
      const formation = new Map([...store.dynos.formation(app), ...changes]);
      extensions.scheduler.checkFormation(app, formation);
      const current = store.releases.current(app);
      if (current?.tasks.formation.length) {
        throw new BerthError(`The formation in app.json sets the scale of ${app}.`, {
          advice: 'Change its quantities there, or remove them, and push.',
        });
      }
      const types = current && deploy ? containers.typesOf(await containers.launchOf(current)) : undefined;
      const isUnknown = (type: string): boolean =>
        type === 'release' || (changes.get(type) !== 0 && types !== undefined && !types.includes(type));
      const unknown = [...changes.keys()].find(isUnknown);
      if (unknown) {
        throw new BerthError(`${app} has no ${shown(unknown)} process to scale.`, {
          advice: `Add a line for it to the Procfile and push, or scale ${listed(types ?? ['web'], 'or')}.`,
        });
      }
      if (current && deploy && !stopped)
        await releases.relaunch(lock, current, { formation, keeps: () => true }, job);
      else store.dynos.setFormation(app, formation);
      return current !== undefined && deploy && !stopped;
    });
  }

  /** Fresh containers of one type, with the same config as the others. */
  restartType(app: AppName, type: string, job: Job): Promise<Release | undefined> {
    const { store, apps, releases } = this.parts;
    return apps.withLock(app, job, async (lock, { dynos, stopped }) => {
      const current = store.releases.current(app);
      if (current && !dynos.some((dyno) => dyno.type === type)) {
        throw new BerthError(`${app} runs no ${shown(type)} process.`, {
          advice: 'See those that it runs with',
          command: `ps:scale ${app}`,
        });
      }
      return (
        current &&
        releases.relaunch(lock, current, { keeps: stopped ? undefined : (dyno) => dyno.type !== type }, job)
      );
    });
  }

  async runChecks(app: AppName, which: string | undefined, job: Job): Promise<void> {
    const { store, containers, starter } = this.parts;
    const running = await this.running(app, which);
    const ended = (await this.statuses(app)).filter(
      (dyno) => !dyno.container?.running && [undefined, dyno.type].includes(which),
    );
    const release = store.releases.current(app) as Release;
    const launch = {
      ...(await containers.launchOf(release)),
      ports: { main: release.port, others: [], fallbacks: [] },
    };
    const seeLogs = { advice: 'See why with', command: `logs ${app}` };
    for (const container of running) {
      const { backend, traits } = await starter.check(launch, container, container.id, job);
      if (backend && release.tasks.traits?.passedImageCheck && !traits.passedImageCheck)
        throw new BerthError(`${dynoName(container)} no longer passes the image's HEALTHCHECK.`, seeLogs);
      job.out.step(`${dynoName(container)} is healthy`);
    }
    const missing = ended.filter(({ type }) => type !== 'web' || !store.apps.find(app)?.asleep).map(dynoName);
    if (missing.length > 0) throw new BerthError(`Not running: ${missing.join(', ')}.`, seeLogs);
  }

  async stop(name: AppName, job: Job): Promise<void> {
    const { store, apps, supervisor } = this.parts;
    await apps.withLock(name, job, async () => store.apps.setStopped(name));
    // The lock is not held for this wait, since visitors decide how long their requests take.
    await unlessAborted(supervisor.settle(name), job.signal);
  }
}
