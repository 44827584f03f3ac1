import { type Dyno, dynoKey, dynoName } from '../model/dynos.ts';
import type { App } from '../model/release.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Trouble } from './dyno-record.ts';
import { crashTroubleOf } from './restarts.ts';
import type { Supervisor } from './supervisor.ts';
import type { Watchdog } from './watchdog.ts';

export interface HealthParts {
  runtime: Pick<Runtime, 'list'>;
  supervisor: Supervisor;
  watchdog: Watchdog;
}

/** Its text begins with the dyno's name. */
export type DynoTrouble = Trouble & { dyno: string };

const NOT_RUNNING: Trouble = { kind: 'down', text: 'is not running' };

/** Whether an app works now. That its containers run is not enough: one may hang, or crash every few seconds. */
export class Health {
  constructor(private readonly parts: HealthParts) {}

  /** What the supervisor and the watchdog know already, with at most one for each dyno. It asks nobody. */
  known(app: App): DynoTrouble[] {
    return app.dynos.flatMap((dyno) => this.troubleOf(app, dyno, undefined));
  }

  /** The same, after asking Docker, and asking each web dyno for a page. */
  async ask(app: App, signal: AbortSignal): Promise<DynoTrouble[]> {
    const { runtime, supervisor, watchdog } = this.parts;
    if (app.stopped || app.dynos.length === 0) return [];
    const running = (await runtime.list(app.name)).filter((each) => each.running).map(dynoKey);
    const askOne = async (dyno: Dyno): Promise<DynoTrouble[]> => {
      const record = supervisor.find(dyno);
      const isRunning = running.includes(dynoKey(dyno));
      const answer =
        isRunning && record && dyno.type === 'web' ? await watchdog.ask(record, signal) : undefined;
      return this.troubleOf(app, dyno, isRunning || dyno.type === 'web' ? answer : NOT_RUNNING);
    };
    return (await Promise.all(app.dynos.map(askOne))).flat();
  }

  /** One for each dyno that does not work, such as "worker.1 keeps crashing". */
  async problemsOf(app: App, signal: AbortSignal): Promise<string[]> {
    return (await this.ask(app, signal)).flatMap(({ text, isMild }) => (isMild ? [] : text));
  }

  private troubleOf({ stopped, asleep }: App, dyno: Dyno, asked: Trouble | undefined): DynoTrouble[] {
    const { supervisor, watchdog } = this.parts;
    const record = supervisor.find(dyno);
    if (stopped || (asleep && dyno.type === 'web')) return [];
    const { run, task, container, incident } = record ?? {};
    const whyNotUp = (): Trouble | undefined => {
      if (dyno.type !== 'web') return task?.step.action === 'restart' ? NOT_RUNNING : undefined;
      if (supervisor.stateOf(dyno).state !== 'down') return undefined;
      return container ? { kind: 'down', text: 'does not listen' } : NOT_RUNNING;
    };
    const live = asked ?? whyNotUp();
    const hasFinished = dyno.type !== 'web' && run?.exitCode === 0;
    const trouble =
      crashTroubleOf(dyno, run) ??
      (live === NOT_RUNNING && hasFinished ? undefined : live) ??
      (record && task?.step.action !== 'replace' ? watchdog.troubleOf(record) : undefined) ??
      // An incident lasts at least until the new container listens.
      (incident && (record?.awaitedSince ?? performance.now()) < incident.until ? incident : undefined);
    return trouble ? [{ ...trouble, dyno: dynoName(dyno), text: `${dynoName(dyno)} ${trouble.text}` }] : [];
  }
}
