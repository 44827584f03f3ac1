import { messageOf } from '../../lib/errors.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Store } from '../../store/store.ts';
import type { Client } from './client.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import { admitReaders, readersOf } from './logins.ts';
import type { Servers } from './servers.ts';

type Needs = { store: Store; databases: Databases; servers: Servers };

/** Keeps the logins of read-only links in line with the links, which go and come back with their apps. */
export class Readers {
  /** By database, the server and the logins that were last brought in line. */
  private readonly admitted = new Map<string, string>();

  constructor(private readonly parts: Needs) {}

  /** Waits for the database if it is busy, and starts it for a moment if it is stopped. */
  admit(database: Database, job: Job): Promise<void> {
    const { databases, servers } = this.parts;
    return databases.change(database, job, (now) =>
      servers.whileUp(now, job.signal, (client) => this.send(now, client)),
    );
  }

  /** For apps that have just come back, so that they can log in when they start. */
  async admitThoseOf(apps: readonly AppName[], job: Job): Promise<void> {
    const reached = new Map(apps.flatMap((app) => this.databasesOf(app)).map((each) => [each.id, each]));
    for (const database of reached.values())
      await this.admit(database, job).catch((error) => {
        job.signal.throwIfAborted();
        job.out.warn(`Read-only links cannot log in to ${database.name} until it works. ${messageOf(error)}`);
      });
  }

  /** The caller holds the database's lock. A server that is still starting is left for the next call. */
  async keepInLine(database: Database): Promise<void> {
    if (this.admitted.get(database.id) === this.wantedIn(database)) return;
    const client = await this.parts.servers.running(database, AbortSignal.timeout(LIMITS.healthMs));
    if (client) await this.send(database, client).catch(() => {});
  }

  /** The app's new code may have given everyone a right to write, which `keepInLine` then takes from readers. */
  recheckAfterDeploy(app: AppName): void {
    for (const { id } of this.databasesOf(app)) this.admitted.delete(id);
  }

  private async send(database: Database, client: Client): Promise<void> {
    const wanted = this.wantedIn(database);
    // An attempt that fails may have done a part of its work.
    this.admitted.delete(database.id);
    await admitReaders(client, readersOf(database, this.parts.store));
    this.admitted.set(database.id, wanted);
  }

  private wantedIn(database: Database): string {
    return [database.generation, ...readersOf(database, this.parts.store).map(({ user }) => user)].join();
  }

  /** The app's databases that have a read-only link. */
  private databasesOf(app: AppName): Database[] {
    const { store } = this.parts;
    const databaseTable = store.table(DatabaseTable);
    return databaseTable.reachedBy(app).filter((database) => readersOf(database, store).length > 0);
  }
}
