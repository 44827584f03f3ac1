import { type Dyno, dynoKey } from '../model/dynos.ts';
import { type AppName, type Hostname, OWN_SITE } from '../model/names.ts';
import type { PathRoute } from '../model/path-routes.ts';
import type { App } from '../model/release.ts';
import {
  type AppProxy,
  type Backend,
  type Destination,
  destinationOf,
  type Entry,
  findRoute,
  type Route,
  type RouteTable,
} from '../proxy/routes.ts';
import type { Store } from '../store/store.ts';
import { certificateChooser } from './certificate-choice.ts';
import { rulesOf } from './site-rules.ts';

export type DynoState = { state: 'serving'; backend: Backend } | { state: 'starting' | 'down' };

export interface LiveRoutesParts {
  store: Pick<
    Store,
    'apps' | 'certificates' | 'domains' | 'pathRoutes' | 'ports' | 'properties' | 'releases'
  >;
  proxy: AppProxy;
  site: { httpPort: number; httpsPort: number | undefined };
  ownHostnames(): Hostname[];
  startMs: number;
}

/** One app's share of the table. */
interface Published {
  keys: string[];
  destination: Destination;
  entries: [string, Entry][];
  paths: PathRoute[];
}

/**
 * Joins what should serve (the database) with what answers (addresses, held only here) into the route table.
 * States are kept by dyno, whose key is new at each start, so late news of an old container cannot undo a deploy.
 */
export class LiveRoutes {
  private readonly states = new Map<string, DynoState>();
  private readonly held = new Map<AppName, number>();
  private readonly published = new Map<AppName, Published>();
  private current: RouteTable = new Map();
  /** Called after a change to the table that may call for a certificate. */
  onHostnames = (): void => {};

  constructor(private readonly parts: LiveRoutesParts) {}

  backendOf(dyno: Dyno): Backend | undefined {
    const known = this.states.get(dynoKey(dyno));
    return known?.state === 'serving' ? known.backend : undefined;
  }

  /** All at once, so that no request meets half of a change. */
  set(app: AppName, ...changes: [Dyno, DynoState][]): void {
    const isNews = ([dyno, { state }]: [Dyno, DynoState]): boolean =>
      state === 'serving' || state !== this.states.get(dynoKey(dyno))?.state;
    if (changes.length > 0 && !changes.some(isNews)) return;
    const wanted = new Set(this.parts.store.apps.find(app)?.dynos.map(dynoKey));
    for (const [dyno, state] of changes) if (wanted.has(dynoKey(dyno))) this.states.set(dynoKey(dyno), state);
    this.publish(app);
  }

  /** Makes new requests wait, each for up to `ms`. Undefined lets them go. */
  hold(app: AppName, ms: number | undefined): void {
    if (ms === undefined) this.held.delete(app);
    else this.held.set(app, ms);
    this.publish(app);
  }

  /** Call it after any change to these apps, their domains or their rules. With none, all are read again. */
  publish(...changed: AppName[]): void {
    const { store, proxy } = this.parts;
    const names = changed.length > 0 ? changed : [OWN_SITE, ...store.apps.names()];
    const known = (): Published[] => names.flatMap((name) => this.published.get(name) ?? []);
    const hostnames = (all: Published[]): string =>
      all
        .flatMap(({ entries }) => entries.map(([key, { certificate }]) => `${key} ${certificate?.id}`))
        .join();
    const before = known();
    for (const name of names) {
      const app = store.apps.find(name);
      if (app) this.published.set(name, this.read(app));
      else if (name === OWN_SITE) this.published.set(name, this.readOwn());
      else this.published.delete(name);
    }
    const now = new Set(known().flatMap(({ keys }) => keys));
    for (const key of before.flatMap(({ keys }) => keys)) if (!now.has(key)) this.states.delete(key);
    this.current = this.table();
    proxy.setRoutes(this.current);
    if (hostnames(before) !== hostnames(known())) this.onHostnames();
  }

  /** For what only a reload can tell nginx. If it refuses, `undo` runs. No app means all. */
  async change(app: AppName | undefined, store: () => void, undo?: () => void): Promise<void> {
    const apply = (step: (() => void) | undefined): void => {
      step?.();
      this.publish(...(app ? [app] : []));
    };
    apply(store);
    await this.parts.proxy.settled().catch((error) => {
      apply(undo);
      throw error;
    });
  }

  certificateIdOf(app: AppName, hostname: Hostname): string | undefined {
    return this.published.get(app)?.entries.find(([key]) => key === hostname)?.[1].certificate?.id;
  }

