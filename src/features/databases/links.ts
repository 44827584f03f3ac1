import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { BerthError } from '../../lib/errors.ts';
import { checkConfig } from '../../model/config.ts';
import { type Database, databaseIn } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { Link } from './database-table.ts';
import { DatabaseTable } from './database-table.ts';
import type { Databases } from './databases.ts';
import { KINDS } from './kinds.ts';
import { newReader } from './logins.ts';
import type { Readers } from './readers.ts';
import type { Servers } from './servers.ts';
import { urlOf } from './urls.ts';

type Needs = Uses<'releases'> & { databases: Databases; readers: Readers; servers: Servers };

export interface LinkOrder extends Link {
  restart: boolean;
}

interface LinkOptions {
  key: string | undefined;
  query: string | undefined;
  isReadOnly: boolean;
}

type Edit = (config: Map<string, string>) => void;

/** A link is a way to the database, and its URL in the app's config. Each resolves to the release that it made, if any. */
export class DatabaseLinks {
  constructor(private readonly parts: Needs) {}

  /** If the app then fails to start, there is no link. */
  link(
    database: Database,
    order: LinkOrder,
    { key: wanted, query, isReadOnly }: LinkOptions,
    job: Job,
  ): Promise<Release | undefined> {
    const { kind, name } = database;
    const edit: Edit = (config) => {
      const isTaken = (key: string): boolean =>
        config.has(key) && databaseIn(config.get(key)) !== database.id;
      const key = wanted ?? (isTaken(KINDS[kind].configKey) ? spareKey(database.id) : KINDS[kind].configKey);
      if (isTaken(key))
        throw new BerthError(`${order.app} has ${key} already.`, {
          advice: 'Choose another name with --alias.',
        });
      job.out.step(`Setting ${key}`);
      if (!wanted && key !== KINDS[kind].configKey)
        job.out.warn(
          `${KINDS[kind].configKey} is taken. To make it this one: ${job.out.program} ${kind}:promote ${order.forPreviews ? '--previews ' : ''}${name} ${order.app}`,
        );
      config.set(key, this.urlOfLink(database, order, query));
    };
    return this.parts.apps.withLock(order.app, job, async (lock) => {
      const { config } = this.parts.store;
      const databases = this.parts.store.table(DatabaseTable);
      const before = databases.findLink(database.id, order);
      const values = (order.forPreviews ? config.forChildrenOf(order.app) : config.of(order.app)).values();
      if (before && isReadOnly !== (before.reader !== undefined))
        throw new BerthError(
          `Already linked: ${order.app} has ${name}, ${isReadOnly ? 'and can write' : 'read-only'}.`,
          {
            advice: 'To change that, first run',
            command: `${kind}:unlink ${order.forPreviews ? '--previews ' : ''}${name} ${order.app}`,
          },
        );
      // A link whose variable was unset gets it back.
      if (before && [...values].some((value) => databaseIn(value) === database.id))
        throw new BerthError(`Already linked: ${order.app} has ${name}.`, {
          advice: 'See its links with',
          command: `${kind}:links ${name}`,
        });
      if (database.stopped)
        job.out.warn(`${name} is stopped. Start it with: ${job.out.program} ${kind}:start ${name}`);
      const link = before ?? { ...order, reader: isReadOnly ? newReader() : undefined };
      try {
        await this.setLink(database, link, true, job);
        return await this.changeConfig(lock, order, edit, job);
      } catch (error) {
        if (!before) await this.setLink(database, link, false, job).catch(() => {});
        throw error;
      }
    });
  }

  /** The way closes last, since the old containers use it until the new ones serve. */
  unlink(database: Database, order: LinkOrder, job: Job): Promise<Release | undefined> {
    const edit: Edit = (config) => {
      for (const [key, value] of config)
        if (databaseIn(value) === database.id && config.delete(key)) job.out.step(`Unsetting ${key}`);
    };
    return this.parts.apps.withLock(order.app, job, async (lock) => {
      const link = this.requireLink(database, order);
      const release = await this.changeConfig(lock, order, edit, job).catch((error) => {
        throw error instanceof BerthError && !job.signal.aborted
          ? error.withNote(`${error.details.note} To unlink it all the same, add --no-restart.`)
          : error;
      });
      await this.setLink(database, link, false, job);
      return release;
    });
  }

  /** What had the usual key keeps another. */
  promote(database: Database, order: LinkOrder, job: Job): Promise<Release | undefined> {
    const { configKey } = KINDS[database.kind];
    const edit: Edit = (config) => {
      const before = config.get(configKey);
      if (databaseIn(before) === database.id)
        throw new BerthError(`${database.name} is the ${configKey} of ${order.app} already.`, {
          advice: 'See its config with',
          command: `config:show ${order.app}`,
        });
      config.set(
        configKey,
        [...config.values()].find((value) => databaseIn(value) === database.id) ??
          this.urlOfLink(database, order),
      );
      job.out.step(`Setting ${configKey}`);
      if (before === undefined || [...config.values()].includes(before)) return;
      const key = spareKey(databaseIn(before) ?? `former-${configKey.replace('_URL', '')}`);
      config.set(key, before);
      job.out.step(`What it was is now ${key}`);
    };
    return this.parts.apps.withLock(order.app, job, (lock) => {
      this.requireLink(database, order);
      return this.changeConfig(lock, order, edit, job);
    });
  }

  requireLink({ id, kind, name }: Database, wanted: Link): Link {
    const link = this.parts.store.table(DatabaseTable).findLink(id, wanted);
    if (link) return link;
    throw new BerthError(`Service ${name} is not linked to ${wanted.app}`, {
      advice: 'See its links with',
      command: `${kind}:links ${name}`,
    });
  }

  /** The database may have got a new password while this waited for the app's lock. */
  private urlOfLink(database: Database, link: Link, query?: string): string {
    const { reader } = this.requireLink(database, link);
    return urlOf({ ...this.parts.databases.asItIsNow(database), ...reader }, query);
  }

  private async setLink(named: Database, link: Link, isLinked: boolean, job: Job): Promise<void> {
    const { store, readers, servers } = this.parts;
    const database = store.table(DatabaseTable).find(named.id);
    if (!database) throw new BerthError(`${named.name} was destroyed in the meantime.`);
    store.table(DatabaseTable).setLink(database.id, link, isLinked);
    // If Docker cannot do it now, the background job will. That job also removes a login whose link is gone.
    await servers.connect(database).catch(() => {});
    if (!link.reader) return;
    await readers.admit(database, job).catch((error) => {
      if (isLinked) throw error;
    });
  }

  private async changeConfig(
    lock: AppLock,
    { app, forPreviews, restart }: LinkOrder,
    edit: Edit,
    job: Job,
  ): Promise<Release | undefined> {
    const { store, releases } = this.parts;
    if (!forPreviews) return releases.changeConfig(lock, edit, { restart }, job);
    const config = new Map(store.config.forChildrenOf(app));
    edit(config);
    checkConfig(config);
    store.config.replaceForChildren(app, config);
    return undefined;
  }
}

function spareKey(id: string): string {
  return `BERTH_${id.toUpperCase().replaceAll('-', '_')}_URL`;
}
