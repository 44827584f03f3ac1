import type { DaemonParts } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import type { Certificate } from '../../model/certificate.ts';
import { LIMITS } from '../../model/limits.ts';
import {
  type AppName,
  defaultHostname,
  type Hostname,
  isExactHost,
  OWN_SITE,
  wildcardsOver,
} from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { PathRoute } from '../../model/path-routes.ts';
import { SERVER } from '../../model/principal.ts';
import type { Redirect } from '../../model/redirects.ts';
import type { Store } from '../../store/store.ts';
import { DomainTable } from './domain-table.ts';
import { PathRouteTable } from './path-route-table.ts';
import { DOMAINS } from './settings.ts';

/** Where hostnames get their certificates from. */
export interface CertificateSource {
  chooserFor(app: AppName): (hostname: Hostname) => Certificate | undefined;
  /** Whether the app's hostnames get certificates by themselves. */
  isAutomatic(app: AppName): boolean;
}

/** Which hostnames lead to which app. A change takes effect at once, with no restart. */
export class Domains {
  /** Without a feature that sets it, all is served over plain HTTP. */
  certificates: CertificateSource = { chooserFor: () => () => undefined, isAutomatic: () => false };

  constructor(
    private readonly store: Store,
    readonly site: DaemonParts['site'],
  ) {}

  /** New apps get a hostname under each. At first, the only one is --domain. */
  globals(): Hostname[] {
    return this.store.table(DomainTable).globals();
  }

  /** The name that people reach this server by. */
  main(): Hostname {
    return this.globals().includes(this.site.domain)
      ? this.site.domain
      : (this.globals()[0] ?? this.site.domain);
  }

  setGlobals(domains: readonly Hostname[]): void {
    this.store.table(DomainTable).setGlobals(domains);
  }

  /** Those of Berth's own pages, the main one first. */
  own(): [Hostname, ...Hostname[]] {
    const others = [this.site.domain, ...this.globals()].filter((domain) => domain !== this.main());
    return [
      defaultHostname(OWN_SITE, this.main()),
      ...new Set(others.map((domain) => defaultHostname(OWN_SITE, domain))),
    ];
  }

  ownUrl(): string {
    return this.urlOf(this.own()[0]);
  }

  defaultsOf(app: AppName): Hostname[] {
    return app.includes('.')
      ? [app as string as Hostname]
      : this.globals().map((domain) => defaultHostname(app, domain));
  }

  /** The first default hostname first, then the others as they were added, and wildcards last. */
  of(app: AppName): Hostname[] {
    const [first] = this.defaultsOf(app);
    const rank = (hostname: Hostname): number => (hostname === first ? 0 : isExactHost(hostname) ? 1 : 2);
    const domainTable = this.store.table(DomainTable);
    return domainTable.of(app).sort((a, b) => rank(a) - rank(b));
  }

  isEnabled(app: AppName): boolean {
    return this.store.settings.get(app, DOMAINS.disabled) === undefined;
  }

  /** A disabled app keeps its hostnames, and is not served at them. */
  setEnabled(app: AppName, enabled: boolean): void {
    this.store.settings.set(app, DOMAINS.disabled, enabled ? undefined : 'true');
  }

  /** Each is HTTPS if its hostname has a certificate. */
  urlsOf(app: AppName): string[] {
    if (!this.isEnabled(app)) return [];
    const redirected = this.redirectsOf(app).map(({ source }) => source);
    const hostnames = this.of(app).filter((hostname) => hostname !== '_' && !redirected.includes(hostname));
    const pathRouteTable = this.store.table(PathRouteTable);
    const paths = pathRouteTable.of(app).map(({ hostname, prefix }) => this.urlOf(hostname) + prefix);
    return [...hostnames.map((hostname) => this.urlOf(hostname)), ...paths];
  }

  redirectsOf(app: AppName): Redirect[] {
    return this.store.table(DomainTable).redirectsOf(app);
  }

