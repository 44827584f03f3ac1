import { randomUUID } from 'node:crypto';
import { stripVTControlCharacters } from 'node:util';
import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { ok, type Verdict } from '../../commands/verdict.ts';
import { roughDuration } from '../../lib/amounts.ts';
import { onAbort } from '../../lib/cancellation.ts';
import { LIMITS } from '../../model/limits.ts';
import { strictMasker } from '../../model/masking.ts';
import type { AppName } from '../../model/names.ts';
import { environmentOf } from '../../model/release.ts';
import { type Doctor, fixOf, type Problem } from '../doctor/index.ts';
import type { Domains } from '../domains/index.ts';
import { lastLines } from '../logs/index.ts';
import type { Receiver } from '../receivers/index.ts';
import { ReceiverTable, wordsFor } from '../receivers/index.ts';
import { type Alert, cut } from './alert.ts';
import { AlertTable } from './alert-table.ts';
import { type Episode, Episodes } from './episodes.ts';
import { Outbox } from './outbox.ts';

// Lines from before a config change may have its old values.
const RELEASES_MASKED = 10;

type Needs = Uses<'log' | 'logs' | 'program' | 'shutdown'> & { domains: Domains; doctor: Doctor };
type Content = Pick<Alert, 'event' | 'kind' | 'status' | 'message'> & Partial<Alert>;

/** Tells the receivers when a problem on the doctor's list starts and ends. */
export class Alerts {
  readonly outbox: Outbox;
  private readonly episodes: Episodes;
  /** Memory has the truth, so that alerts go out on a full disk too. This is what SQLite has of it. */
  private saved: string | undefined;

  constructor(private readonly parts: Needs) {
    const table = parts.store.table(AlertTable);
    this.episodes = new Episodes(table.episodes(), Date.now());
    this.outbox = new Outbox(parts, table.waiting());
    onAbort(parts.shutdown, () => this.save());
  }

  async sendDue(): Promise<void> {
    const { store, doctor } = this.parts;
    const { due, ended } = this.episodes.update(doctor.problems(), Date.now());
    const receivers = store.table(ReceiverTable).all('alerts');
    for (const episode of ended.filter(({ problem }) => !problem.isNotice))
      for (const receiver of receivers.filter(({ id }) => episode.told.includes(id)))
        this.outbox.add(receiver, this.endOf(episode, receiver));
    for (const episode of due) {
      const { problem, told } = episode;
      const untold = receivers.filter(
        (each) => !told.includes(each.id) && each.id !== problem.subject && this.wants(each, problem.apps),
      );
      const logs = untold.length > 0 ? await this.logsOf(problem) : [];
      for (const receiver of untold) {
        const { kind, status, message } = problem;
        const fix = fixOf(problem, this.parts.program());
        this.outbox.add(
          receiver,
          this.alertOf(
            { event: 'problem', problem_id: episode.id, kind, status, message, fix, logs },
            appFor(problem, receiver),
          ),
        );
        told.push(receiver.id);
      }
    }
    this.save();
    if (receivers.length > 0)
      void this.outbox.send(receivers, this.test()).then(() => this.parts.shutdown.aborted || this.save());
  }

  /** It only puts the message in line, and never throws. */
  tellOfDeploy(app: AppName, content: Pick<Alert, 'kind' | 'status' | 'message' | 'fix'>): void {
    try {
      const receiverTable = this.parts.store.table(ReceiverTable);
      const receivers = receiverTable
        .all('alerts')
        .filter((each) => each.wantsDeploys && this.wants(each, [app]));
      for (const receiver of receivers)
        this.outbox.add(receiver, this.alertOf({ event: 'deploy', ...content }, app));
    } catch (err) {
      this.parts.log.error({ err }, 'internal error in an alert');
    }
  }

  test(app: AppName | null = null): Alert {
    return this.alertOf(
      { event: 'test', kind: 'test', status: 'ok', message: 'This is a test. Alerts from Berth get here.' },
      app,
    );
  }

