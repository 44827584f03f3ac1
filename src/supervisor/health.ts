import { type Dyno, dynoKey, dynoName } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import { isExactHost } from '../model/names.ts';
import { listsType } from '../model/properties.ts';
import type { App } from '../model/release.ts';
import { pathOnMainPort } from '../model/tasks.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { LiveRoutes } from './live-routes.ts';
import { probeHttp } from './probes.ts';
import { troubleOf } from './restarts.ts';
import type { Supervisor } from './supervisor.ts';

export interface HealthParts {
  store: Pick<Store, 'domains' | 'properties' | 'releases'>;
  runtime: Pick<Runtime, 'list'>;
  supervisor: Supervisor;
  routes: LiveRoutes;
}

/** Whether an app works now. That its containers run is not enough: one may hang, or crash every few seconds. */
export class Health {
  constructor(private readonly parts: HealthParts) {}

  isCrashing({ dynos, stopped }: App): boolean {
    return !stopped && dynos.some((dyno) => troubleOf(dyno, this.parts.supervisor.runOf(dyno)));
  }

  /** One for each dyno that does not work, such as "worker.1 keeps crashing". It asks each web dyno for a page. */
  async problemsOf(app: App, signal: AbortSignal): Promise<string[]> {
    const { runtime, supervisor, routes } = this.parts;
    if (app.stopped || app.dynos.length === 0) return [];
    const running = (await runtime.list(app.name)).filter((each) => each.running).map(dynoKey);
    const { state } = routes.routeOf(app);
    const problemOf = async (dyno: Dyno): Promise<string | undefined> => {
      const run = supervisor.runOf(dyno);
      const trouble = troubleOf(dyno, run);
      if (trouble) return trouble;
      if (dyno.type === 'web' && (state === 'asleep' || state === 'starting')) return undefined;
      if (!running.includes(dynoKey(dyno))) return run?.isGivenUp ? undefined : 'is not running';
      return dyno.type === 'web' ? this.whyNoPage(app, dyno, signal) : undefined;
    };
    const problems = await Promise.all(app.dynos.map(problemOf));
    return app.dynos.flatMap((dyno, at) => (problems[at] ? `${dynoName(dyno)} ${problems[at]}` : []));
  }

  private async whyNoPage({ name }: App, dyno: Dyno, signal: AbortSignal): Promise<string | undefined> {
    const { store, supervisor } = this.parts;
    const backend = supervisor.backendOf(dyno);
    if (!backend) return 'does not listen';
    if (listsType(store.properties.list(name, 'checks:skipped'), 'web')) return undefined;
    const checks = store.releases.current(name)?.tasks.checks.filter(({ type }) => type === 'web') ?? [];
    const path = checks.map(pathOnMainPort).find(Boolean);
    const host = store.domains.of(name).find(isExactHost) ?? 'localhost';
    const answer = await probeHttp({ ...backend, host, path, timeoutMs: LIMITS.healthMs, signal });
    if (answer === 'closed') return 'has stopped listening';
    if (answer === 'silent') return 'does not answer';
    return answer >= 500 ? `answers ${answer}` : undefined;
  }
}
