import { PS } from '../containers/settings.ts';
import type { Log } from '../host/log.ts';
import { MINUTE, SECOND } from '../lib/amounts.ts';
import { dynoName } from '../model/dynos.ts';
import { DAEMON } from '../model/output.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import type { DynoRecord, Trouble } from './dyno-record.ts';
import { CHECKS } from './settings.ts';
import type { Supervisor } from './supervisor.ts';

// If a new container soon hangs too, the cause lies outside it.
const PAUSES_MS = [0, 0, 5, 10, 20, 40, 60].map((minutes) => minutes * MINUTE);
const FORGIVE_AFTER_MS = 10 * MINUTE;
// The incident shows until the new container's first probe has had time to answer.
const SHOWN_MS = 45 * SECOND;

export interface ReplacerParts {
  store: Pick<Store, 'events' | 'settings'>;
  runtime: Pick<Runtime, 'state'>;
  supervisor: Supervisor;
  log: Log;
}

export interface Complaint extends Pick<Trouble, 'kind' | 'text'> {
  /** How long the container had worked before. */
  workedMs: number;
  /** Asked again after each wait, since the dyno may have moved on. */
  stillHolds(): boolean;
}

/** Has a container that does not work replaced, unless its app's settings say no, or that was tried too recently. */
export async function replaceIfAllowed(
  { store, runtime, supervisor, log }: ReplacerParts,
  record: DynoRecord,
  { kind, text, workedMs, stillHolds }: Complaint,
): Promise<void> {
  const { owner: app, container, dyno } = record;
  const count = workedMs > FORGIVE_AFTER_MS ? 0 : record.replaced.count;
  if (store.settings.computed(app, CHECKS.watch) !== 'replace') return;
  if (store.settings.computed(app, PS.restartPolicy) === 'no') return;
  if (!container || performance.now() - record.replaced.at < Number(PAUSES_MS[count] ?? PAUSES_MS.at(-1)))
    return;
  // Docker is asked first. If it is away, the container would leave the routes and get no replacement.
  const state = await runtime.state(container.id).catch(() => undefined);
  if (!state?.running || !stillHolds() || !(await supervisor.replace(record))) return;
  record.replaced = { count: count + 1, at: performance.now() };
  record.noteIncident(kind, `${text}, and was replaced`, SHOWN_MS);
  const detail = `${dynoName(dyno)} ${text}; replacing it`;
  log.warn({ app }, detail);
  store.events.add({ author: DAEMON, action: 'replace', app, detail, exitCode: null });
}
