import { isIP } from 'node:net';
import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { scoped, sleep } from '../../lib/cancellation.ts';
import { Locks } from '../../lib/locks.ts';
import { type AppName, type Hostname, isExactHost, OWN_SITE } from '../../model/names.ts';
import { allowedFrom, renewalTime, suggestedRenewalTime } from '../../model/renewal.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { DOMAINS, DomainTable } from '../domains/index.ts';
import { type Chosen, certificateChooser } from './certificate-choice.ts';
import type { Issued } from './certificate-table.ts';
import { CertificateTable } from './certificate-table.ts';
import { type OrderNeeds, Orders } from './orders.ts';
import { RenewalWindows } from './renewal-windows.ts';
import { ACME_SERVERS, LETSENCRYPT } from './settings.ts';

const LOOK_EVERY_MS = 60_000;
const DAY_MS = 86_400_000;

type Needs = Uses & { domains: Domains; routes: LiveRoutes } & OrderNeeds;

/** Where a hostname stands with HTTPS. */
export interface CertificateStatus {
  app: AppName;
  hostname: Hostname;
  serving: Chosen | undefined;
  /** When Berth next asks for a certificate. Undefined if it does not. */
  dueAt: number | undefined;
  /** Why it does not, or why the last try failed. */
  problem: string | undefined;
}

/** Decides when each hostname needs a certificate. Each has an order of its own, so one bad name fails no other. */
export class Renewals {
  private readonly locks = new Locks<'all'>();
  private readonly windows: RenewalWindows;
  private readonly orders: Orders;
  private pause: AbortController | undefined;
  private hasNews = false;

  constructor(private readonly parts: Needs) {
    this.windows = new RenewalWindows(parts.store.table(CertificateTable), () => this.checkSoon());
    this.orders = new Orders(parts, this.windows);
  }

  isOn(app: AppName): boolean {
    const { settings } = this.parts.store;
    return !!settings.computed(app, LETSENCRYPT.email) && !settings.get(app, LETSENCRYPT.disabled);
  }

  /** With a DNS provider for the whole server, one for each global domain. An app that has such a hostname gets it itself. */
  serverWildcards(): Hostname[] {
    const { store, domains } = this.parts;
    const globals = store.settings.get(undefined, LETSENCRYPT.dnsProvider) ? domains.globals() : [];
    return globals
      .map((domain) => `*.${domain}` as Hostname)
      .filter((name) => !store.table(DomainTable).owner(name));
  }

  statuses(app: AppName): CertificateStatus[] {
    const { store } = this.parts;
    const choose = certificateChooser(store, app);
    const hostnames =
      app === OWN_SITE
        ? [...this.serverWildcards(), this.parts.domains.own()[0]]
        : store.table(DomainTable).of(app);
    return hostnames.map((hostname) => {
      const serving = choose(hostname);
      const isUploaded = serving && serving.origin !== 'letsencrypt';
      const obstacle = this.obstacle(app, hostname);
      if (obstacle)
        return { app, hostname, serving, dueAt: undefined, problem: isUploaded ? undefined : obstacle };
      const issued = store.table(CertificateTable).issued(hostname);
      const lastFailure = store.table(CertificateTable).lastFailure(hostname);
      const renewAt = issued ? this.renewalTimeOf(app, hostname, issued) : 0;
      const isCovered = serving && !isUploaded && serving.certificate.id !== issued?.certificate.id;
      // An upload that nobody renews gets a successor on its last day, and a wildcard once its renewal is long overdue.
      const neededAt = isUploaded
        ? serving.certificate.notAfter - DAY_MS
        : isCovered
          ? (renewalTime(serving.certificate) + serving.certificate.notAfter) / 2
          : 0;
      return {
        app,
        hostname,
        serving,
        dueAt: Math.max(renewAt, neededAt, lastFailure?.retryAt ?? 0),
        problem: isCovered && neededAt > Date.now() ? undefined : lastFailure?.problem,
      };
    });
  }

  /** Call it after a change to domains, certificates or their settings. */
  checkSoon(): void {
    this.hasNews = true;
    this.pause?.abort();
  }

  /** The pause comes first in each run, so that a failure is reported as soon as it happens. */
  renewing(): BackgroundJob {
    let waitMs = 0;
    const run = async (): Promise<void> => {
      await scoped([this.parts.shutdown], (scope) => {
        this.pause = scope;
        return sleep(this.hasNews ? 0 : waitMs, scope.signal);
      }).catch(() => this.parts.shutdown.throwIfAborted());
      this.hasNews = false;
      waitMs = LOOK_EVERY_MS;
      waitMs = await this.round();
    };
    return { name: 'Renewing certificates', everyMs: 0, run };
  }

  /** A job apart from `renewing`, so that an authority which is slow to answer holds up no order. */
  askingAuthorities(): BackgroundJob {
    const run = async (): Promise<void> => {
      const { store, shutdown } = this.parts;
      await this.windows.refreshDue(this.renewedHostnames(store.apps.names()), shutdown);
    };
    return { name: 'Asking when to renew certificates', everyMs: LOOK_EVERY_MS, run };
  }

