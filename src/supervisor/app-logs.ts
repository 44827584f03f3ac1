import { scoped } from '../lib/cancellation.ts';
import { dynoName } from '../model/dynos.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import type { Identity, LogOptions, Runtime } from '../runtime/runtime.ts';
import type { LogLine, PastKind, PastLogTable } from '../store/past-logs.ts';

type Source = Identity & { id: string };
type Lines = AsyncIterable<LogLine> | Iterable<LogLine>;

export interface LogQuery {
  app: AppName;
  /** For each dyno. */
  count: number;
  /** A process type or a dyno's name. */
  only: string | undefined;
}

/** The output of an app's containers, standard error included. A dyno's log goes on from one release to the next. */
export class AppLogs {
  constructor(
    private readonly runtime: Pick<Runtime, 'events' | 'list' | 'logs'>,
    private readonly past: PastLogTable,
  ) {}

  /** Call it before a container is removed. Resolves to the lines that were kept. */
  async keep(source: Source, kind: PastKind): Promise<LogLine[]> {
    const { pastLines, pastLineLength } = LIMITS.logs;
    const lines: LogLine[] = [];
    if (source.type === 'run') return lines;
    for await (const line of this.linesOf(source, {
      tail: pastLines,
      signal: AbortSignal.timeout(LIMITS.engineCallMs),
    }))
      lines.push({ ...line, text: line.text.slice(0, pastLineLength) });
    if (lines.length > 0 || kind === 'failed')
      this.past.add(source.app, kind, { containerId: source.id, type: source.type, lines });
    return lines;
  }

  /** Undefined if no container of a deploy has failed. */
  failed(app: AppName): LogLine[] | undefined {
    return this.past.of(app, 'failed').at(-1)?.lines;
  }

  /** Prints what there is, in order of time, and with `follow` whatever comes until `signal` aborts. */
  read(
    query: LogQuery,
    follow: boolean,
    print: (line: LogLine) => Promise<void>,
    parent: AbortSignal,
  ): Promise<void> {
    return scoped([parent], async (scope) => {
      const { signal } = scope;
      const isWanted = (source: Identity): boolean =>
        source.app === query.app &&
        source.type !== 'run' &&
        [undefined, source.type, dynoName(source)].includes(query.only);
      // Subscribed first, so that no container can start unseen.
      const events = follow ? await this.runtime.events(signal) : undefined;
      const began = new Date().toISOString().replace('Z', '000000Z');
      const sources = (await this.runtime.list(query.app)).filter(isWanted);
      const printedTo = new Map<string, string>();
      for await (const line of inOrder(await this.history(query, sources, printedTo, signal)))
        await print(line);
      if (!events) return;

      const following = new Map<string, Promise<void>>();
      const followFrom = async (source: Source, fallback: string): Promise<void> => {
        const since = printedTo.get(source.id) ?? fallback;
        for await (const line of this.linesOf(source, { tail: 'all', follow: true, since, signal })) {
          if (line.time <= since) continue;
          printedTo.set(source.id, line.time);
          await print(line);
        }
      };
      // A container that is started again is followed again, once its last run has been read.
      const add = (source: Source): void => {
        const next = (following.get(source.id) ?? Promise.resolve())
          .then(() => followFrom(source, began))
          .catch(() => {});
        following.set(source.id, next);
      };
      for (const source of sources.filter(({ running }) => running)) add(source);
      try {
        for await (const event of events) {
          if (event.kind === 'started' && isWanted(event)) add(event);
          if (event.kind === 'removed')
            void following
              .get(event.id)
              ?.then(() => following.delete(event.id) && printedTo.delete(event.id));
        }
      } catch {
        // The engine went away, which the caller is told by this returning.
      }
      parent.throwIfAborted();
    });
  }

  /** One list for each dyno: its newest container's lines, and before them earlier ones' if those are too few. */
  private async history(
    query: LogQuery,
    sources: Source[],
    printedTo: Map<string, string>,
    signal: AbortSignal,
  ): Promise<Lines[]> {
    const { app, count, only } = query;
    const isThere = (id: string): boolean => sources.some((source) => source.id === id);
    const kept = this.past
      .of(app, 'ended')
      .filter(({ containerId }) => !isThere(containerId))
      .flatMap(({ type, lines }) => lines.filter(({ dyno }) => [undefined, type, dyno].includes(only)));
    const noting = async function* (source: Source, lines: AsyncIterable<LogLine>): AsyncGenerator<LogLine> {
      for await (const line of lines) {
        printedTo.set(source.id, line.time);
        yield line;
      }
    };
    const read = (source: Source): Lines => noting(source, this.linesOf(source, { tail: count, signal }));
    // A long tail is streamed, and nobody minds a few lines more in it.
    if (count > LIMITS.logs.sortedLines) return [byTime(kept), ...sources.map(read)];
    const byDyno = new Map<string, LogLine[]>();
    const collect = (line: LogLine): unknown =>
      byDyno.get(line.dyno)?.push(line) ?? byDyno.set(line.dyno, [line]);
    for (const line of kept) collect(line);
    for (const source of sources) for await (const line of read(source)) collect(line);
    return [...byDyno.values()].map((lines) => byTime(lines).slice(Math.max(0, lines.length - count)));
  }

  private async *linesOf(source: Source, options: Omit<LogOptions, 'timestamps'>): AsyncGenerator<LogLine> {
    let time = '';
    for await (const line of this.runtime.logs(source.id, { ...options, timestamps: true })) {
      const [stamped = '', stamp] = /^(\d{4}-\S+Z) /.exec(line) ?? [];
      time = stamp ?? time;
      yield { time, dyno: dynoName(source), text: line.slice(stamped.length) };
    }
  }
}

function byTime(lines: LogLine[]): LogLine[] {
  return lines.sort((a, b) => Number(a.time > b.time) - Number(a.time < b.time));
}

/** Merges lists that are each in order of time. */
async function* inOrder(lists: readonly Lines[]): AsyncGenerator<LogLine> {
  const readers = lists.map((list) =>
    Symbol.asyncIterator in list ? list[Symbol.asyncIterator]() : list[Symbol.iterator](),
  );
  const heads: (LogLine | undefined)[] = await Promise.all(
    readers.map(async (reader) => (await reader.next()).value),
  );
  for (;;) {
    const [first] = byTime(heads.filter((head) => head !== undefined));
    if (!first) return;
    yield first;
    const at = heads.indexOf(first);
    heads[at] = (await readers[at]?.next())?.value;
  }
}
