import type { Uses } from '../../commands/command.ts';
import { PS } from '../../containers/settings.ts';
import { type AppName, type Hostname, OWN_SITE } from '../../model/names.ts';
import type { PathRoute } from '../../model/path-routes.ts';
import { takesWholePort } from '../../model/port-mappings.ts';
import type { Redirect } from '../../model/redirects.ts';
import type { App } from '../../model/release.ts';
import { logNameOf } from '../../model/release.ts';
import {
  type AppProxy,
  type Destination,
  destinationOf,
  type Entry,
  findRoute,
  type RouteTable,
  type Rules,
} from '../../proxy/routes.ts';
import { DomainTable } from './domain-table.ts';
import type { Domains } from './domains.ts';
import { PathRouteTable } from './path-route-table.ts';
import { PortTable } from './port-table.ts';
import { DOMAINS } from './settings.ts';

type Needs = Uses<'events'> & { domains: Domains; proxy: AppProxy };

/** A feature's share of how an app's requests are treated. No app means Berth's own pages. */
export type RuleSource = (app: App | undefined) => Rules & Pick<Destination, 'maintenance'>;

/** One app's share of the table. */
interface AppRoutes {
  destination: Destination;
  entries: [string, Entry][];
  paths: PathRoute[];
  redirects?: Redirect[];
}

/**
 * Derives the route table from what should serve (the database) and what answers (the supervisor). It follows both by
 * itself, and gives the proxy the new table before the next request is read.
 */
export class LiveRoutes {
  private readonly byApp = new Map<AppName, AppRoutes>();
  /** Undefined stands for all apps. */
  private readonly outdated = new Set<AppName | undefined>([undefined]);
  private current: RouteTable = new Map();

  private readonly ruleSources: RuleSource[] = [];
  /** Each table that routes are made from, with the SQL for the app of a row. NULL stands for all apps. */
  private readonly watched: Record<string, string> = {
    apps: 'row.name',
    dynos: 'row.app',
    properties: 'row.app',
    domains: 'row.app',
    global_domains: 'NULL',
    path_routes: 'row.app',
    port_mappings: 'row.app',
    redirects: 'row.app',
  };

  constructor(private readonly parts: Needs) {}

  addRules(source: RuleSource): void {
    this.ruleSources.push(source);
  }

  /** Derives an app's routes again after each write to these tables too. */
  watch(tables: Readonly<Record<string, string>>): void {
    Object.assign(this.watched, tables);
  }

  /** Call it once every feature has added its rules, so that no request is served without them. */
  start(): void {
    this.parts.store.watch(this.watched, (app) => this.noteChange(app));
    this.parts.events.on('trafficChanged', ({ app }) => this.noteChange(app));
    this.publish();
  }

  /** Where the app's requests go now, and by which rules. */
  destinationOf(app: App): Destination {
    const { store, apps } = this.parts;
    const { maintenance, ...added } = this.rulesOf(app);
    const portTable = store.table(PortTable);
    const rules: Rules = {
      logName: logNameOf(app),
      maySleep: store.settings.computed(app.name, PS.sleepAfter) !== 'off',
      grpcPort: portTable.of(app.name).find(({ scheme }) => scheme === 'grpcs')?.containerPort,
      ...added,
    };
    return { ...apps.routeOf(app), app: app.name, rules, maintenance };
  }

  /** Needed only for a change that comes with time, such as a certificate's expiry. */
  noteChange(app: AppName | undefined): void {
    // Changes that are made together are published together, so no request meets half of them.
    if (this.outdated.size === 0) queueMicrotask(() => this.publish());
    this.outdated.add(app);
  }

  /** For a change that only a reload can tell nginx. If nginx refuses it, `undo` runs. */
  async confirm(undo?: () => void): Promise<void> {
    this.publish();
    await this.parts.proxy.settled().catch((error) => {
      undo?.();
      throw error;
    });
  }

  certificateIdOf(app: AppName, hostname: Hostname): string | undefined {
    return this.byApp.get(app)?.entries.find(([key]) => key === hostname)?.[1].certificate?.id;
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
    const ports = new Set([...this.parts.store.table(PortTable).hostPorts(), ...more]);
    return this.parts.proxy.setExtraPorts([...ports].filter((port) => this.isExtra(port)));
  }

  private publish(): void {
    const { store, proxy, events } = this.parts;
    if (this.outdated.size === 0) return;
    const changed = [...this.outdated].filter((name) => name !== undefined);
    const names = this.outdated.has(undefined)
      ? [...new Set([OWN_SITE, ...store.apps.names(), ...changed])]
      : // A child app has some of its parent's rules.
        changed.flatMap((name) => [name, ...store.apps.childrenOf(name)]);
    this.outdated.clear();
    const hostnames = (): string =>
      names
        .flatMap((name) => this.byApp.get(name)?.entries ?? [])
        .map(([key, { certificate }]) => `${key} ${certificate?.id}`)
        .join();
    const before = hostnames();
    for (const name of names) {
      const app = store.apps.find(name);
      if (app) this.byApp.set(name, this.read(app));
      else if (name === OWN_SITE) this.byApp.set(name, this.readOwn());
      else this.byApp.delete(name);
    }
    this.current = this.table();
    proxy.setRoutes(this.current);
    if (hostnames() !== before) void events.emit('hostnamesChanged', undefined);
  }

