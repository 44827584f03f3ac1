import { isoTime } from '../../commands/formats.ts';
import { ok, type Verdict } from '../../commands/verdict.ts';
import { MINUTE, roughDuration } from '../../lib/amounts.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Job } from '../../model/output.ts';
import { nextRun } from '../../model/schedule.ts';
import type { Store } from '../../store/store.ts';
import type { Summary } from '../feature.ts';
import type { Attempts, BackupTask } from './backup-table.ts';
import { BackupTable } from './backup-table.ts';
import type { Destination } from './destination.ts';
import { BACKUP } from './settings.ts';

const HOUR_MS = 60 * MINUTE;
const NEVER = Number.POSITIVE_INFINITY;

/** What a task says of itself. With `problem`, it ran to its end but is not whole. */
export interface TaskResult {
  id?: string;
  problem?: string | undefined;
}

const NOUNS = { run: 'backup', prune: 'removal of old backups', verify: 'trial restore' };

/** What has become of this server's backups, and so what is due and what is wrong. */
export class History {
  /** For the task under way, how things stood before it. */
  private running: { task: BackupTask; before: Attempts } | undefined;

  readonly table: BackupTable;

  constructor(private readonly store: Store) {
    this.table = store.table(BackupTable);
  }

  destination(): Destination | undefined {
    return this.table.destination();
  }

  of(task: BackupTask): Attempts {
    return this.running?.task === task ? this.running.before : this.table.attemptsOf(task);
  }

  /** A failure is stored before `work` begins, so that one is there if the daemon is killed. */
  async record<T extends TaskResult>(task: BackupTask, { signal }: Job, work: () => Promise<T>): Promise<T> {
    const before = this.of(task);
    const triedAt = Date.now();
    const noProblem = { problem: undefined, advice: undefined, command: undefined };
    const note = (news: Attempts): void =>
      this.table.setAttempts(task, { ...before, triedAt, ...noProblem, ...news });
    this.running = { task, before };
    try {
      note({ problem: 'It was cut off, by a crash or a power cut.' });
      const outcome = await work();
      const { id, problem } = outcome;
      note({ endedAt: Date.now(), problem, ...(!problem && { good: { at: triedAt, id } }) });
      return outcome;
    } catch (error) {
      const { advice, command } = error instanceof BerthError ? error.details : ({} as Attempts);
      if (signal.aborted) this.table.setAttempts(task, before);
      else note({ problem: messageOf(error), advice, command });
      throw error;
    } finally {
      this.running = undefined;
    }
  }

  /** One that was missed while Berth was down is made up for. */
  dueAt(task: BackupTask): number {
    const setUpAt = this.destination()?.setUpAt;
    if (!setUpAt) return NEVER;
    const { triedAt = setUpAt, endedAt = 0, problem } = this.of(task);
    const backedUpAt = this.of('run').endedAt ?? 0;
    if (task === 'prune') return backedUpAt > triedAt ? triedAt + 20 * HOUR_MS : NEVER;
    const next = this.scheduled(task, triedAt);
    if (task === 'verify' && backedUpAt === 0) return NEVER;
    const mayPass = problem !== undefined && endedAt < triedAt && next !== NEVER;
    return mayPass ? Math.min(next, triedAt + (task === 'run' ? 1 : 24) * HOUR_MS) : next;
  }

  /** For `status` and the dashboard. */
  summary(): string {
    const ago = (at: number): string => `${roughDuration(Date.now() - at)} ago`;
    const backup = this.of('run').good;
    const proof = this.of('verify').good;
    if (!this.destination()) return 'Backups do not leave this server';
    if (!backup) return 'There is no whole backup yet';
    return `The last whole backup was ${ago(backup.at)}. ${proof ? `A restore was last proved ${ago(proof.at)}` : 'No restore has been proved yet'}`;
  }

  forStatus(): Summary {
    if (!this.destination())
      return {
        json: { backups: null },
        line: `${this.summary()}. Change that with`,
        command: 'backup:setup <repository>',
      };
    const timeOf = (task: BackupTask): string | null => {
      const { good } = this.of(task);
      return good ? isoTime(good.at) : null;
    };
    return {
      json: { backups: { backed_up_at: timeOf('run'), proved_at: timeOf('verify') } },
      line: this.summary(),
    };
  }

  /** With no problem, the archive was whole. */
  noteArchive(problem: string | undefined): void {
    try {
      this.table.setArchiveProblem(problem && `The backup of ${isoTime(Date.now())} failed. ${problem}`);
    } catch {
      // A full disk is a problem of its own, and must not hide the backup's result.
    }
  }

  check(): Verdict[] {
    const message = this.table.archiveProblem();
    const again = {
      advice: 'Keep the one before it, and try again with',
      command: 'backup:create > backup.tar',
    };
    const ofArchive: Verdict[] = message
      ? [{ status: 'fail', message, ...again, problem: { kind: 'backup' } }]
      : [];
    if (!this.destination()) return ofArchive;
    const problems = (['run', 'verify', 'prune'] as const).flatMap((task) => this.problemWith(task) ?? []);
    return [...ofArchive, ...(problems.length > 0 ? problems : [ok(`${this.summary()}.`)])];
  }

  private problemWith(task: BackupTask): Verdict | undefined {
    const { triedAt = 0, endedAt = 0, good, problem, advice, command } = this.of(task);
    const kind = task === 'verify' ? 'backup-verify' : 'backup';
    const verdict = (message: string): Verdict => ({
      status: task === 'prune' ? 'warn' : 'fail',
      message,
      ...(command
        ? { advice, command }
        : {
            advice: `${advice ? `${advice.replaceAll('\n', ' ')} ` : ''}To try it now`,
            command: `backup:${task}`,
          }),
      problem: { kind, subject: task },
    });
    if (problem)
      return verdict(
        `The ${NOUNS[task]} of ${isoTime(triedAt)} ${endedAt < triedAt ? 'failed' : 'is partial'}. ${problem}`,
      );
    const due =
      task === 'run' ? this.scheduled(task, good?.at ?? Number(this.destination()?.setUpAt)) : NEVER;
    return Date.now() > due + LIMITS.backups.missedMs
      ? verdict(`The backup of ${isoTime(due)} was missed.`)
      : undefined;
  }

  private scheduled(task: 'run' | 'verify', after: number): number {
    const schedule = this.store.settings.computed(
      undefined,
      task === 'run' ? BACKUP.schedule : BACKUP.verifySchedule,
    );
    return nextRun(schedule, new Date(after))?.getTime() ?? NEVER;
  }
}
