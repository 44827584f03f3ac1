import { isoTime } from '../../commands/formats.ts';
import { ok, type Verdict } from '../../commands/verdict.ts';
import { MINUTE, roughDuration } from '../../lib/amounts.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Job } from '../../model/output.ts';
import { nextRun } from '../../model/schedule.ts';
import type { Store } from '../../store/store.ts';
import type { Destination } from './destination.ts';

const HOUR_MS = 60 * MINUTE;
const NEVER = Number.POSITIVE_INFINITY;

export type Chore = 'run' | 'prune' | 'verify';

/** What a chore says of itself. With `problem`, it ran to its end but is not whole. */
export interface Outcome {
  id?: string;
  problem?: string | undefined;
}

interface Attempts {
  triedAt?: number;
  /** Of the last try. */
  problem?: string | undefined;
  advice?: string | undefined;
  command?: string | undefined;
  /** When one last ran to its end, whole or not. */
  endedAt?: number;
  /** The last that was whole. */
  good?: { at: number; id: string | undefined };
}

type Stored = Partial<Record<Chore, Attempts>> & { images?: [key: string, snapshot: string][] };

const NOUNS = { run: 'backup', prune: 'removal of old backups', verify: 'trial restore' };

/** What has become of this server's backups, and so what is due and what is wrong. */
export class History {
  /** For the chore under way, how things stood before it. */
  private running: { chore: Chore; before: Attempts } | undefined;

  constructor(private readonly store: Store) {}

  destination(): Destination | undefined {
    return JSON.parse(this.store.settings.get('backup-destination') ?? 'null') ?? undefined;
  }

  /** What is known of the repository before is forgotten, unless it `isSame`. */
  setDestination(destination: Destination, { isSame }: { isSame: boolean }): void {
    this.store.atomically(() => {
      this.store.settings.set('backup-destination', JSON.stringify(destination));
      if (!isSame) this.store.settings.remove('backup-history');
    });
  }

  of(chore: Chore): Attempts {
    return this.running?.chore === chore ? this.running.before : (this.read()[chore] ?? {});
  }

  /** The images that the repository has, by their ids and names. */
  images(): Map<string, string> {
    return new Map(this.read().images);
  }

  setImages(images: Iterable<[string, string]>): void {
    this.write({ images: [...images] });
  }

  /** A failure is stored before `work` begins, so that one is there if the daemon is killed. */
  async record<T extends Outcome>(chore: Chore, { signal }: Job, work: () => Promise<T>): Promise<T> {
    const [before, triedAt] = [this.of(chore), Date.now()];
    const note = (news: Attempts): void =>
      this.write({
        [chore]: { ...before, triedAt, problem: undefined, advice: undefined, command: undefined, ...news },
      });
    this.running = { chore, before };
    try {
      note({ problem: 'It was cut off, by a crash or a power cut.' });
      const outcome = await work();
      const { id, problem } = outcome;
      note({ endedAt: Date.now(), problem, ...(!problem && { good: { at: triedAt, id } }) });
      return outcome;
    } catch (error) {
      const { advice, command } = error instanceof BerthError ? error.details : ({} as Attempts);
      if (signal.aborted) this.write({ [chore]: before });
      else note({ problem: messageOf(error), advice, command });
      throw error;
    } finally {
      this.running = undefined;
    }
  }

  /** One that was missed while Berth was down is made up for. */
  dueAt(chore: Chore): number {
    const setUpAt = this.destination()?.setUpAt;
    if (!setUpAt) return NEVER;
    const { triedAt = setUpAt, endedAt = 0, problem } = this.of(chore);
    const backedUpAt = this.of('run').endedAt ?? 0;
    if (chore === 'prune') return backedUpAt > triedAt ? triedAt + 20 * HOUR_MS : NEVER;
    const next = this.scheduled(chore, triedAt);
    if (chore === 'verify' && backedUpAt === 0) return NEVER;
    const mayPass = problem !== undefined && endedAt < triedAt && next !== NEVER;
    return mayPass ? Math.min(next, triedAt + (chore === 'run' ? 1 : 24) * HOUR_MS) : next;
  }

  /** For `status` and the dashboard. */
  summary(): string {
    const ago = (at: number): string => `${roughDuration(Date.now() - at)} ago`;
    const [backup, proof] = [this.of('run').good, this.of('verify').good];
    if (!this.destination()) return 'Backups do not leave this server';
    if (!backup) return 'There is no whole backup yet';
    return `The last whole backup was ${ago(backup.at)}. ${proof ? `A restore was last proved ${ago(proof.at)}` : 'No restore has been proved yet'}`;
  }

  /** With no problem, the archive was whole. */
  noteArchive(problem: string | undefined): void {
    const { settings } = this.store;
    try {
      if (problem) settings.set('backup-problem', `The backup of ${isoTime(Date.now())} failed. ${problem}`);
      else settings.remove('backup-problem');
    } catch {
      // A full disk is a problem of its own, and must not hide the backup's result.
    }
  }

  check(): Verdict[] {
    const message = this.store.settings.get('backup-problem');
    const again = {
      advice: 'Keep the one before it, and try again with',
      command: 'backup:create > backup.tar',
    };
    const ofArchive: Verdict[] = message
      ? [{ status: 'fail', message, ...again, problem: { kind: 'backup' } }]
      : [];
    if (!this.destination()) return ofArchive;
    const problems = (['run', 'verify', 'prune'] as const).flatMap((chore) => this.problemWith(chore) ?? []);
    return [...ofArchive, ...(problems.length > 0 ? problems : [ok(`${this.summary()}.`)])];
  }

  private problemWith(chore: Chore): Verdict | undefined {
    const { triedAt = 0, endedAt = 0, good, problem, advice, command } = this.of(chore);
    const kind = chore === 'verify' ? 'backup-verify' : 'backup';
    const verdict = (message: string): Verdict => ({
      status: chore === 'prune' ? 'warn' : 'fail',
      message,
      ...(command
        ? { advice, command }
        : {
            advice: `${advice ? `${advice.replaceAll('\n', ' ')} ` : ''}To try it now`,
            command: `backup:${chore}`,
          }),
      problem: { kind, subject: chore },
    });
    if (problem)
      return verdict(
        `The ${NOUNS[chore]} of ${isoTime(triedAt)} ${endedAt < triedAt ? 'failed' : 'is partial'}. ${problem}`,
      );
    const due =
      chore === 'run' ? this.scheduled(chore, good?.at ?? Number(this.destination()?.setUpAt)) : NEVER;
    return Date.now() > due + LIMITS.backups.missedMs
      ? verdict(`The backup of ${isoTime(due)} was missed.`)
      : undefined;
  }

  private scheduled(chore: 'run' | 'verify', after: number): number {
    const schedule = this.store.properties.computed(
      undefined,
      chore === 'run' ? 'backup:schedule' : 'backup:verify-schedule',
    );
    return nextRun(schedule, new Date(after))?.getTime() ?? NEVER;
  }

  private read(): Stored {
    return JSON.parse(this.store.settings.get('backup-history') ?? '{}');
  }

  private write(changes: Stored): void {
    this.store.settings.set('backup-history', JSON.stringify({ ...this.read(), ...changes }));
  }
}
