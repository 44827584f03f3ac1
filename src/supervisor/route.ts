import { PS } from '../containers/settings.ts';
import type { App } from '../model/release.ts';
import type { Route } from '../proxy/routes.ts';
import type { Store } from '../store/store.ts';
import type { Supervisor } from './supervisor.ts';

/** What becomes of a request for the app now, from what should serve and what answers. */
export function routeOf(
  { name, release, stopped, asleep, dynos }: App,
  { store, supervisor, startMs }: { store: Pick<Store, 'settings'>; supervisor: Supervisor; startMs: number },
): Route {
  if (release === undefined) return { state: 'undeployed' };
  const web = dynos.filter(({ type }) => type === 'web');
  if (stopped || web.length === 0) return { state: 'stopped' };
  const holdMs = supervisor.holdMsOf(name);
  if (holdMs !== undefined) return { state: 'starting', holdMs };
  const maySleep = store.settings.computed(name, PS.sleepAfter) !== 'off';
  const waking = maySleep ? { holdMs: startMs } : {};
  if (asleep) return { state: 'asleep', ...waking };
  const serving = web.filter((dyno) => supervisor.backendOf(dyno));
  const working = serving.filter((dyno) => !supervisor.find(dyno)?.isBypassed);
  const backends = (working.length > 0 ? working : serving).flatMap(
    (dyno) => supervisor.backendOf(dyno) ?? [],
  );
  if (backends.length > 0) return { state: 'serving', backends };
  return web.every((dyno) => supervisor.stateOf(dyno).state === 'down')
    ? { state: 'down' }
    : { state: 'starting', ...waking };
}
