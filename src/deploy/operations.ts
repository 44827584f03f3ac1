import type { BackgroundJob } from '../host/background.ts';
import { MINUTE, SECOND } from '../lib/amounts.ts';
import { messageOf } from '../lib/errors.ts';
import { DAEMON, type Job, unattended } from '../model/output.ts';
import type { StoredOperation } from '../store/operations.ts';
import type { Store } from '../store/store.ts';

const CHECK_EVERY_MS = 2 * SECOND;
// The pause after a failed try doubles, from the first of these up to the second.
const RETRY_MS = { first: 5 * SECOND, longest: 60 * MINUTE };

type Description<Progress> = Omit<StoredOperation<Progress>, 'id'>;

/** Brings things to a sound state from wherever the operation has got to. It may be called any number of times. */
type Finish<Progress> = (record: Progress, job: Job) => Promise<void>;

/** An operation that its caller is looking after. */
export interface Operation<Progress> {
  update(record: Progress): void;
  /** Runs its kind's finish, whether or not the caller stays, and then ends or leaves it. */
  finish(job: Job): Promise<void>;
  /** Nothing is left to do. */
  end(): void;
  /** The daemon goes on with it, and `status` shows it until then. */
  leave(error?: unknown): void;
}

export interface Unfinished extends StoredOperation {
  /** Why the last try failed. */
  problem: string | undefined;
}

/** Long operations, which are written down before they start, and are finished or undone after a crash. */
export class Operations {
  private readonly kinds = new Map<string, Finish<never>>();
  /** By id, the signal of the caller for whom each is being run. */
  private readonly attended = new Map<number, AbortSignal>();
  private readonly setbacks = new Map<number, { problem: string; pauseMs: number; retryAt: number }>();

  constructor(
    private readonly store: Pick<Store, 'events' | 'operations'>,
    private readonly shutdown: AbortSignal,
  ) {}

  define<Progress>(kind: string, finish: Finish<Progress>): void {
    this.kinds.set(kind, finish);
  }

  begin<Progress>(description: Description<Progress>, job: Job): Operation<Progress> {
    return this.attend({ ...description, id: this.store.operations.add(description) }, job);
  }

  /** Takes over one that is unfinished. */
  attend<Progress>(stored: StoredOperation<Progress>, { signal }: Job): Operation<Progress> {
    this.attended.set(stored.id, signal);
    return this.handleOf(stored);
  }

  /** Every stored operation of that kind, whether it is under way or unfinished. */
  of<Progress>(kind: string): StoredOperation<Progress>[] {
    return this.store.operations.all().filter((each) => each.kind === kind) as StoredOperation<Progress>[];
  }

  /** The operations that nobody waits for, because the daemon has restarted, a try has failed or the caller has gone. */
  unfinished(): Unfinished[] {
    return this.store.operations
      .all()
      .filter(({ id }) => this.attended.get(id)?.aborted ?? true)
      .map((each) => ({ ...each, problem: this.setbacks.get(each.id)?.problem }));
  }

  finishing(): BackgroundJob {
    const underWay = new Set<number>();
    const tryAgain = async (stored: StoredOperation): Promise<void> => {
      const { id, title, apps } = stored;
      underWay.add(id);
      try {
        await this.handleOf(stored).finish(
          unattended(this.shutdown, `the end of an interrupted operation (${title})`),
        );
        this.store.events.add({
          author: DAEMON,
          action: 'operation:recover',
          app: apps.length === 1 ? (apps[0] ?? null) : null,
          detail: `${title} was interrupted, and is now finished or undone`,
          exitCode: 0,
        });
      } catch {
        // The reason is kept with the operation, and shows in `status`.
      } finally {
        underWay.delete(id);
      }
    };
    // The tries are not awaited, so that an operation which waits for a lock or a build holds up no other.
    const run = (): void => {
      for (const stored of this.unfinished().filter(({ id }) => !this.attended.has(id)))
        if (!underWay.has(stored.id) && (this.setbacks.get(stored.id)?.retryAt ?? 0) <= Date.now())
          void tryAgain(stored);
    };
    return { name: 'Finishing interrupted operations', everyMs: CHECK_EVERY_MS, run };
  }

  private handleOf<Progress>(stored: StoredOperation<Progress>): Operation<Progress> {
    const { id } = stored;
    const leave = (error?: unknown): void => {
      this.attended.delete(id);
      if (error === undefined) return;
      const last = this.setbacks.get(id)?.pauseMs;
      const pauseMs = last ? Math.min(2 * last, RETRY_MS.longest) : RETRY_MS.first;
      this.setbacks.set(id, { problem: messageOf(error), pauseMs, retryAt: Date.now() + pauseMs });
    };
    const end = (): void => {
      try {
        this.store.operations.remove(id);
        this.attended.delete(id);
        this.setbacks.delete(id);
      } catch (error) {
        // The disk is full, or the daemon is stopping. Finishing it once more does no harm.
        leave(error);
      }
    };
    const finish = async (job: Job): Promise<void> => {
      try {
        await (this.kinds.get(stored.kind) as Finish<Progress>)(stored.record, {
          ...job,
          signal: this.shutdown,
        });
      } catch (error) {
        leave(error);
        throw error;
      }
      end();
    };
    return { update: (record) => this.store.operations.update({ ...stored, record }), finish, end, leave };
  }
}
