import { unescape as decode } from 'node:querystring';
import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { listed } from '../../lib/text.ts';
import { type Config, changedKeys } from '../../model/config.ts';
import type { Database, Login } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { type Candidate, environmentOf, successor } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { OneOffs } from '../run/index.ts';
import { DatabaseTable } from './database-table.ts';
import { type Databases, ROTATION } from './databases.ts';
import { KINDS } from './kinds.ts';
import { addLogin, newPassword, retireOtherLogins, urlsOfApps } from './logins.ts';
import type { Servers } from './servers.ts';
import { isBerthsUser, relinked, urlsIn } from './urls.ts';

type Needs = Uses<'locks' | 'operations' | 'releases' | 'shutdown' | 'supervisor'> & {
  databases: Databases;
  servers: Servers;
  oneOffs: OneOffs;
};

interface Rotation {
  id: string;
  next: Login;
}

/** Gives a database a new password: add it, restart the apps with it, and only then retire the old one. */
export class Rotations {
  private readonly locks = new Locks<string>();

  constructor(private readonly parts: Needs) {
    parts.operations.define<Rotation>(ROTATION, (rotation, job) =>
      this.locks.take(rotation.id, () => this.finish(rotation, job)),
    );
  }

  /** Gives the database a new password, or finishes a rotation that is unfinished. */
  async rotate(database: Database, { force }: { force: boolean }, job: Job): Promise<void> {
    const { store, databases, operations, shutdown } = this.parts;
    const { id, kind, name } = database;
    const unfinished = operations.of<Rotation>(ROTATION).find(({ record }) => record.id === id);
    if (unfinished) return operations.attend(unfinished, job).finish(job);
    if (!force) this.requireNoOtherCopies(database);
    const { users } = KINDS[kind].logins;
    // An app whose URL was set by hand may use another user than the stored one, and that user has to keep its password.
    const inUse = urlsOfApps(database, store).find(({ user }) => users.includes(user))?.user ?? database.user;
    const next = { user: users.find((user) => user !== inUse) ?? inUse, password: newPassword() };
    const apps = store.table(DatabaseTable).appsThatReach(id);
    const title = `The change of the password of ${name}`;
    const operation = operations.begin({ kind: ROTATION, title, apps, record: { id, next } }, job);
    // Nothing depends on the new password until it has been added, so a failure before that ends the rotation.
    await databases
      .change(database, job, (now) => this.add(now, next, { ...job, signal: shutdown }))
      .catch((error) => {
        if (shutdown.aborted) operation.leave();
        else operation.end();
        throw error;
      });
    await operation.finish(job);
  }

  private async finish({ id, next }: Rotation, job: Job): Promise<void> {
    const { store, databases, locks, servers } = this.parts;
    const named = store.table(DatabaseTable).find(id);
    if (!named) return;
    const { kind, name } = named;
    await databases.change(named, job, (database) => this.add(database, next, job));
    const database = databases.asItIsNow(named);
    for (const app of writersOf(database, store))
      await locks
        .hold(app, job, (lock) => this.move(lock, database, job))
        .catch((error) => {
          if (!(error instanceof BerthError) || job.signal.aborted) throw error;
          throw new BerthError(`${app} did not restart with the new password. ${error.message}`, {
            advice: `Both passwords work for now. Mend or stop ${app}, and finish with`,
            command: `${kind}:rotate ${name}`,
          });
        });
    await databases.change(named, job, (now) => servers.whileUp(now, job.signal, retireOtherLogins));
    job.out.step('The old password no longer works');
  }

  private async add(database: Database, next: Login, job: Job): Promise<void> {
    const { store, servers } = this.parts;
    if (database.password === next.password) return;
    job.out.step(`Adding a second ${next.user === database.user ? 'password' : 'login'} to ${database.name}`);
    // Someone may have changed the password on the server, and in an app's URL to match.
    const writers = writersOf(database, store);
    const ofApps = urlsOfApps(database, store)
      .filter(({ app, user }) => writers.includes(app) && isBerthsUser(database, user))
      .map(({ user, password }) => ({ user, password: decode(password) }));
    await servers.whileUp(database, job.signal, async (client) => {
      const failures: unknown[] = [];
      for (const { user, password } of [database, ...ofApps]) {
        const added = await addLogin(client.as({ user, password }), next).catch(
          (error) => void failures.push(error),
        );
        if (added) return;
      }
      throw failures[0];
    });
    store.atomically(() => {
      store.table(DatabaseTable).retirePassword(database.password);
      store.table(DatabaseTable).update(database.id, next);
      storeLoginInGlobals(database, { ...database, ...next }, store);
    });
  }

