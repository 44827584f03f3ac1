import { scoped, unlessAborted } from '../../lib/cancellation.ts';
import { BerthError, cancelledBy, messageOf } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import { type Job, Output, type Write } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { BuildRecord, BuildStatus, BuildTable } from '../../store/builds.ts';
import type { AppLock } from '../app-locks.ts';
import { Transcript } from './transcript.ts';

interface Running {
  number: number;
  transcript: Transcript;
  cancel(reason: Error): void;
  over: Promise<unknown>;
}

/** Since the daemon started. */
export type Tally = Record<BuildStatus | 'ms', number>;

/** Keeps a record of each attempt to deploy new code, and lets others watch or cancel it. */
export class BuildRecords {
  private readonly running = new Map<AppName, Running>();

  private readonly tallies = new Map<AppName, Tally>();

  constructor(private readonly table: BuildTable) {
    table.markInterrupted();
  }

  /** Work that finds nothing to deploy resolves to undefined, and leaves no record. */
  record<T extends Release | undefined>(
    { app }: AppLock,
    source: string,
    job: Job,
    work: (job: Job) => Promise<T>,
  ): Promise<T> {
    return scoped([job.signal], (scope) => {
      const number = this.table.begin(app, source, job.by.name);
      // An earlier app had that name.
      if (number === 1) this.tallies.delete(app);
      const transcript = new Transcript();
      const note: Write = async (_stream, data) => transcript.add(data);
      const began = Date.now();
      const end = (status: BuildStatus, release: number | null): void => {
        const tally = this.tallyOf(app);
        this.tallies.set(app, { ...tally, [status]: tally[status] + 1, ms: tally.ms + Date.now() - began });
        this.table.end(app, number, { status, release, output: transcript.end() });
      };
      const attempt = work({ ...job, out: job.out.copiedTo(note), signal: scope.signal }).then(
        (release) => {
          if (release) return this.afterSuccess(() => end('succeeded', release.number), release);
          transcript.end();
          this.table.remove(app, number);
          return release;
        },
        (error) => {
          const failure = error instanceof BerthError ? error : new BerthError(messageOf(error));
          new Output(note, 'berth').error(failure);
          end(scope.signal.aborted ? 'cancelled' : 'failed', null);
          throw error;
        },
      );
      const over = attempt.catch(() => {}).finally(() => this.running.delete(app));
      this.running.set(app, { number, transcript, cancel: (reason) => scope.abort(reason), over });
      return over.then(() => attempt);
    });
  }

  /** The release is live, so a full disk must not make its deploy look failed. */
  private afterSuccess<T>(store: () => void, release: T): T {
    try {
      store();
    } catch {
      // The record stays as running, and the next start marks it interrupted.
    }
    return release;
  }

  isRunning(app: AppName): boolean {
    return this.running.has(app);
  }

  tallyOf(app: AppName): Tally {
    return (
      this.tallies.get(app) ?? { running: 0, succeeded: 0, failed: 0, cancelled: 0, interrupted: 0, ms: 0 }
    );
  }

  all(app: AppName): BuildRecord[] {
    return this.table.all(app);
  }

  /** That of a build under way goes on until it ends. */
  async *output({ app, number }: BuildRecord, signal: AbortSignal): AsyncGenerator<string> {
    const running = this.running.get(app);
    if (running?.number === number) yield* running.transcript.follow(signal);
    else yield this.table.output(app, number) ?? '';
  }

  /** Resolves to its record once it has ended, or to undefined if none was under way. */
  async cancel(app: AppName, { by, signal }: Job): Promise<BuildRecord | undefined> {
    const running = this.running.get(app);
    if (!running) return undefined;
    running.cancel(cancelledBy(by.name));
    await unlessAborted(running.over, signal);
    return this.all(app).find(({ number }) => number === running.number);
  }
}
