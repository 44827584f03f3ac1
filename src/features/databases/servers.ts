import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { Uses } from '../../commands/command.ts';
import { countStreamed } from '../../host/garbage.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { scoped, sleep, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { type Database, type Generation, hostOf } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Container, LogOptions, Runtime } from '../../runtime/runtime.ts';
import type { DatabaseImages } from './images.ts';
import { KINDS } from './kinds.ts';

const PROBE_MS = 200;
const COMPLAINT_SHOWN = 1000;

type Needs = Uses<'dir' | 'runtime'> & {
  /** The same engine under labels of its own, so that the apps' supervisor sees none of these. */
  engine: Runtime;
  images: DatabaseImages;
};

/** The containers and files of databases. */
export class Servers {
  private readonly locks = new Locks<string>();
  /** Generations that no app may reach for now. Not stored, so that a killed daemon leaves none so. */
  private readonly closed = new Set<string>();

  constructor(private readonly parts: Needs) {}

  directoryOf({ id, generation }: Generation): string {
    return join(this.parts.dir.databases, `${id}.${generation}`);
  }

  async makeDirectory(generation: Generation): Promise<string> {
    await mkdir(this.directoryOf(generation));
    return this.directoryOf(generation);
  }

  async find({ id, generation }: Generation): Promise<Container | undefined> {
    return (await this.parts.engine.list(id as AppName)).find(({ rollout }) => rollout === generation);
  }

  /** Starts it if need be, and resolves to its container's id. */
  run(database: Database): Promise<string> {
    const { engine } = this.parts;
    return this.locks.take(database.id, async () => {
      // The server would start afresh, and pass for the one that had the data.
      if (!existsSync(this.directoryOf(database)))
        throw new BerthError(
          `The files of ${database.name} are missing from ${this.directoryOf(database)}.`,
          {
            advice: 'Put them back, or choose a dump to restore from',
            command: `${database.kind}:backups ${database.name}`,
          },
        );
      const start = async (id: string): Promise<string> => {
        await this.joinApps(database, id);
        await engine.start(id);
        return id;
      };
      const found = await this.find(database);
      if (found?.running) return start(found.id);
      if (found && (await this.hasTodaysEnv(database, found.id))) {
        // The same container keeps the log of a crash. It cannot start if one of its networks is gone.
        const again = await start(found.id).catch(() => undefined);
        if (again) return again;
      }
      if (found) await engine.remove(found.id);
      return start(await this.create(database));
    });
  }

  /** Brings its networks in line with its links. */
  connect(database: Database): Promise<void> {
    return this.locks.take(database.id, async () => {
      const found = await this.find(database);
      if (found?.running) await this.joinApps(database, found.id);
    });
  }

  /** Resolves to its container's id once it takes connections. */
  async ready(database: Database, parent: AbortSignal): Promise<string> {
    const { kind, name } = database;
    const id = await this.run(database);
    const ms = LIMITS.databases.startMs;
    const late = (): Error =>
      new BerthError(`${name} took no connection within ${describeDuration(ms)}.`, {
        advice: 'See why with',
        command: `${kind}:logs ${name}`,
      });
    return withDeadline({ ms, late, signal: parent }, async (signal) => {
      let hasStartedAgain = false;
      for (; ; await sleep(PROBE_MS, signal)) {
        if (
          await this.text(id, KINDS[kind].probe, signal).then(
            () => true,
            () => false,
          )
        )
          return id;
        const state = await this.parts.engine.state(id);
        if (state?.running) continue;
        if (!state || hasStartedAgain || state.exitCode !== KINDS[kind].startsAgainAfter)
          throw await this.ended(database, id, state?.outOfMemory === true, signal);
        hasStartedAgain = true;
        await this.run(database);
      }
    });
  }

  /** With `renews`, its next start gets a new container, made as this version of Berth makes them. */
  halt(generation: Generation, { renews = false } = {}): Promise<void> {
    return this.locks.take(generation.id, async () => {
      const found = await this.find(generation);
      if (found) await this.parts.engine.stop(found.id, LIMITS.databases.stopMs);
      if (found && renews) await this.parts.engine.remove(found.id);
    });
  }

  /** It is stopped first, which ends the connections that apps have. Whoever needs it starts it again. */
  async closedToApps(database: Database, work: () => Promise<void>): Promise<void> {
    this.closed.add(database.generation);
    try {
      await this.halt(database);
      await work();
    } finally {
      this.closed.delete(database.generation);
    }
  }

  /** Deletes its container and its files. */
  discard(generation: Generation): Promise<void> {
    const { dir, store, runtime, engine } = this.parts;
    return this.locks.take(generation.id, async () => {
      const found = await this.find(generation);
      if (found) await engine.remove(found.id);
      const argv = ['rm', '-rf', '--', basename(this.directoryOf(generation))];
      await runtime.tools.run(
        { argv, directory: dir.databases, isWritable: true },
        AbortSignal.timeout(LIMITS.databases.startMs),
      );
      if ((await engine.list(generation.id as AppName)).length === 0)
        await engine.removeNetwork(generation.id as AppName);
      store.databases.setLeftover(generation, false);
    });
  }

  async *logs(generation: Generation, options: LogOptions): AsyncGenerator<string> {
    const found = await this.find(generation);
    if (found) yield* this.parts.engine.logs(found.id, options);
  }