  /** The app that gets a request for that path. One that only takes every unknown hostname does not count. */
  appAt(hostname: string, path: string): AppName | undefined {
    const entry = findRoute(this.current, hostname);
    return entry === this.current.get('_') ? undefined : destinationOf(entry, path)?.app;
  }

  hasCertificate(hostname: string): boolean {
    return findRoute(this.current, hostname)?.certificate !== undefined;
  }

  /** Opens the ports that mappings name, and `more`. */
  openPorts(more: readonly number[] = []): Promise<void> {
    const ports = new Set([...this.parts.store.ports.hostPorts(), ...more]);
    return this.parts.proxy.setExtraPorts([...ports].filter((port) => this.isExtra(port)));
  }

  routeOf({ name, release, stopped, asleep, dynos }: App): Route {
    if (release === undefined) return { state: 'undeployed' };
    const web = dynos.filter(({ type }) => type === 'web');
    if (stopped || web.length === 0) return { state: 'stopped' };
    const holdMs = this.held.get(name);
    if (holdMs !== undefined) return { state: 'starting', holdMs };
    const waking = this.parts.store.properties.computed(name, 'ps:sleep-after') !== 'off' && {
      holdMs: this.parts.startMs,
    };
    if (asleep) return { state: 'asleep', ...waking };
    const backends = web.flatMap((dyno) => this.backendOf(dyno) ?? []);
    if (backends.length > 0) return { state: 'serving', backends };
    return web.every((dyno) => this.states.get(dynoKey(dyno))?.state === 'down')
      ? { state: 'down' }
      : { state: 'starting', ...waking };
  }

  private isExtra(port: number): boolean {
    return ![80, 443, this.parts.site.httpPort, this.parts.site.httpsPort].includes(port);
  }

  private read(app: App): Published {
    const { store, site } = this.parts;
    const { name } = app;
    const keys = app.dynos.map(dynoKey);
    const maintenance =
      store.properties.get(name, 'maintenance:enabled') &&
      (store.properties.get(name, 'maintenance:page') ?? '');
    const destination: Destination = {
      ...this.routeOf(app),
      app: name,
      rules: rulesOf(app, store.properties, store.releases.traitsOf(name)),
      maintenance,
    };
    if (store.properties.get(name, 'domains:disabled')) {
      // Or its visitors, with their cookies, would reach an app that has a wildcard.
      const closed = store.domains.of(name).map((host): [string, Entry] => [host, { state: 'unknown' }]);
      return { keys, destination, entries: closed, paths: [] };
    }
    const extras = store.ports.of(name).filter(({ hostPort }) => this.isExtra(hostPort));
    const behind = (port: number): Destination =>
      destination.state === 'serving'
        ? { ...destination, backends: destination.backends.map((backend) => ({ ...backend, port })) }
        : destination;
    const choose = certificateChooser(store, name);
    const entries = store.domains.of(name).flatMap((host): [string, Entry][] => {
      const certificate = site.httpsPort ? choose(host)?.certificate : undefined;
      return [
        [host, certificate ? { ...destination, certificate } : destination],
        ...extras.map((each): [string, Entry] => [`${host}:${each.hostPort}`, behind(each.containerPort)]),
      ];
    });
    return { keys, destination, entries, paths: store.pathRoutes.of(name) };
  }

  private readOwn(): Published {
    const { store, site, ownHostnames } = this.parts;
    const choose = certificateChooser(store, OWN_SITE);
    const destination: Destination = {
      state: 'unknown',
      rules: { trusted: store.properties.list(undefined, 'nginx:trusted-proxies') },
    };
    // An app may have had such a name before its domain became a global one.
    const entries = ownHostnames()
      .filter((host) => !store.domains.owner(host))
      .map((host): [string, Entry] => [
        host,
        { ...destination, isOwn: true, certificate: site.httpsPort ? choose(host)?.certificate : undefined },
      ]);
    return { keys: [], destination, entries, paths: [] };
  }

  private table(): RouteTable {
    const all = [...this.published.values()];
    const table = new Map(all.flatMap(({ entries }) => entries));
    const paths = all.flatMap(({ paths, destination }) => paths.map((path) => ({ ...path, destination })));
    for (const { hostname, prefix, destination } of paths.sort(
      (a, b) => b.prefix.length - a.prefix.length || (a.prefix < b.prefix ? -1 : 1),
    )) {
      const entry = table.get(hostname);
      // A path goes with its hostname, which its own app may not have heard of yet.
      if (
        entry?.app &&
        this.parts.store.pathRoutes
          .on(hostname)
          .some((each) => each.prefix === prefix && each.app === destination.app)
      )
        table.set(hostname, { ...entry, paths: [...(entry.paths ?? []), [prefix, destination]] });
    }
    return table;
  }
}
