import type { Uses } from '../../commands/command.ts';
import type { Verdict } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import type { Rows } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import type { App } from '../../model/release.ts';
import { sumOf } from '../../model/tally.ts';
import type { Reading } from '../../proxy/request-counts.ts';
import { Table } from '../../store/table.ts';
import type { UsageHistory } from './history.ts';

// Later on, the cause is seldom the release.
const WATCHED_MS = 30 * MINUTE;
const WINDOW_MS = 5 * MINUTE;
const JUMP = { leastErrors: 10, leastShare: 0.05, factor: 3 };
// So that an app whose visitors have left is not taken for mended.
const ANSWERS_TO_END = 10;

type Answers = Pick<Reading, 'answers' | 'failedAnswers'>;

interface Trial {
  release: number;
  releasedAt: number;
  /** The share of 5xx in the hour before it. */
  usualShare: number;
  recent: (Answers & { at: number })[];
  /** What was last counted while the share was too high. */
  jump: Answers | undefined;
}

export class ErrorJumpTable extends Table {
  static readonly rows: Rows[] = [{ table: 'error_jumps', serverRestore: 'keep-current' }];

  all(): [AppName, Trial][] {
    return this.json('SELECT json_array(name, json(trial)) FROM error_jumps');
  }

  replace(jumps: readonly [AppName, Trial][]): void {
    const rows = jumps.map(([name, trial]) => [name, JSON.stringify(trial)]);
    this.replaceRows(['DELETE FROM error_jumps'], 'INSERT INTO error_jumps VALUES (?, ?)', rows);
  }
}

/** Notices a release after which the app answers with a 5xx far more often than before. */
export class ErrorJumps {
  private readonly trials: Map<AppName, Trial>;
  private saved: string | undefined;
  private readonly began = Date.now();

  constructor(
    private readonly parts: Uses,
    private readonly history: UsageHistory,
  ) {
    this.trials = new Map(parts.store.table(ErrorJumpTable).all());
  }

  /** A jump outlasts a restart of the daemon, which could not find it again once the release is no longer new. */
  save(): void {
    const jumps = [...this.trials].filter(([, { jump }]) => jump);
    const rows = jumps.map(([name, trial]): [AppName, Trial] => [name, { ...trial, recent: [] }]);
    const json = JSON.stringify(rows);
    if (json !== this.saved) this.parts.store.table(ErrorJumpTable).replace(rows);
    this.saved = json;
  }

  /** Call it with each reading of an app's access log. The first after a release has the answers of the one before. */
  note({ name, release }: App, reading: Answers | undefined): void {
    const trial = this.trials.get(name);
    if (release === undefined) return;
    if (trial?.release !== release) return void this.trials.set(name, this.newTrial(name, release));
    const now = Date.now();
    if (!reading || (!trial.jump && now - trial.releasedAt > WATCHED_MS)) return;
    trial.recent = [...trial.recent.filter(({ at }) => now - at < WINDOW_MS), { ...reading, at: now }];
    const total = (field: keyof Answers): number => trial.recent.reduce((sum, each) => sum + each[field], 0);
    const answers = total('answers');
    const failedAnswers = total('failedAnswers');
    // Halfway to all failing is a jump too, for an app that often failed before.
    const limit = Math.max(
      JUMP.leastShare,
      Math.min(JUMP.factor * trial.usualShare, (1 + trial.usualShare) / 2),
    );
    if (failedAnswers > limit * answers) {
      if (trial.jump || failedAnswers >= JUMP.leastErrors) trial.jump = { answers, failedAnswers };
    } else if (answers >= ANSWERS_TO_END) trial.jump = undefined;
  }

  forgetAllBut(apps: readonly App[]): void {
    const names = new Set(apps.map(({ name }) => name));
    for (const name of this.trials.keys()) if (!names.has(name)) this.trials.delete(name);
  }

  check(): Verdict[] {
    return [...this.trials].flatMap(([name, { release, usualShare, jump }]): Verdict[] => {
      const app = jump && this.parts.store.apps.find(name);
      if (!app || app.release !== release || app.stopped) return [];
      const before = release > 1 ? `, against ${Math.round(100 * usualShare)}% before` : '';
      return [
        {
          status: 'fail',
          message: `Since v${release}, ${name} answers ${Math.round((100 * jump.failedAnswers) / jump.answers)}% of its requests with a 5xx${before}.`,
          advice: release > 1 ? 'If that release is the cause, go back with' : 'See why with',
          command: release > 1 ? `releases:rollback ${name}` : `logs ${name}`,
          problem: { kind: 'error-jump', subject: name, apps: [name], logs: { only: 'web' } },
        },
      ];
    });
  }

  private newTrial(name: AppName, release: number): Trial {
    const releasedAt = this.parts.store.releases.find(name, release)?.createdAt ?? 0;
    const trial = { release, releasedAt, usualShare: 0, recent: [], jump: undefined };
    if (Date.now() - releasedAt > WATCHED_MS) return trial;
    const { from, stepMs, tallies } = this.history.of(name, 'hour');
    // After a restart of the daemon, the history has the release's own minutes too.
    const before =
      releasedAt > this.began
        ? tallies
        : tallies.slice(0, Math.max(0, Math.floor((releasedAt - from) / stepMs)));
    const { requests = 0, errors = 0 } = sumOf(...before);
    return { ...trial, usualShare: errors / Math.max(requests, 1) };
  }
}