  check(): Verdict[] {
    const receivers = this.parts.store.table(ReceiverTable).all('alerts');
    const failing = receivers.flatMap((receiver): Verdict[] => {
      const { id, name, app } = receiver;
      const { isFailing, problem } = this.outbox.stateOf(receiver.id);
      if (!isFailing) return [];
      return [
        {
          status: 'warn',
          message: `${receiver.type === 'heartbeat' ? 'The heartbeat does' : 'Alerts do'} not get through to ${name}. ${problem}`,
          advice: 'Berth keeps trying. Try it now with',
          command: `alerts:test ${wordsFor(receiver)}`,
          problem: { kind: 'alerts', subject: id, apps: app ? [app] : [] },
        },
      ];
    });
    const names = receivers.filter(({ type }) => type !== 'heartbeat').map(({ name }) => name);
    if (failing.length > 0) return failing;
    if (names.length > 0) return [ok(`Problems go to ${[...new Set(names)].join(', ')}`)];
    return [
      {
        status: 'warn',
        message: 'Nobody is told when something goes wrong.',
        advice: 'Have Berth write to a chat, a phone or an inbox with',
        command: 'alerts:add <name> <url>',
      },
    ];
  }

  /** Only a receiver of its own hears of a preview, which is expected to break, or of selftest's app. */
  private wants({ type, app }: Receiver, apps: readonly AppName[]): boolean {
    if (type === 'heartbeat') return false;
    const isLasting = (each: AppName): boolean =>
      !this.parts.store.apps.parentOf(each) && !this.parts.apps.isThrowaway(each);
    return app ? apps.includes(app) : apps.length === 0 || apps.some(isLasting);
  }

  private endOf({ id, problem, since, goneAt = Date.now() }: Episode, receiver: Receiver): Alert {
    const name = appFor(problem, receiver);
    const app = name && this.parts.store.apps.find(name);
    const how =
      name && !app
        ? `, as ${name} has been destroyed or renamed`
        : app?.stopped
          ? `, as ${name} has been stopped`
          : '';
    const message = `This is over after ${roughDuration(goneAt - since)}${how}: ${problem.message}`;
    return this.alertOf(
      { event: 'resolved', problem_id: id, kind: problem.kind, status: 'ok', message },
      name,
    );
  }

  private async logsOf({ apps: [app], logs }: Problem): Promise<string[]> {
    // An alert without the lines is better than none.
    try {
      const file = app && logs && this.parts.logs.fileOf(app);
      const lines = file ? await lastLines(file, logs.only, LIMITS.alerts.logLines) : [];
      return lines.map(({ dyno, text }) => (logs?.only ? text : `${dyno}: ${text}`));
    } catch {
      return [];
    }
  }

  /** A line is masked before it is cut, so that no half of a secret is left. */
  private alertOf({ fix = null, logs = [], ...content }: Content, app: AppName | null): Alert {
    const { store, domains } = this.parts;
    const releases = app ? store.releases.all(app).slice(0, RELEASES_MASKED) : [];
    const mask = strictMasker(
      app ? [store.config.of(app), store.config.globalsFor(app), ...releases.map(environmentOf)] : [],
    );
    const clean = (text: string): string =>
      mask(stripVTControlCharacters(text)).replace(/[^\P{Cc}\n\t]/gu, ' ');
    return {
      id: randomUUID(),
      problem_id: null,
      ...content,
      server: domains.main(),
      app,
      message: clean(content.message),
      fix,
      logs: logs.map((line) => cut(clean(line), LIMITS.alerts.logLineLength)),
      time: isoTime(Date.now()),
    };
  }

  private save(): void {
    // The moment of each look is left out, or every look would write to the disk.
    const episodes = this.episodes
      .told()
      .map((each) => ({ ...each, problem: { ...each.problem, seenAt: 0 } }));
    const waiting = this.outbox.waiting();
    const json = JSON.stringify({ episodes, waiting });
    try {
      if (json !== this.saved) this.parts.store.table(AlertTable).replace(episodes, waiting);
      this.saved = json;
    } catch {
      // The disk is full, which is on the list of problems. The next look tries again.
    }
  }
}

/** A receiver of one app is not told the name of another that shares its database. */
function appFor({ apps }: Problem, receiver: Receiver): AppName | null {
  return receiver.app ?? (apps.length === 1 ? (apps[0] ?? null) : null);
}
