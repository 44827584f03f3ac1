import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { DAEMON, type Job, unattended } from '../../model/output.ts';
import type { DatabaseBackups, Dumps } from '../databases/index.ts';
import type { Storage } from '../storage/index.ts';
import type { About, OpenBackup } from './backup.ts';
import type { BackupTask } from './backup-table.ts';
import { choose } from './choice.ts';
import type { Contents } from './contents.ts';
import type { History, TaskResult } from './history.ts';
import { Restic } from './restic.ts';
import { expired, type Policy, type Snapshot } from './retention.ts';
import { BACKUP } from './settings.ts';
import { type SetupOrder, setUp } from './setup.ts';
import { Snapshots } from './snapshots.ts';
import { verify } from './verify.ts';

const CHECK_EVERY_MS = 10_000;

type Needs = Uses<'dir' | 'installation' | 'log' | 'registries' | 'runtime' | 'shutdown'> & {
  storage: Storage;
  contents: Contents;
  databaseBackups: DatabaseBackups;
  dumps: Dumps;
  history: History;
};

/** Backups that leave the server: making, thinning, proving and opening them, one at a time. */
export class Backups {
  private readonly locks = new Locks<'all'>();

  constructor(private readonly parts: Needs) {}

  setUp(order: SetupOrder, job: Job): Promise<string | undefined> {
    return this.withLock(job, () => setUp(this.parts, order, job));
  }

  async list(job: Job): Promise<(Snapshot & { isOwn: boolean })[]> {
    const snapshots = this.snapshots();
    const all = (await snapshots.list(job)).filter(({ kind }) => kind !== 'image');
    return all.map((each) => ({ ...each, isOwn: each.server === snapshots.server }));
  }

  run(outer: Job): Promise<TaskResult & { apps: number; addedBytes: number; failures: string[] }> {
    const { store, contents } = this.parts;
    return this.task('run', outer, async (snapshots, job) => {
      const options = { hasImages: store.settings.computed(undefined, BACKUP.images) };
      // The images are sent first. They may take long, and storage should be read right after the dumps.
      const early = await this.sendImages(
        snapshots,
        await contents.imagesOf(store, options, unattended(job.signal, job.purpose)),
        job,
      );
      return contents.gather(options, job, async (gathered) => {
        const late = await this.sendImages(snapshots, gathered.about.images, job);
        job.out.step('Sending the data');
        const saved = await snapshots.save(gathered, late.sent, job);
        const addedBytes = early.addedBytes + late.addedBytes + saved.addedBytes;
        return { ...saved, addedBytes, apps: gathered.apps.length, problem: saved.failures[0] };
      });
    });
  }

  policy(): Policy {
    const { settings } = this.parts.store;
    return {
      days: settings.computed(undefined, BACKUP.keepDays),
      weeks: settings.computed(undefined, BACKUP.keepWeeks),
      months: settings.computed(undefined, BACKUP.keepMonths),
    };
  }

  prune(outer: Job): Promise<TaskResult & { removed: number; kept: number }> {
    return this.task('prune', outer, async (snapshots, job) => {
      const all = await snapshots.list(job);
      const doomed = expired(all, snapshots.server, this.policy());
      const staying = all.filter((each) => !doomed.includes(each));
      this.forgetImagesOtherThan(staying);
      if (doomed.length > 0)
        await snapshots.restic.run({ args: ['forget', ...doomed.map(({ id }) => id)] }, job);
      await snapshots.restic.run({ args: ['prune'], isSilent: true }, job);
      const count = (some: Snapshot[]): number => some.filter(({ kind }) => kind !== 'image').length;
      return { problem: undefined, removed: count(doomed), kept: count(staying) };
    });
  }

  /** A backup that is asked for by its id is not recorded. */
  verify(wanted: string | undefined, outer: Job): Promise<TaskResult> {
    const work = async (snapshots: Snapshots, job: Job): Promise<TaskResult> => {
      const all = await snapshots.list(job);
      this.forgetImagesOtherThan(all);
      const snapshot = choose(all, snapshots.server, { id: wanted ?? 'latest' });
      if (!snapshot.images.every((image) => all.some(({ id }) => id === image)))
        throw new BerthError('An image that it needs has been removed from the repository.', {
          advice: 'Send it again with',
          command: 'backup:run',
        });
      return { id: snapshot.id, problem: await verify(this.parts, snapshots, snapshot, job) };
    };
    return wanted
      ? this.withLock(outer, () => work(this.snapshots(), outer))
      : this.task('verify', outer, work);
  }

