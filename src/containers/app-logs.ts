import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { removeTree } from '../host/scratch.ts';
import { bytesIn, KIB, millisecondsIn } from '../lib/amounts.ts';
import { onAbort, sleep, withDeadline } from '../lib/cancellation.ts';
import { dynoName } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import { byTime, type LogLine, logTime, writtenLine } from '../model/log-lines.ts';
import type { AppName } from '../model/names.ts';
import type { Identity, LogOptions, Runtime } from '../runtime/runtime.ts';
import { LogFile, type Retention } from '../store/log-file.ts';
import type { Store } from '../store/store.ts';
import { LOGS } from './settings.ts';

const BATCH = { ms: 50, lines: 1000, length: 200 * KIB };
const RETRY_MS = 5000;
const POLL_MS = 10;

type Source = Identity & { id: string };

export interface AppLogsParts {
  dir: DataDir;
  store: Pick<Store, 'logFolders' | 'pastLogs' | 'settings'>;
  runtime: Pick<Runtime, 'logs'>;
  shutdown: AbortSignal;
}

/** One container's output on its way into its app's log. */
interface Copy {
  source: Source;
  file: LogFile;
  /** Read and not yet written, with the time of the last line. */
  batch: { text: string; lines: number; time: string };
  timer?: NodeJS.Timeout | undefined;
  /** The container may have been started again while its last run was read. */
  isWantedAgain: boolean;
}

/**
 * Copies containers' output, standard error included, into one log for each app. Docker's own files are the buffer, so an app
 * never waits for Berth, and what it prints while the daemon is down is copied afterwards.
 */
export class AppLogs {
  /** By folder. */
  private readonly files = new Map<string, LogFile>();
  /** By container. */
  private readonly copies = new Map<string, Copy>();

  constructor(private readonly parts: AppLogsParts) {
    onAbort(parts.shutdown, () => {
      for (const copy of this.copies.values()) this.tryToWrite(copy);
    });
  }

  /** Undefined if there is no such app. */
  fileOf(app: AppName): LogFile | undefined {
    const { dir, store } = this.parts;
    const folder = store.logFolders.of(app);
    if (!folder || this.files.has(folder)) return folder ? this.files.get(folder) : undefined;
    const file = new LogFile(join(dir.logs, folder), () => this.retentionOf(store.logFolders.appOf(folder)));
    const older = byTime(store.pastLogs.of(app, 'ended').flat());
    if (older.length > 0) {
      file.append(older.map(writtenLine).join(''));
      store.pastLogs.remove(app, 'ended');
    }
    this.files.set(folder, file);
    return file;
  }

  /** Goes on until the container ends. It may be called at any time, and copies no line twice. */
  copy(source: Source): void {
    const known = this.copies.get(source.id);
    if (known) known.isWantedAgain = true;
    // The supervisor's next look tries again, and `tidy` reports a disk that takes nothing.
    else this.run(source).catch(() => {});
  }

  /** Resolves once all that the container has printed so far is in the log, or after `ms`. Call it before removing one. */
  async catchUp(source: Source, ms: number = LIMITS.logs.catchUpMs): Promise<void> {
    await withDeadline({ ms, late: () => new Error('late'), signal: this.parts.shutdown }, async (signal) => {
      let last = '';
      for await (const { time } of this.linesOf(source, { tail: 1, signal })) last = time;
      const isBehind = (): boolean => last > (this.fileOf(source.app)?.marks.copiedTo[source.id] ?? '');
      if (last && isBehind()) this.copy(source);
      for (let copy = this.copies.get(source.id); copy && isBehind(); copy = this.copies.get(source.id)) {
        this.tryToWrite(copy);
        if (isBehind()) await sleep(POLL_MS, signal);
      }
    }).catch(() => {});
  }

  /** A container that never went live is not in the app's log. Resolves to the lines that are kept of it. */
  async keepFailed(source: Source): Promise<LogLine[]> {
    const { failedLines: tail, failedLineLength } = LIMITS.logs;
    const lines: LogLine[] = [];
    for await (const line of this.linesOf(source, { tail, signal: AbortSignal.timeout(LIMITS.engineCallMs) }))
      lines.push({ ...line, text: line.text.slice(0, failedLineLength) });
    this.parts.store.pastLogs.setFailed(source.app, source, lines);
    return lines;
  }

