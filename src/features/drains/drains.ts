import type { Uses } from '../../commands/command.ts';
import type { Verdict } from '../../commands/verdict.ts';
import { Rejection } from '../../fetch/http.ts';
import { countStreamed } from '../../host/garbage.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { messageOf } from '../../lib/errors.ts';
import { readLine } from '../../model/log-lines.ts';
import type { AppName } from '../../model/names.ts';
import { DAEMON } from '../../model/output.ts';
import type { Domains } from '../domains/index.ts';
import type { Receiver } from '../receivers/index.ts';
import { ReceiverTable, retryPauseMs } from '../receivers/index.ts';
import type { Outlet } from './outlet.ts';
import { openOutlet } from './outlets.ts';

const NEWLINE = 0x0a;

type Needs = Uses<'logs' | 'shutdown'> & { domains: Domains };

interface Progress {
  outlet: Outlet;
  isBusy: boolean;
  failures: number;
  retryAt: number;
  problem: { text: string; since: number } | undefined;
}

/** Sends apps' logs on. Each drain reads from the disk at its own pace, so one that is slow holds up nothing and takes no memory. */
export class Drains {
  /** By the drain's id. */
  private readonly progress = new Map<string, Progress>();

  constructor(private readonly parts: Needs) {}

  /** An app that is made later is sent from its first line. */
  beginAtEnd(drain: Receiver): void {
    for (const app of this.appsOf(drain)) {
      const file = this.parts.logs.fileOf(app);
      if (!file?.end) continue;
      file.marks.sentTo[drain.id] = file.end;
      file.saveMarks();
    }
  }

  problemOf(id: string): string | undefined {
    return this.progress.get(id)?.problem?.text;
  }

  check(): Verdict[] {
    const receiverTable = this.parts.store.table(ReceiverTable);
    return receiverTable.all('drains').flatMap(({ id, name, app }): Verdict[] => {
      const { problem } = this.progress.get(id) ?? {};
      if (!problem || Date.now() - problem.since < MINUTE) return [];
      return [
        {
          status: 'warn',
          message: `The drain ${name} takes no logs. ${problem.text}`,
          advice: 'Berth keeps trying, and sends what it has missed. See its address with',
          command: 'drains:list',
          problem: { kind: 'drain', subject: id, apps: app ? [app] : [] },
        },
      ];
    });
  }

  sendNewLines(): void {
    const { store, domains } = this.parts;
    const drains = store.table(ReceiverTable).all('drains');
    for (const [id, { outlet }] of this.progress) {
      if (drains.some((drain) => drain.id === id)) continue;
      outlet.close();
      this.progress.delete(id);
    }
    for (const drain of drains) {
      const progress = this.progress.get(drain.id) ?? {
        outlet: openOutlet(drain, domains.main()),
        isBusy: false,
        failures: 0,
        retryAt: 0,
        problem: undefined,
      };
      this.progress.set(drain.id, progress);
      if (!progress.isBusy && performance.now() >= progress.retryAt) void this.catchUp(drain, progress);
    }
  }

  private async catchUp(drain: Receiver, progress: Progress): Promise<void> {
    progress.isBusy = true;
    try {
      // What one app has printed must not hold up the others.
      let refusal: unknown;
      for (const app of this.appsOf(drain))
        await this.send(app, drain, progress).catch((error) => {
          if (!(error instanceof Rejection && error.isOfContent)) throw error;
          refusal = error;
        });
      if (refusal) throw refusal;
      Object.assign(progress, { failures: 0, problem: undefined });
    } catch (error) {
      progress.outlet.close();
      progress.failures += 1;
      const ownMs = Math.min(retryPauseMs(progress.failures), MINUTE);
      const askedMs = error instanceof Rejection ? error.retryAfterMs : 0;
      progress.retryAt = performance.now() + Math.max(ownMs, askedMs);
      progress.problem = { text: messageOf(error), since: progress.problem?.since ?? Date.now() };
    }
    progress.isBusy = false;
  }

  private async send(app: AppName, { id, name }: Receiver, progress: Progress): Promise<void> {
    const { store, logs, shutdown } = this.parts;
    const file = logs.fileOf(app);
    if (!file || (file.marks.sentTo[id] ?? 0) >= file.end) return;
    const to = file.end;
    for await (const { bytes, end } of file.read(file.marks.sentTo[id] ?? 0, to)) {
      const start = end - bytes.length;
      let lines = bytes.toString().split('\n').slice(0, -1).map(readLine);
      let sentBytes = 0;
      // The mark moves after each request. Otherwise a service with a rate limit would get the same lines for ever.
      while (lines.length > 0) {
        if (!this.progress.has(id)) return;
        const count = await progress.outlet.send(app, lines, shutdown);
        const lost = start - (file.marks.sentTo[id] ?? 0);
        if (lost > 0) {
          const detail = `${name} fell so far behind that ${lost} bytes of the log were dropped before it got them`;
          store.events.add({ author: DAEMON, action: 'drain', app, detail, exitCode: 1 });
        }
        lines = lines.slice(count);
        for (let line = 0; line < count; line++) sentBytes = bytes.indexOf(NEWLINE, sentBytes) + 1;
        file.marks.sentTo[id] = start + sentBytes;
        file.saveMarks();
        progress.failures = 0;
      }
      countStreamed(bytes);
    }
  }

  private appsOf({ app }: Receiver): AppName[] {
    const { apps } = this.parts;
    return app ? [app] : apps.names().filter((each) => !apps.isThrowaway(each));
  }
}
