import type { AppLogs } from '../containers/app-logs.ts';
import type { Containers } from '../containers/containers.ts';
import type { Extensions } from '../containers/extensions.ts';
import { sleep } from '../lib/cancellation.ts';
import type { DaemonEvents } from '../model/events.ts';
import type { AppName } from '../model/names.ts';
import type { AppProxy } from '../proxy/routes.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { DynoRecord } from './dyno-record.ts';
import { isActive, type Step } from './plan.ts';
import { CHECKS } from './settings.ts';

// A web container that has hung gets little time, first for its requests and then for its exit.
const HUNG = { drainRequestsMs: 2000, drainStreamsMs: 0, stopMs: 3000 };

export interface TakeDownParts {
  store: Pick<Store, 'apps' | 'settings' | 'releases'>;
  runtime: Runtime;
  containers: Containers;
  extensions: Extensions;
  logs: AppLogs;
  proxy: AppProxy;
  events: DaemonEvents;
}

interface Subject {
  step: Exclude<Step, { action: 'restart' }>;
  /** The app that owns the container now. After a rename, the labels name another. */
  app: AppName;
  records: readonly DynoRecord[];
}

/** The supervisor's step that drains a container, stops it, and removes it unless it is to be started again. */
export async function takeDown(
  { store, runtime, containers, extensions, proxy, logs, events }: TakeDownParts,
  { step, app, records }: Subject,
  signal: AbortSignal,
): Promise<void> {
  const { action, container, siblings = [] } = step;
  const leaving = [container, ...siblings];
  const isWeb = container.type === 'web';
  // The dyno leaves the routes first, since an app that is woken now must not get a container that is stopping.
  if (action !== 'retire') for (const record of records) record.setState({ state: 'starting' });

  if (leaving.some(isActive)) {
    const limits = action === 'replace' && isWeb ? HUNG : undefined;
    if (action === 'retire' && isWeb && store.apps.find(app)?.stopped === false)
      await sleep(store.settings.computed(app, CHECKS.waitToRetire) * 1000, signal);
    if (isWeb) await Promise.all(leaving.map((each) => proxy.drained(each, signal, limits)));
    const graceMs = limits?.stopMs ?? containers.stopMs(app);
    if (action === 'stop') await runtime.stop(container.id, graceMs);
    else await extensions.scheduler.stopForRemoval(container, graceMs);
  }
  for (const record of records) {
    record.run = undefined;
    record.container = undefined;
  }

  // A container with volumes of Docker's own is started again, since a removal would delete their files.
  if (action === 'stop' || (action === 'replace' && container.volumes.length > 0)) return;
  await Promise.all(leaving.map((each) => logs.catchUp({ ...each, app })));
  await runtime.remove(container.id);
  if (action === 'retire') await events.emit('containerRetired', { app });
}