  /** Asks whether the apps' certificates, or the server's own, should be renewed early. */
  async askAuthoritiesNow(apps: readonly AppName[], signal: AbortSignal): Promise<void> {
    await this.windows.refresh(this.renewedHostnames(apps), signal);
  }

  /** For a person who asks, and so need not sit out Berth's own pauses. `force` replaces even a fresh
   * certificate, and asks the authority whatever Berth's own look at DNS finds. */
  obtainNow(
    app: AppName,
    hostname: Hostname,
    { force }: { force: boolean },
    signal: AbortSignal,
  ): Promise<void> {
    const work = async (): Promise<void> => {
      const { dueAt, problem, serving } = this.statuses(app).find((each) => each.hostname === hostname) ?? {};
      const isCovered = serving?.origin === 'letsencrypt' && !serving.certificate.names.includes(hostname);
      const lastFailure = this.parts.store.table(CertificateTable).lastFailure(hostname);
      const isWanted =
        dueAt !== undefined && ((force && !isCovered) || problem !== undefined || dueAt <= Date.now());
      if (isWanted && (!lastFailure || allowedFrom(lastFailure) <= Date.now()))
        await this.orders.place(app, hostname, force);
    };
    return this.locks.take('all', work, signal);
  }

  /** It waits for an order under way, whose certificate would otherwise be stored after the revocation. */
  revoke(app: AppName, hostname: Hostname, signal: AbortSignal): Promise<boolean> {
    return this.locks.take('all', () => this.orders.revoke(app, hostname, signal), signal);
  }

  private renewalTimeOf(app: AppName, hostname: Hostname, issued: Issued): number {
    // A new authority replaces the certificate at once, except for staging, whose certificates browsers do not trust.
    if (![issued.server, ACME_SERVERS.get('staging')].includes(this.orders.serverOf(app))) return 0;
    const grace = this.parts.store.settings.computed(app, LETSENCRYPT.graceperiod);
    const ownTime = renewalTime(issued.certificate, grace ? grace * 1000 : undefined);
    const window = this.windows.of(hostname, issued);
    const suggested = window && suggestedRenewalTime(issued.certificate, window);
    return Math.min(ownTime, suggested ?? ownTime);
  }

  /** The hostnames that Berth gets certificates for, of these apps and of the server itself. */
  private renewedHostnames(apps: readonly AppName[]): Hostname[] {
    const statuses = [...apps, OWN_SITE].flatMap((app) => this.statuses(app));
    return statuses.filter(({ dueAt }) => dueAt !== undefined).map(({ hostname }) => hostname);
  }

  /** Resolves to the time until the next is due. */
  private async round(): Promise<number> {
    const { store, routes } = this.parts;
    store.table(CertificateTable).dropUnused(Date.now());
    let nextAt = Date.now() + LOOK_EVERY_MS;
    const statuses = [...store.apps.names(), OWN_SITE].flatMap((app) => this.statuses(app));
    // An upload has expired since the table was made.
    for (const { app, hostname, serving } of statuses)
      if (serving && routes.certificateIdOf(app, hostname) !== serving.certificate.id) routes.noteChange(app);
    // Renewals go first, so that a crowd of new names cannot make a certificate lapse. Then come wildcards, and previews last.
    const endOf = ({ app, hostname, serving }: CertificateStatus): number =>
      (serving?.certificate.notAfter ?? Number.MAX_SAFE_INTEGER - (store.apps.parentOf(app) ? 0 : 1)) -
      Number(!isExactHost(hostname));
    for (const { app, hostname, dueAt = Number.POSITIVE_INFINITY } of statuses.sort(
      (a, b) => endOf(a) - endOf(b),
    )) {
      if (dueAt <= Date.now()) await this.locks.take('all', () => this.obtainIfDue(app, hostname));
      nextAt = Math.min(nextAt, dueAt);
    }
    return Math.max(100, nextAt - Date.now());
  }

  private async obtainIfDue(app: AppName, hostname: Hostname): Promise<void> {
    const { dueAt } = this.statuses(app).find((each) => each.hostname === hostname) ?? {};
    if (dueAt !== undefined && dueAt <= Date.now()) await this.orders.place(app, hostname);
  }

  private obstacle(app: AppName, hostname: Hostname): string | undefined {
    if (!this.isOn(app)) return 'Automatic certificates are off.';
    if (!this.parts.domains.site.httpsPort)
      return 'Berth could not open its HTTPS port. Free it or give --https-port, and restart Berth.';
    if (this.parts.store.settings.get(app, DOMAINS.disabled)) return "The app's domains are disabled.";
    if (hostname.startsWith('*') && !this.orders.usesDns(app, hostname))
      return 'A wildcard needs a dns-provider in letsencrypt:set, or a certificate from certs:add.';
    if (isIP(hostname.replace('*.', '')))
      return 'Berth orders certificates for domains, and not for IP addresses. Add a domain with domains:add.';
    // A name that ends in a number is an app's name in front of an address, as in shop.203.0.113.7.
    if (/^(?:\*\.)?[^.]*$|\.(?:localhost|\d+)$/.test(hostname))
      return 'No public authority issues for such a name. Add a domain with domains:add.';
    return undefined;
  }
}
