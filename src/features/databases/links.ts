import type { Uses } from '../../commands/command.ts';
import type { AppLock } from '../../deploy/app-locks.ts';
import { BerthError } from '../../lib/errors.ts';
import { type Config, checkConfig } from '../../model/config.ts';
import { type Database, databaseIn, hostOf } from '../../model/databases.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { Link } from '../../store/databases.ts';
import { schemaOf } from './definition.ts';
import { KINDS } from './kinds.ts';
import type { Servers } from './servers.ts';

type Needs = Uses<'releases'> & { servers: Servers };

export interface LinkOrder extends Link {
  restart: boolean;
}

type Edit = (config: Map<string, string>) => void;

/** A link is a way to the database, and its URL in the app's config. Each resolves to the release that it made, if any. */
export class DatabaseLinks {
  constructor(private readonly parts: Needs) {}

  isLinked({ id }: Database, { app, forPreviews }: Link): boolean {
    return this.parts.store.databases
      .linksOf(id)
      .some((each) => each.app === app && each.forPreviews === forPreviews);
  }

  /** If the app then fails to start, there is no link. */
  link(
    database: Database,
    order: LinkOrder,
    { key: wanted, query }: { key: string | undefined; query: string | undefined },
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
      const url = KINDS[kind].urlOf(database);
      config.set(key, query ? `${url}${url.includes('?') ? '&' : '?'}${query}` : url);
    };
    return this.parts.apps.withLock(order.app, job, async (lock) => {
      const { config } = this.parts.store;
      const wasLinked = this.isLinked(database, order);
      const values = (order.forPreviews ? config.forPreviewsOf(order.app) : config.of(order.app)).values();
      // A link whose variable was unset gets it back.
      if (wasLinked && [...values].some((value) => databaseIn(value) === database.id))
        throw new BerthError(`Already linked: ${order.app} has ${name}.`, {
          advice: 'See its links with',
          command: `${kind}:links ${name}`,
        });
      if (database.stopped)
        job.out.warn(`${name} is stopped. Start it with: ${job.out.program} ${kind}:start ${name}`);
      await this.setLink(database, order, true);
      return this.changeConfig(lock, order, edit, job).catch(async (error) => {
        await this.setLink(database, order, wasLinked);
        throw error;
      });
    });
  }

  /** The way closes last, since the old containers use it until the new ones serve. */
  unlink(database: Database, order: LinkOrder, job: Job): Promise<Release | undefined> {
    const edit: Edit = (config) => {
      for (const [key, value] of config)
        if (databaseIn(value) === database.id && config.delete(key)) job.out.step(`Unsetting ${key}`);
    };
    return this.parts.apps.withLock(order.app, job, async (lock) => {
      this.requireLink(database, order);
      const release = await this.changeConfig(lock, order, edit, job).catch((error) => {
        throw error instanceof BerthError && !job.signal.aborted
          ? error.withNote(`${error.details.note} To unlink it all the same, add --no-restart.`)
          : error;
      });
      await this.setLink(database, order, false);
      return release;
    });
  }

  /** What had the usual key keeps another. */
  promote(database: Database, order: LinkOrder, job: Job): Promise<Release | undefined> {
    const { configKey, urlOf } = KINDS[database.kind];
    const edit: Edit = (config) => {
      const before = config.get(configKey);
      if (databaseIn(before) === database.id)
        throw new BerthError(`${database.name} is the ${configKey} of ${order.app} already.`, {
          advice: 'See its config with',
          command: `config:show ${order.app}`,
        });
      config.set(
        configKey,
        [...config.values()].find((value) => databaseIn(value) === database.id) ?? urlOf(database),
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

  requireLink(database: Database, link: Link): void {
    const { kind, name } = database;
    if (!this.isLinked(database, link))
      throw new BerthError(`Service ${name} is not linked to ${link.app}`, {
        advice: 'See its links with',
        command: `${kind}:links ${name}`,
      });
  }

  private async setLink(database: Database, link: Link, isLinked: boolean): Promise<void> {
    const { store, servers } = this.parts;
    if (!store.databases.find(database.id))
      throw new BerthError(`${database.name} was destroyed in the meantime.`);
    store.databases.setLink(database.id, link, isLinked);
    // If Docker cannot do it now, the background job will.
    await servers.connect(database).catch(() => {});
  }

  private async changeConfig(
    lock: AppLock,
    { app, forPreviews, restart }: LinkOrder,
    edit: Edit,
    job: Job,
  ): Promise<Release | undefined> {
    const { store, releases } = this.parts;
    if (!forPreviews) return releases.changeConfig(lock, edit, { restart }, job);
    const config = new Map(store.config.forPreviewsOf(app));
    edit(config);
    checkConfig(config);
    store.config.replaceForPreviews(app, config);
    return undefined;
  }
}

function spareKey(id: string): string {
  return `BERTH_${id.toUpperCase().replaceAll('-', '_')}_URL`;
}

/** The config with each URL of `from` leading to `to`. What the app's owner has added to one stays. */
export function relinked(config: Config, from: Database, to: Database): Config {
  const follow = (url: string): string =>
    url
      .replace(`:${from.password}@${hostOf(from)}:`, `:${to.password}@${hostOf(to)}:`)
      .replace(new RegExp(`(?<=:\\d+/)${schemaOf(from)}(?=\\?|$)`), schemaOf(to));
  return new Map(
    [...config].map(([key, value]) => [key, databaseIn(value) === from.id ? follow(value) : value]),
  );
}