  /** Undefined if no container of a deploy has failed. */
  failed(app: AppName): LogLine[] | undefined {
    return this.parts.store.pastLogs.of(app, 'failed').at(-1);
  }

  forgetAllBut(containerIds: ReadonlySet<string>): void {
    for (const { marks } of this.files.values())
      for (const id of Object.keys(marks.copiedTo))
        if (!containerIds.has(id) && !this.copies.has(id)) delete marks.copiedTo[id];
  }

  /** Drops the lines that are past their app's limits, and the logs of apps that are gone. */
  async tidy(): Promise<void> {
    const { dir, store } = this.parts;
    const folders = await readdir(dir.logs).catch(() => []);
    const wanted = store.logFolders.all();
    for (const { app } of wanted) this.fileOf(app)?.prune();
    for (const folder of new Set([...folders, ...this.files.keys()])) {
      if (wanted.some((each) => each.folder === folder)) continue;
      this.files.delete(folder);
      await removeTree(join(dir.logs, folder));
    }
    for (const copy of this.copies.values()) this.write(copy);
  }

  private async run(source: Source): Promise<void> {
    const file = this.fileOf(source.app);
    if (!file) return;
    const copy: Copy = { source, file, batch: { text: '', lines: 0, time: '' }, isWantedAgain: true };
    this.copies.set(source.id, copy);
    try {
      while (copy.isWantedAgain) {
        copy.isWantedAgain = false;
        await this.follow(copy);
      }
    } finally {
      clearTimeout(copy.timer);
      this.copies.delete(source.id);
    }
  }

  private async follow(copy: Copy): Promise<void> {
    const { source, file, batch } = copy;
    const { shutdown: signal } = this.parts;
    const since = file.marks.copiedTo[source.id];
    let lastBatchAt = performance.now();
    for await (const line of this.linesOf(source, { tail: 'all', follow: true, since, signal })) {
      if (since && line.time <= since) continue;
      batch.text += writtenLine(line);
      batch.lines += 1;
      if (line.time > batch.time) batch.time = line.time;
      copy.timer ??= setTimeout(() => this.tryToWrite(copy), BATCH.ms);
      if (batch.lines < BATCH.lines && batch.text.length < BATCH.length) continue;
      while (!this.tryToWrite(copy)) await sleep(RETRY_MS, signal);
      // An app that prints without pause must leave the daemon time for requests.
      const earlyMs = lastBatchAt + (1000 * BATCH.lines) / LIMITS.logs.linesASecond - performance.now();
      if (earlyMs > 0) await sleep(earlyMs, signal);
      lastBatchAt = performance.now();
    }
    while (!this.tryToWrite(copy)) await sleep(RETRY_MS, signal);
  }

  private tryToWrite(copy: Copy): boolean {
    try {
      this.write(copy);
      return true;
    } catch {
      return false;
    }
  }

  private write(copy: Copy): void {
    const { source, file, batch } = copy;
    clearTimeout(copy.timer);
    copy.timer = undefined;
    if (batch.lines === 0) return;
    file.append(batch.text);
    file.marks.copiedTo[source.id] = batch.time;
    Object.assign(batch, { text: '', lines: 0 });
    file.saveMarks();
  }

  private retentionOf(app: AppName | undefined): Retention {
    const { settings } = this.parts.store;
    return {
      bytes: Number(bytesIn(settings.computed(app, LOGS.keepSize))),
      ms: Number(millisecondsIn(settings.computed(app, LOGS.keepFor))),
    };
  }

  private async *linesOf(source: Source, options: Omit<LogOptions, 'timestamps'>): AsyncGenerator<LogLine> {
    const dyno = dynoName(source);
    let time = logTime(Date.now());
    for await (const line of this.parts.runtime.logs(source.id, { ...options, timestamps: true })) {
      const [stamped = '', stamp] = /^(\d{4}-\S+Z) /.exec(line) ?? [];
      time = stamp ?? time;
      yield { time, dyno, text: line.slice(stamped.length) };
    }
  }
}
