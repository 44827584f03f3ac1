import type { Uses } from '../../commands/command.ts';
import { Rejection } from '../../fetch/http.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { messageOf } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import { DAEMON } from '../../model/output.ts';
import type { Receiver } from '../receivers/index.ts';
import { retryPauseMs } from '../receivers/index.ts';
import { type Alert, digestOf } from './alert.ts';
import { deliver } from './services.ts';

const DIGEST_FROM = 6;
const FAILURES_TO_WARN = 3;

type Needs = Uses<'log' | 'program' | 'shutdown'>;

interface Queue {
  alerts: Alert[];
  isBusy: boolean;
  failures: number;
  nextAt: number;
  problem: string | undefined;
}

/** Delivers each receiver's alerts in order, and tries again until they get through. Nobody waits for it. */
export class Outbox {
  /** By the receiver's id. */
  private readonly queues = new Map<string, Queue>();

  constructor(
    private readonly parts: Needs,
    stored: Record<string, Alert[]>,
  ) {
    for (const [id, alerts] of Object.entries(stored)) this.queueOf(id).alerts = alerts;
  }

  waiting(): Record<string, Alert[]> {
    return Object.fromEntries(
      [...this.queues].flatMap(([id, { alerts }]) => (alerts.length > 0 ? [[id, alerts]] : [])),
    );
  }

  /** `problem` is what the last try failed with. One failure that loses nothing is not yet `isFailing`. */
  stateOf(id: string): { isFailing: boolean; problem: string | undefined } {
    const { failures, problem } = this.queueOf(id);
    return { isFailing: failures >= FAILURES_TO_WARN, problem };
  }

  add(receiver: Receiver, alert: Alert): void {
    const queue = this.queueOf(receiver.id);
    queue.alerts = [...queue.alerts, alert];
    this.drop(receiver, queue.alerts.slice(0, -LIMITS.alerts.queued), 'too many were waiting');
  }

  /** Once, and at once. If it gets through, those that wait are tried next. */
  async sendNow(receiver: Receiver, alert: Alert, signal: AbortSignal): Promise<void> {
    await deliver(receiver, alert, signal);
    Object.assign(this.queueOf(receiver.id), { failures: 0, nextAt: 0, problem: undefined });
  }

  /** Starts what is due. `beat` stands for a heartbeat's request, which has no content. Resolves when those have ended. */
  async send(receivers: readonly Receiver[], beat: Alert): Promise<void> {
    for (const id of this.queues.keys())
      if (!receivers.some((each) => each.id === id)) this.queues.delete(id);
    await Promise.all(
      receivers.map(async (receiver) => {
        const queue = this.queueOf(receiver.id);
        if (queue.isBusy || performance.now() < queue.nextAt) return;
        queue.isBusy = true;
        await (receiver.type === 'heartbeat' ? this.beat(receiver, beat) : this.empty(receiver, queue)).catch(
          (error) => this.noteFailure(receiver, error),
        );
        queue.isBusy = false;
      }),
    );
  }

  private async beat(receiver: Receiver, beat: Alert): Promise<void> {
    await this.sendNow(receiver, beat, this.parts.shutdown);
    this.queueOf(receiver.id).nextAt = performance.now() + MINUTE;
  }

  private async empty(receiver: Receiver, queue: Queue): Promise<void> {
    const isStale = ({ time }: Alert): boolean => Date.now() - Date.parse(time) > LIMITS.alerts.giveUpMs;
    this.drop(receiver, queue.alerts.filter(isStale), 'they could not be delivered in a day');
    for (let [first, ...rest] = queue.alerts; first; [first, ...rest] = queue.alerts) {
      const batch: [Alert, ...Alert[]] =
        receiver.type !== 'webhook' && rest.length + 1 >= DIGEST_FROM ? [first, ...rest] : [first];
      await this.sendNow(
        receiver,
        batch.length > 1 ? digestOf(batch, this.parts.program()) : first,
        this.parts.shutdown,
      ).catch((error) => {
        if (error instanceof Rejection && error.isOfContent && queue.failures + 1 >= FAILURES_TO_WARN)
          this.drop(receiver, batch, error.message);
        throw error;
      });
      queue.alerts = queue.alerts.filter((alert) => !batch.includes(alert));
      if (this.queues.get(receiver.id) !== queue) return;
    }
  }

  private noteFailure(receiver: Receiver, error: unknown): void {
    const queue = this.queueOf(receiver.id);
    const { log, shutdown } = this.parts;
    if (shutdown.aborted) return;
    if (queue.problem !== messageOf(error)) log.warn({ alerts: receiver.name }, messageOf(error));
    queue.problem = messageOf(error);
    queue.failures += 1;
    const askedMs = error instanceof Rejection ? error.retryAfterMs : 0;
    const pauseMs = Math.max(retryPauseMs(queue.failures), askedMs);
    queue.nextAt = performance.now() + (receiver.type === 'heartbeat' ? Math.min(pauseMs, MINUTE) : pauseMs);
  }

  private drop({ id, name, app }: Receiver, alerts: readonly Alert[], why: string): void {
    if (alerts.length === 0) return;
    const queue = this.queueOf(id);
    queue.alerts = queue.alerts.filter((alert) => !alerts.includes(alert));
    const detail = `${name} will not get ${alerts.length} of its alerts: ${why}`;
    this.parts.store.events.add({ author: DAEMON, action: 'alerts', app, detail, exitCode: 1 });
  }

  private queueOf(id: string): Queue {
    const queue = this.queues.get(id) ?? {
      alerts: [],
      isBusy: false,
      failures: 0,
      nextAt: 0,
      problem: undefined,
    };
    this.queues.set(id, queue);
    return queue;
  }
}