  /** Only the URL changes. Config that was stored for later still waits, and no release command runs. */
  private async move(lock: AppLock, database: Database, job: Job): Promise<void> {
    const { store, oneOffs, releases, supervisor } = this.parts;
    const { app } = lock;
    const found = store.apps.find(app);
    if (!found) return;
    const moved = storeLogin(app, database, store, job);
    if (moved && !found.stopped) {
      job.out.step(`Restarting ${app}`);
      await releases.relaunch(lock, moved, { storedConfig: store.config.of(app) }, job);
    } else if (moved) storeRelease(moved, store);
    // The old containers use the old password for as long as they have requests.
    await unlessAborted(supervisor.settle(app), job.signal);
    if (moved && oneOffs.of(app).length > 0)
      job.out.warn(`The one-off containers of ${app} have the old password, and cannot connect again.`);
  }

  /** Berth changes only URLs, so the password in any other form would stop working. */
  private requireNoOtherCopies(database: Database): void {
    const { store } = this.parts;
    for (const app of writersOf(database, store)) {
      const config = environmentOf({ globals: store.config.globalsFor(app), config: store.config.of(app) });
      const urlKeys = urlsIn(config, database).map(([key]) => key);
      const keys = [...config.keys()].filter(
        (key) => !urlKeys.includes(key) && config.get(key)?.includes(database.password),
      );
      if (keys.length > 0)
        throw new BerthError(
          `${app} also has the password in ${listed(keys, 'and')}, which Berth cannot change.`,
          {
            advice: 'Have the app use its URL, or add --force and change that yourself at once afterwards.',
          },
        );
    }
  }
}

/** The apps that have a link with every right, their own or their previews', and those previews. No other app may get the password. */
export function writersOf({ id }: Database, store: Store): AppName[] {
  const databaseTable = store.table(DatabaseTable);
  const links = databaseTable.linksOf(id).filter(({ reader }) => !reader);
  const apps = links.flatMap(({ app, forPreviews }) => [
    app,
    ...(forPreviews ? store.apps.childrenOf(app) : []),
  ]);
  return [...new Set(apps)];
}

/** Puts the database's login into the app's stored config. Returns the release that has it too, unless the current one does. */
export function storeLogin(app: AppName, database: Database, store: Store, job: Job): Candidate | undefined {
  const follow = (config: Config): Config => relinked(config, database, database);
  store.config.replace(app, follow(store.config.of(app)));
  store.config.replaceForChildren(app, follow(store.config.forChildrenOf(app)));
  const current = store.releases.current(app);
  if (!current) return undefined;
  const changes = { config: follow(current.config), globals: follow(current.globals) };
  const keys = changedKeys(environmentOf(current), environmentOf(changes));
  return keys.length > 0
    ? successor(
        current,
        { ...changes, cause: { kind: 'password' }, reason: `new password of ${database.name}` },
        job,
      )
    : undefined;
}

/** Any app can read the global config, so only a URL that had the old password gets the new one. */
export function storeLoginInGlobals(before: Database, after: Database, store: Store): void {
  const loginFor = ({ password }: Login): Login | undefined =>
    password === before.password ? after : undefined;
  store.config.replace(undefined, relinked(store.config.of(undefined), before, after, loginFor));
}

/** For an app that has no container to replace. */
export function storeRelease(candidate: Candidate, store: Store): void {
  const { app } = candidate;
  store.atomically(() => {
    const { dynos = [], stopped } = store.apps.find(app) ?? {};
    const { number } = store.releases.add(candidate, Number(store.releases.current(app)?.port));
    store.apps.setCurrent(app, number);
    store.dynos.replace(
      app,
      dynos.map((dyno) => ({ ...dyno, release: number })),
    );
    if (stopped) store.apps.setStopped(app);
  });
}