  /** Its source becomes one of the app's hostnames, and so gets a certificate as they do. */
  addRedirect(app: AppName, redirect: Redirect, job?: Job): void {
    const { source, destination } = redirect;
    const passed = new Set<string>();
    for (let at: Hostname | undefined = destination; at && !passed.has(at); ) {
      passed.add(at);
      const served: string | undefined = [at, ...wildcardsOver(at), '_'].find(
        (name) => name === source || this.store.table(DomainTable).owner(name as Hostname),
      );
      if (served === source)
        throw new BerthError(`${destination} leads back to ${source}, so visitors would go in a circle.`, {
          advice: 'Choose another destination, or see the redirects with',
          command: 'redirect:report',
        });
      const owner: AppName | '' | undefined =
        served && this.store.table(DomainTable).owner(served as Hostname);
      at = owner ? this.redirectsOf(owner).find((each) => each.source === served)?.destination : undefined;
    }
    this.store.atomically(() => {
      this.set(app, [...this.of(app), source], job);
      this.setRedirects(app, [...this.redirectsOf(app).filter((each) => each.source !== source), redirect]);
    });
  }

  setRedirects(app: AppName, redirects: readonly Redirect[]): void {
    this.store.table(DomainTable).setRedirects(app, redirects);
  }

  /** All or none. */
  addPaths(app: AppName, paths: readonly PathRoute[]): void {
    const domains = this.store.table(DomainTable);
    const pathRoutes = this.store.table(PathRouteTable);
    this.store.atomically(() => {
      for (const path of paths) {
        const { hostname, prefix } = path;
        if (!domains.owner(hostname))
          throw new BerthError(`No app has ${hostname}, and one has to serve its other paths.`, {
            advice: 'First run',
            command: `domains:add <that app> ${hostname}`,
          });
        const others = pathRoutes.on(hostname);
        const rival = others.find((each) => each.prefix === prefix && each.app !== app);
        if (rival)
          throw new BerthError(`${hostname}${prefix} already leads to ${rival.app}.`, {
            advice: 'Free it first with',
            command: `routes:remove ${rival.app} ${hostname}${prefix}`,
          });
        if (others.length >= LIMITS.http.pathRoutes)
          throw new BerthError(`${hostname} has ${others.length} paths, which is the limit.`, {
            advice: 'See them with',
            command: 'routes:list',
          });
        pathRoutes.add(app, path);
      }
    });
  }

  private urlOf(hostname: Hostname): string {
    const { httpPort, httpsPort } = this.site;
    const owner = this.store.table(DomainTable).owner(hostname) ?? OWN_SITE;
    if (httpsPort && this.certificates.chooserFor(owner)(hostname))
      return `https://${hostname}${httpsPort === 443 ? '' : `:${httpsPort}`}`;
    return `http://${hostname}${httpPort === 80 ? '' : `:${httpPort}`}`;
  }

  /** All or none. Returns what was added and what was removed. */
  set(app: AppName, hostnames: readonly Hostname[], job?: Job): { added: Hostname[]; removed: Hostname[] } {
    const domains = this.store.table(DomainTable);
    const own = domains.of(app);
    const added = [...new Set(hostnames)].filter((hostname) => !own.includes(hostname));
    const removed = own.filter((hostname) => !hostnames.includes(hostname));
    const isLimited = job !== undefined && !job.by.may('control', SERVER);
    if (isLimited && added.length > 0 && hostnames.length > LIMITS.http.domainsByLimitedKey)
      throw new BerthError(
        `A limited key can give an app up to ${LIMITS.http.domainsByLimitedKey} domains.`,
        {
          advice: 'Use a wildcard, or ask an administrator to add more.',
        },
      );
    for (const hostname of added) {
      if (isLimited) this.requireWithinReach(app, hostname);
      this.requireFree(hostname);
    }
    for (const { hostname, prefix } of removed.flatMap((each) => this.store.table(PathRouteTable).on(each)))
      job?.out.warn(`The path route ${hostname}${prefix} goes with its domain.`);
    const redirects = this.redirectsOf(app);
    const kept = redirects.filter(({ source }) => !removed.includes(source));
    for (const { source } of redirects.filter((each) => !kept.includes(each)))
      job?.out.warn(`The redirect from ${source} goes with its domain.`);
    this.store.atomically(() => {
      if (kept.length < redirects.length) this.setRedirects(app, kept);
      for (const hostname of removed) domains.remove(app, hostname);
      for (const hostname of added) domains.add(app, hostname);
    });
    return { added, removed };
  }