  open<T>(
    wanted: string,
    app: AppName | undefined,
    job: Job,
    work: (backup: OpenBackup) => Promise<T>,
  ): Promise<T> {
    return this.withLock(job, async () => {
      const snapshots = this.snapshots();
      const snapshot = choose(await snapshots.list(job), snapshots.server, {
        id: wanted,
        app,
        isWhole: true,
      });
      job.out.step(`Reading the backup ${snapshot.id}`);
      return snapshots.open(snapshot, { skipsCache: false }, job, work);
    });
  }

  onSchedule(): BackgroundJob {
    const { store, history, log, shutdown } = this.parts;
    const job = unattended(shutdown, 'the scheduled backup');
    const tasks: [BackupTask, () => Promise<TaskResult>][] = [
      ['run', () => this.run(job)],
      ['prune', () => this.prune(job)],
      ['verify', () => this.verify(undefined, job)],
    ];
    const run = async (): Promise<void> => {
      for (const [task, work] of tasks) {
        if (this.locks.length('all') > 0 || history.dueAt(task) > Date.now()) continue;
        const { id = '', problem } = await work().catch(
          (error): TaskResult => ({ problem: messageOf(error) }),
        );
        shutdown.throwIfAborted();
        if (problem) log.warn(`backup:${task} failed: ${problem}`);
        store.events.add({
          author: DAEMON,
          action: `backup:${task}`,
          app: null,
          detail: problem ?? id,
          exitCode: problem ? 1 : 0,
        });
      }
    };
    return { name: 'Backing up', afterMs: 1000, everyMs: CHECK_EVERY_MS, run };
  }

  /** Sends the images that the repository lacks. `sent` has the name and the snapshot of every image. */
  private async sendImages(
    snapshots: Snapshots,
    images: About['images'],
    job: Job,
  ): Promise<{ sent: [string, string][]; addedBytes: number }> {
    const { history, runtime } = this.parts;
    const sent: [string, string][] = [];
    let addedBytes = 0;
    for (const [id, name] of images) {
      const key = `${id === name ? (await runtime.images.find(name))?.id : id} ${name}`;
      if (!history.table.images().has(key)) {
        job.out.step(`Sending image ${sent.length + 1} of ${images.length}`);
        const snapshot = await snapshots.saveImage(name, job);
        history.table.setImages(history.table.images().set(key, snapshot.id));
        addedBytes += snapshot.addedBytes;
      }
      sent.push([name, String(history.table.images().get(key))]);
    }
    return { sent, addedBytes };
  }

  /** Forgets each image whose snapshot is gone, so that the next backup sends it again. */
  private forgetImagesOtherThan(snapshots: readonly Snapshot[]): void {
    const { history } = this.parts;
    history.table.setImages(
      [...history.table.images()].filter(([, image]) => snapshots.some(({ id }) => id === image)),
    );
  }

  private snapshots(): Snapshots {
    const destination = this.parts.history.destination();
    if (destination) return new Snapshots(this.parts, new Restic(this.parts, destination));
    throw new BerthError('This server has no repository for backups.', {
      advice: 'Give it one with',
      command: 'backup:setup <repository>',
    });
  }

  private task<T extends TaskResult>(
    task: BackupTask,
    job: Job,
    work: (snapshots: Snapshots, job: Job) => Promise<T>,
  ): Promise<T> {
    const ms = LIMITS.backups.runMs;
    const late = (): Error =>
      new BerthError(`It was stopped after ${describeDuration(ms)}.`, {
        advice: 'What was sent is not sent again.',
      });
    return this.withLock(job, () => {
      const snapshots = this.snapshots();
      return this.parts.history.record(task, job, () =>
        withDeadline({ ms, late, signal: job.signal }, (signal) => work(snapshots, { ...job, signal })),
      );
    });
  }

  private withLock<T>({ out, signal }: Job, work: () => Promise<T>): Promise<T> {
    if (this.locks.length('all') > 0) out.onStderr().step('Waiting for other work on the backups');
    return this.locks.take('all', work, signal);
  }
}
