import type { Launch } from '../../containers/containers.ts';
import type { Config } from '../../model/config.ts';
import type { Formation } from '../../model/dynos.ts';
import type { Release, WantedDyno } from '../../model/release.ts';
import { withTraits } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { ReleaseLock } from '../app-locks.ts';
import type { CodeOrigin } from '../code.ts';
import type { PendingRefs } from '../pending-refs.ts';
import type { Started } from './dyno-starter.ts';

/** What is stored along with a release, in its transaction. */
export interface Extras {
  /** The app's config, where that is not just the release's own. */
  storedConfig?: Config;
  origin?: CodeOrigin;
  alsoStore?(): void;
}

export interface Switch extends Extras {
  launch: Launch;
  formation: Formation;
  kept: readonly WantedDyno[];
  started: readonly Started[];
}

/** A release is stored and numbered only here, so a failure before this leaves nothing to undo. */
export function commitRelease(
  lock: ReleaseLock,
  change: Switch,
  { store, pendingRefs }: { store: Store; pendingRefs: PendingRefs },
): Release {
  const { launch, formation, kept, started, storedConfig, origin } = change;
  const { app } = lock;
  return store.atomically(() => {
    const release = storeUnlessCurrent(change, store);
    store.apps.setCurrent(app, release.number);
    store.dynos.replace(app, [...kept, ...started.map(({ dyno }) => ({ ...dyno, release: release.number }))]);
    store.dynos.setFormation(app, formation);
    // A change of scale leaves config that was stored for later as it is.
    if (storedConfig || !('number' in launch.release))
      store.config.replace(app, storedConfig ?? release.config);
    change.alsoStore?.();
    if (!origin) return release;
    store.followed.set(app, origin.followed);
    pendingRefs.note(lock, origin);
    origin.alsoStore?.();
    return release;
  });
}

/** A restart keeps its release, unless the app now answers on another port. */
function storeUnlessCurrent({ launch, started }: Switch, store: Store): Release {
  const { release: wanted, ports } = launch;
  const current = store.releases.current(wanted.app);
  const web = started.find(({ dyno }) => dyno.type === 'web');
  const port = (web ? web.backend?.port : current?.port) ?? ports.main;
  const seen = withTraits(wanted, ...started.map(({ traits }) => traits));
  if (!current || !('number' in wanted)) return store.releases.add(seen, port);
  if (current.port === port) return current;
  return store.releases.add({ ...seen, cause: { kind: 'port' }, reason: `port ${port}` }, port);
}