  /** Call it once the app has its new name. It trades the default hostnames that it had for the new name's. */
  followRename(from: AppName, to: AppName): void {
    const own = this.store.table(DomainTable).of(to);
    const old = this.defaultsOf(from);
    const hadDefault = own.some((hostname) => old.includes(hostname));
    const fresh = this.defaultsOf(to);
    const follow = (hostname: Hostname): Hostname =>
      own.includes(hostname) && old.includes(hostname)
        ? ((fresh[old.indexOf(hostname)] ?? fresh[0]) as Hostname)
        : hostname;
    const paths = old
      .filter((hostname) => own.includes(hostname))
      .flatMap((hostname) => this.store.table(PathRouteTable).on(hostname))
      .map((path) => ({ ...path, hostname: follow(path.hostname) }));
    const redirects = this.redirectsOf(to)
      .map((each) => ({ ...each, source: follow(each.source), destination: follow(each.destination) }))
      .filter(({ source, destination }) => source !== destination);
    this.set(to, [...(hadDefault ? fresh : []), ...own.filter((hostname) => !old.includes(hostname))]);
    for (const { app, ...path } of paths) this.store.table(PathRouteTable).add(app, path);
    this.setRedirects(to, redirects);
  }

  /** After a change of --domain, an app served under the old one is served under the new one too. */
  followDomainChange(): void {
    const { store, site } = this;
    const previous = store.server.domain();
    if (previous === site.domain) return;
    store.atomically(() => {
      for (const name of store.apps.names()) {
        const hadDefault =
          previous && store.table(DomainTable).owner(defaultHostname(name, previous)) === name;
        const hostname = defaultHostname(name, site.domain);
        if (hadDefault && !store.table(DomainTable).owner(hostname))
          store.table(DomainTable).add(name, hostname);
      }
      this.setGlobals(
        previous ? this.globals().map((each) => (each === previous ? site.domain : each)) : [site.domain],
      );
      store.server.setDomain(site.domain);
    });
  }

  /** `except` may have it already. */
  requireFree(hostname: Hostname, except?: AppName): void {
    if (this.own().includes(hostname))
      throw new BerthError(`${hostname} is reserved for Berth's own pages.`, {
        advice: 'Choose another name.',
      });
    const owner = this.store.table(DomainTable).owner(hostname);
    if (!owner || owner === except) return;
    throw new BerthError(`${hostname} already belongs to the app ${owner}.`, {
      advice: 'Free it first with',
      command: `domains:remove ${owner} ${hostname}`,
    });
  }

  /** One answer for every case, which names no other app. */
  private requireWithinReach(app: AppName, hostname: Hostname): void {
    const domainTable = this.store.table(DomainTable);
    const others = domainTable
      .all()
      .filter((each) => each.app !== app)
      .map((each) => each.hostname);
    const isUnder = (name: string, domain: string): boolean => name === domain || name.endsWith(`.${domain}`);
    const bare = hostname.replace(/^\*\./, '');
    const shared = [this.site.domain, ...this.globals()];
    const defaults = this.defaultsOf(app);
    // Below its default hostname, an app wins over what lies above that, and over nothing else.
    const outranks = (domain: string): boolean =>
      defaults.includes(hostname) || defaults.some((own) => isUnder(bare, own) && own.endsWith(`.${domain}`));
    const touches = (other: string): boolean =>
      other === hostname ||
      wildcardsOver(other).includes(hostname) ||
      (wildcardsOver(hostname).includes(other) && !outranks(other.slice(2)));
    const isShared = shared.some(
      (domain) => (isUnder(bare, domain) && !outranks(domain)) || wildcardsOver(domain).includes(hostname),
    );
    if (hostname !== '_' && !isShared && !others.some(touches)) return;
    throw new BerthError(`A limited key cannot add ${hostname}, which is or could be another app's.`, {
      advice: 'Choose a domain of your own, or ask an administrator to add it.',
    });
  }
}