  /** Hands each piece of the script's output to `take`. Rejects with its complaint if it fails. */
  exec(
    id: string,
    script: string,
    { input, take }: { input?: Readable; take?(data: Buffer): Promise<unknown> | undefined },
    parent: AbortSignal,
  ): Promise<void> {
    return scoped([parent], async ({ signal }) => {
      const attached = await this.parts.engine.terminals.exec(
        id,
        { argv: ['sh', '-c', script], tty: false, env: new Map() },
        signal,
      );
      pipeline(input ?? Readable.from([]), attached.stdin).catch(() => {});
      let complaint = '';
      for await (const { stream, data } of attached.output) {
        if (stream === 'stderr') complaint = (complaint + data).slice(-COMPLAINT_SHOWN);
        else await take?.(data);
        countStreamed(data);
      }
      signal.throwIfAborted();
      const exitCode = await attached.exitCode();
      if (exitCode !== 0)
        throw new BerthError(complaint.trim() || `The database's client exited with code ${exitCode}.`);
    });
  }

  /** What its users have made beside the one database that dumps hold. */
  async otherDatabases({ kind }: Database, id: string, signal: AbortSignal): Promise<string[]> {
    const { others } = KINDS[kind];
    return others ? (await this.text(id, others, signal)).split('\n').filter(Boolean) : [];
  }

  /** Those, and the extras of its kind. */
  async leftOutOfDumps(database: Database, id: string, signal: AbortSignal): Promise<string[]> {
    const names = await this.otherDatabases(database, id, signal);
    for (const { what, read } of KINDS[database.kind].extras ?? [])
      if (await this.text(id, `{ ${read}; } | head -c 1`, signal)) names.push(what);
    return names;
  }

  /** Undefined if an app could log in. Otherwise the rest of a sentence that begins with its name. */
  async problemOf(database: Database, parent?: AbortSignal): Promise<string | undefined> {
    const container = await this.find(database);
    if (!container?.running) return 'is down.';
    const { probe, connect, login = connect } = KINDS[database.kind];
    const ms = LIMITS.healthMs;
    const late = (): Error => new BerthError(`It did not answer within ${describeDuration(ms)}.`);
    return withDeadline({ ms, late, signal: parent }, (signal) =>
      this.text(container.id, `{ ${probe}; } >&2 && { ${login}; }`, signal),
    ).then(
      () => undefined,
      (error) => `runs, but refuses connections: ${messageOf(error).split('\n').at(-1)}`,
    );
  }

  private async text(id: string, script: string, signal: AbortSignal): Promise<string> {
    let text = '';
    const take = (data: Buffer): undefined => {
      text = (text + data).slice(0, COMPLAINT_SHOWN);
    };
    await this.exec(id, script, { take }, signal);
    return text;
  }

  /** It goes onto each app's own network, so two apps that share it get no direct way to each other. */
  private joinApps(database: Database, containerId: string): Promise<void> {
    const { store, runtime } = this.parts;
    const stored = store.databases.find(database.id);
    const isLive =
      stored?.generation === database.generation && !stored.stopped && !this.closed.has(database.generation);
    return runtime.appNetworks.admitOnlyTo(
      containerId,
      isLive ? store.databases.appsThatReach(database.id) : [],
      hostOf(database),
      // Containers serve on under an app's former name for a while. That network is removed with the last of them.
      (app) => isLive && !store.apps.find(app),
    );
  }

  /** A container that an earlier Berth made may lack a variable without which the server no longer starts. */
  private async hasTodaysEnv(database: Database, containerId: string): Promise<boolean> {
    const actual = (await this.parts.engine.state(containerId))?.env ?? [];
    const wanted = Object.entries(KINDS[database.kind].env(database));
    return wanted.every(([name, value]) => actual.includes(`${name}=${value}`));
  }

  private async create(database: Database): Promise<string> {
    const { images } = this.parts.engine;
    if (!(await images.find(database.image))) await this.parts.images.fetchAgain(database);
    const { entrypoint = [], command = [] } = (await images.find(database.image)) ?? {};
    const { env, start, dataPath } = KINDS[database.kind];
    return this.parts.engine.create({
      app: database.id as AppName,
      rollout: database.generation,
      type: 'database',
      index: 1,
      imageId: database.image,
      env: new Map(Object.entries(env(database))),
      ...(start && { argv: ['sh', '-c', start, 'sh', ...entrypoint, ...command] }),
      mounts: [{ source: this.directoryOf(database), target: dataPath, readOnly: false }],
      group: undefined,
      limits: {
        memoryBytes: database.memoryBytes ?? undefined,
        sharedMemoryBytes: database.sharedMemoryBytes,
      },
      logSize: '10m',
    });
  }

  private async ended(
    { name }: Database,
    id: string,
    isOutOfMemory: boolean,
    signal: AbortSignal,
  ): Promise<BerthError> {
    const lines = [];
    for await (const line of this.parts.engine.logs(id, { tail: 8, signal })) lines.push(`  ${line}`);
    return new BerthError(
      [`${name} ${isOutOfMemory ? 'ran out of memory' : 'ended'} as it started:`, ...lines].join('\n'),
      { advice: 'Mend what it names, and try again.' },
    );
  }
}