  /** Whether it is none of the ports that every app's hostnames are served on. */
  isExtra(port: number): boolean {
    const { httpPort, httpsPort } = this.parts.domains.site;
    return ![80, 443, httpPort, httpsPort].includes(port);
  }

  private rulesOf(app: App | undefined): ReturnType<RuleSource> {
    return Object.assign({}, ...this.ruleSources.map((source) => source(app)));
  }

  private read(app: App): AppRoutes {
    const { store, domains } = this.parts;
    const { name } = app;
    const destination = this.destinationOf(app);
    if (store.settings.get(name, DOMAINS.disabled)) {
      const domainTable = store.table(DomainTable);
      // A disabled app keeps its entries, so that its visitors and their cookies do not reach an app that has a wildcard.
      const closed = domainTable.of(name).map((host): [string, Entry] => [host, { state: 'unknown' }]);
      return { destination, entries: closed, paths: [] };
    }
    const portTable = store.table(PortTable);
    const extras = portTable.of(name).filter(({ hostPort }) => this.isExtra(hostPort));
    const behind = (port: number): Destination =>
      destination.state === 'serving'
        ? { ...destination, backends: destination.backends.map((backend) => ({ ...backend, port })) }
        : destination;
    const choose = domains.certificates.chooserFor(name);
    const domainTable = store.table(DomainTable);
    const entries = domainTable.of(name).flatMap((host): [string, Entry][] => {
      const certificate = domains.site.httpsPort ? choose(host) : undefined;
      return [
        [host, certificate ? { ...destination, certificate } : destination],
        ...extras
          .filter((each) => !takesWholePort(each))
          .map((each): [string, Entry] => [`${host}:${each.hostPort}`, behind(each.containerPort)]),
      ];
    });
    for (const { scheme, hostPort, containerPort } of extras.filter(takesWholePort)) {
      const rules = { ...destination.rules, grpcPort: containerPort };
      const protocol = scheme === 'tcp' ? scheme : 'grpc';
      entries.push([`_:${hostPort}`, { ...behind(containerPort), rules, protocol }]);
    }
    return {
      destination,
      entries,
      paths: store.table(PathRouteTable).of(name),
      redirects: domains.redirectsOf(name),
    };
  }

  private readOwn(): AppRoutes {
    const { store, domains } = this.parts;
    const choose = domains.certificates.chooserFor(OWN_SITE);
    const destination: Destination = {
      state: 'unknown',
      rules: this.rulesOf(undefined),
    };
    // An app may have had such a name before its domain became a global one.
    const entries = domains
      .own()
      .filter((host) => !store.table(DomainTable).owner(host))
      .map((host): [string, Entry] => [
        host,
        {
          ...destination,
          isOwn: true,
          certificate: domains.site.httpsPort ? choose(host) : undefined,
        },
      ]);
    return { destination, entries, paths: [] };
  }

  private table(): RouteTable {
    const all = [...this.byApp.values()];
    const table = new Map(all.flatMap(({ entries }) => entries));
    const paths = all.flatMap(({ paths, destination }) => paths.map((path) => ({ ...path, destination })));
    for (const { hostname, prefix, destination } of paths.sort(
      (a, b) => b.prefix.length - a.prefix.length || (a.prefix < b.prefix ? -1 : 1),
    )) {
      const entry = table.get(hostname);
      if (entry?.app)
        table.set(hostname, { ...entry, paths: [...(entry.paths ?? []), [prefix, destination]] });
    }
    for (const redirect of all.flatMap(({ redirects = [] }) => redirects)) {
      const entry = table.get(redirect.source);
      if (entry)
        table.set(redirect.source, {
          ...entry,
          rules: { ...entry.rules, moved: this.moveOf(redirect, table) },
        });
    }
    return table;
  }

  /** Visitors go straight to HTTPS where the destination would send them there next. */
  private moveOf({ destination, status }: Redirect, table: RouteTable): Rules['moved'] {
    const { httpPort, httpsPort = 443 } = this.parts.domains.site;
    const found = findRoute(table, destination);
    const entry = found === table.get('_') ? undefined : found;
    const originOn = (scheme: string, port: number, usual: number): string =>
      `${scheme}://${destination}${entry && port !== usual ? `:${port}` : ''}`;
    const http = originOn('http', httpPort, 80);
    const https = originOn('https', httpsPort, 443);
    // A CDN in front may speak HTTPS for a name that has no certificate here.
    const hasHttps = !entry || entry.certificate || entry.rules?.trusted?.length;
    return {
      status,
      fromHttp: entry?.certificate && entry.rules?.redirects ? https : http,
      fromHttps: hasHttps ? https : http,
    };
  }
}
