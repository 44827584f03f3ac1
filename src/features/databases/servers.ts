import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { sleep, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { type Database, type Generation, hostOf } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Container, LogOptions, Runtime } from '../../runtime/runtime.ts';
import { Client, variablesOf } from './client.ts';
import { DatabaseTable } from './database-table.ts';
import type { DatabaseImages } from './images.ts';
import { KINDS } from './kinds.ts';

const PROBE_PAUSE_MS = { least: 100, most: 1000 };

export const OUT_OF_MEMORY = 'is down, since it ran out of memory.';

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

  directoryOf({ id, generation, directory }: Generation): string {
    return directory ?? join(this.parts.dir.databases, `${id}.${generation}`);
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

  /** Starts it if need be, and resolves once it takes connections. */
  async open(database: Database, parent: AbortSignal): Promise<Client> {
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
      for (;;) {
        const began = Date.now();
        const isReady = await this.clientOf(database, id, signal)
          .run(KINDS[kind].probe)
          .then(
            () => true,
            () => false,
          );
        if (isReady) return this.clientOf(database, id, parent);
        const state = await this.parts.engine.state(id);
        if (state?.running) {
          await sleep(pauseAfter(Date.now() - began), signal);
          continue;
        }
        if (!state || hasStartedAgain || state.exitCode !== KINDS[kind].startsAgainAfter)
          throw await this.ended(database, id, state?.outOfMemory === true, signal);
        hasStartedAgain = true;
        await this.run(database);
      }
    });
  }

  /** One that is stopped is started for `work`, where no app can reach it. */
  async whileUp<T>(
    database: Database,
    signal: AbortSignal,
    work: (client: Client) => Promise<T>,
  ): Promise<T> {
    try {
      return await work(await this.open(database, signal));
    } finally {
      if (database.stopped && !this.isClosed(database)) await this.halt(database);
    }
  }

  /** Undefined unless its container runs. */
  async running(database: Database, signal: AbortSignal): Promise<Client | undefined> {
    const found = await this.find(database);
    return found?.running ? this.clientOf(database, found.id, signal) : undefined;
  }

  /** With `renews`, its next start gets a new container, made as this version of Berth makes them. */
  halt(database: Database, { renews = false } = {}): Promise<void> {
    const { engine } = this.parts;
    const { beforeStop } = KINDS[database.kind];
    return this.locks.take(database.id, async () => {
      const found = await this.find(database);
      if (!found) return;
      // A server that cannot save them has to stop all the same.
      if (found.running && beforeStop)
        await this.clientOf(database, found.id, AbortSignal.timeout(LIMITS.healthMs))
          .run(beforeStop)
          .catch(() => {});
      await engine.stop(found.id, LIMITS.databases.stopMs);
      if (renews) await engine.remove(found.id);
    });
  }

  /** Stops it, which ends every connection. Until `reopen`, it starts where no app, tunnel or client can reach it. */
  close(database: Database): Promise<void> {
    this.closed.add(database.generation);
    return this.halt(database);
  }

  reopen({ generation }: Generation): void {
    this.closed.delete(generation);
  }

  isClosed({ generation }: Generation): boolean {
    return this.closed.has(generation);
  }

  /** Deletes a leftover's container, and its files unless they have gone to the trash. */
  discard({ id, generation }: Generation): Promise<void> {
    const { dir, store, runtime, engine } = this.parts;
    const leftover = { id, generation };
    return this.locks.take(id, async () => {
      const found = await this.find(leftover);
      if (found) await engine.remove(found.id);
      const argv = ['rm', '-rf', '--', basename(this.directoryOf(leftover))];
      if (existsSync(this.directoryOf(leftover)))
        await runtime.tools.run(
          { argv, directory: dir.databases, isWritable: true },
          AbortSignal.timeout(LIMITS.databases.startMs),
        );
      if ((await engine.list(id as AppName)).length === 0) await engine.removeNetwork(id as AppName);
      store.table(DatabaseTable).setLeftover(leftover, false);
    });
  }

  async *logs(generation: Generation, options: LogOptions): AsyncGenerator<string> {
    const found = await this.find(generation);
    if (found) yield* this.parts.engine.logs(found.id, options);
  }

  /** Undefined if Berth can use the apps' database. Otherwise the rest of a sentence that begins with its name. */
  async problemOf(database: Database, parent?: AbortSignal): Promise<string | undefined> {
    const container = await this.find(database);
    if (!container?.running) {
      const state = container && (await this.parts.engine.state(container.id));
      return state?.outOfMemory ? OUT_OF_MEMORY : 'is down.';
    }
    const { probe, health } = KINDS[database.kind];
    const ms = LIMITS.healthMs;
    const late = (): Error => new BerthError(`It did not answer within ${describeDuration(ms)}.`);
    return withDeadline({ ms, late, signal: parent }, (signal) =>
      this.clientOf(database, container.id, signal).run(`{ ${probe}; } >&2 || exit\n${health}`),
    ).then(
      () => undefined,
      (error) => `runs, but refuses connections: ${messageOf(error).split('\n').at(-1)}`,
    );
  }

  private clientOf(database: Database, containerId: string, signal: AbortSignal): Client {
    return new Client(this.parts.engine.terminals, database, containerId, signal);
  }

  /** It goes onto each app's own network, so two apps that share it get no direct way to each other. */
  private joinApps(database: Database, containerId: string): Promise<void> {
    const { store, runtime } = this.parts;
    const stored = store.table(DatabaseTable).find(database.id);
    const isLive =
      stored?.generation === database.generation && !stored.stopped && !this.closed.has(database.generation);
    return runtime.appNetworks.admitOnlyTo(
      containerId,
      isLive ? store.table(DatabaseTable).appsThatReach(database.id) : [],
      hostOf(database),
      // Containers serve on under an app's former name for a while. That network is removed with the last of them.
      (app) => isLive && !store.apps.find(app),
    );
  }

  /** A container that an earlier Berth made may lack a variable without which the server no longer starts. */
  private async hasTodaysEnv(database: Database, containerId: string): Promise<boolean> {
    const actual = (await this.parts.engine.state(containerId))?.env ?? [];
    return startVariablesOf(database).every(([name, value]) => actual.includes(`${name}=${value}`));
  }

  private async create(database: Database): Promise<string> {
    const { images } = this.parts.engine;
    if (!(await images.find(database.image))) await this.parts.images.fetchAgain(database);
    const { entrypoint = [], command = [] } = (await images.find(database.image)) ?? {};
    const { start, dataPath } = KINDS[database.kind];
    return this.parts.engine.create({
      app: database.id as AppName,
      rollout: database.generation,
      type: 'database',
      index: 1,
      imageId: database.image,
      env: new Map(startVariablesOf(database)),
      argv: ['sh', '-c', start, 'sh', ...entrypoint, ...command],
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
    { kind, name }: Database,
    id: string,
    isOutOfMemory: boolean,
    signal: AbortSignal,
  ): Promise<BerthError> {
    const lines = [];
    for await (const line of this.parts.engine.logs(id, { tail: 8, signal })) lines.push(`  ${line}`);
    const what = `${name} ${isOutOfMemory ? 'ran out of memory' : 'ended'} as it started`;
    return new BerthError(
      lines.length > 0 ? [`${what}:`, ...lines].join('\n') : `${what}.`,
      isOutOfMemory
        ? { advice: 'Give it more with', command: `${kind}:set ${name} memory <size>` }
        : { advice: 'Mend what it names, and try again.' },
    );
  }
}

/** A probe starts processes, so on a busy machine quick ones would take the processor from the server itself. */
function pauseAfter(probeMs: number): number {
  return Math.min(Math.max(2 * probeMs, PROBE_PAUSE_MS.least), PROBE_PAUSE_MS.most);
}

function startVariablesOf(database: Database): [string, string][] {
  return variablesOf(database).filter(([, value]) => value !== '');
}
