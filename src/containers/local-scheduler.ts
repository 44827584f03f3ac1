import { Slots } from '../lib/slots.ts';
import type { Formation } from '../model/dynos.ts';
import { checkFormation } from '../model/dynos.ts';
import type { AppName } from '../model/names.ts';
import type { Container, Runtime } from '../runtime/runtime.ts';
import type { AppLogs } from './app-logs.ts';
import type { Containers } from './containers.ts';
import type { Ending, Placement, Proposal, Restart, Scheduler } from './scheduler.ts';
import { mayRestart } from './settings.ts';

const STARTS_AT_ONCE = 4;

export interface LocalSchedulerParts {
  runtime: Runtime;
  containers: Containers;
  logs: AppLogs;
}

/** Runs each dyno as a container on this server. */
export class LocalScheduler implements Scheduler {
  /** After a reboot every app is due at once, which would swamp a small server. */
  private readonly starts = new Slots(() => STARTS_AT_ONCE);

  constructor(private readonly parts: LocalSchedulerParts) {}

  checkFormation(_app: AppName, formation: Formation): void {
    checkFormation(formation);
  }

  async place({ unchanged }: Proposal): Promise<Placement> {
    return {
      kept: unchanged,
      joinsKept: false,
      extraStartMs: 0,
      deliver: async (launch) => launch,
      afterSwitch: async () => {},
      afterFailure: () => {},
    };
  }

  mayRestart(_container: Container, { policy, exitCode, crashes }: Ending): boolean {
    return mayRestart(policy, exitCode, crashes);
  }

  restart(restart: Restart, signal: AbortSignal): Promise<string> {
    return this.starts.take(() => this.start(restart, signal), signal);
  }

  stopForRemoval({ id }: Container, graceMs: number): Promise<void> {
    return this.parts.runtime.stop(id, graceMs);
  }

  replaceGroup(): undefined {
    return undefined;
  }

  private async start({ release, dyno, found, onStart }: Restart, signal: AbortSignal): Promise<string> {
    const { runtime, containers, logs } = this.parts;
    onStart();
    // The same container keeps the log of its crash. It cannot start if its network is gone.
    if (found && !found.running && (await this.tryToStart(found, signal))) return found.id;
    if (found) {
      signal.throwIfAborted();
      await logs.catchUp({ ...found, app: release.app });
      await runtime.remove(found.id);
    }
    const id = await containers.create(await containers.launchOf(release), dyno);
    await containers.markChecked(release.app, id, dyno);
    await runtime.start(id, signal);
    return id;
  }

  private tryToStart({ id }: Container, signal: AbortSignal): Promise<boolean> {
    return this.parts.runtime.start(id, signal).then(
      () => true,
      () => false,
    );
  }
}
