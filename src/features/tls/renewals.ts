import { isIP } from 'node:net';
import type { Uses } from '../../commands/command.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { scoped, sleep } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { parseCertificate } from '../../model/certificate.ts';
import { ACME_SERVERS } from '../../model/edge-properties.ts';
import { LIMITS } from '../../model/limits.ts';
import { type AppName, type Hostname, isExactHost, OWN_SITE } from '../../model/names.ts';
import {
  afterDelay,
  afterRefusal,
  allowedFrom,
  type OrderFailure,
  renewalTime,
} from '../../model/renewal.ts';
import { type Account, askAuthority, newAccountKey } from '../../proxy/acme/client.ts';
import { whyNotReady } from '../../proxy/acme/readiness.ts';
import { type Chosen, certificateChooser } from '../../supervisor/certificate-choice.ts';
import { askWithDns, type LegoNeeds } from './lego.ts';

const LOOK_EVERY_MS = 60_000;
const WEEK_MS = 7 * 86_400_000;
// An authority's clock may be ahead of this one.
const CLOCK_SLACK_MS = 3_600_000;

type Needs = Uses<'domains' | 'log' | 'proxy' | 'routes'> & LegoNeeds;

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

/** Gets and renews a certificate for each hostname, one at a time, so that one bad name holds up no other for long. */
export class Renewals {
  private readonly locks = new Locks<'all'>();
  private readonly orderTimes: number[] = [];
  private pause: AbortController | undefined;
  private hasNews = false;

  constructor(private readonly parts: Needs) {}

  isOn(app: AppName): boolean {
    const { properties } = this.parts.store;
    return !!properties.computed(app, 'letsencrypt:email') && !properties.get(app, 'letsencrypt:disabled');
  }

  /** With a DNS provider for the whole server, one for each global domain. An app that has such a hostname gets it itself. */
  serverWildcards(): Hostname[] {
    const { store, domains } = this.parts;
    const globals = store.properties.get(undefined, 'letsencrypt:dns-provider') ? domains.globals() : [];
    return globals.map((domain) => `*.${domain}` as Hostname).filter((name) => !store.domains.owner(name));
  }

  statuses(app: AppName): CertificateStatus[] {
    const { store } = this.parts;
    const choose = certificateChooser(store, app);
    const grace = store.properties.computed(app, 'letsencrypt:graceperiod');
    const hostnames =
      app === OWN_SITE ? [...this.serverWildcards(), this.parts.domains.own()[0]] : store.domains.of(app);
    return hostnames.map((hostname) => {
      const serving = choose(hostname);
      const isUploaded = serving && serving.origin !== 'letsencrypt';
      const obstacle = this.obstacle(app, hostname);
      if (obstacle)
        return { app, hostname, serving, dueAt: undefined, problem: isUploaded ? undefined : obstacle };
      const [issued, lastFailure] = [
        store.certificates.issued(hostname),
        store.certificates.lastFailure(hostname),
      ];
      // Trying out the staging server must not cost a site the certificate that browsers trust.
      const renewAt =
        issued && [issued.server, ACME_SERVERS.get('staging')].includes(this.serverOf(app))
          ? renewalTime(issued.certificate, grace ? grace * 1000 : undefined)
          : 0;
      const isCovered = serving && !isUploaded && serving.certificate.id !== issued?.certificate.id;
      // An upload that nobody renews gets a successor on its last day, and a wildcard once its renewal is long overdue.
      const neededAt = isUploaded
        ? serving.certificate.notAfter - 24 * CLOCK_SLACK_MS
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
  look(): void {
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
      const lastFailure = this.parts.store.certificates.lastFailure(hostname);
      const isWanted =
        dueAt !== undefined && ((force && !isCovered) || problem !== undefined || dueAt <= Date.now());
      if (isWanted && (!lastFailure || allowedFrom(lastFailure) <= Date.now()))
        await this.obtain(app, hostname, force);
    };
    return this.locks.take('all', work, signal);
  }

  /** It waits for an order under way, whose certificate would otherwise be stored after the revocation. */
  revoke(app: AppName, hostname: Hostname, signal: AbortSignal): Promise<boolean> {
    return this.locks.take('all', () => this.revokeIssued(app, hostname, signal), signal);
  }

  private async revokeIssued(app: AppName, hostname: Hostname, signal: AbortSignal): Promise<boolean> {
    const { store, proxy } = this.parts;
    const issued = store.certificates.issued(hostname);
    if (!issued) return false;
    const errand = { ...this.accountOf(app, issued.server), revoke: issued.certificate.chain };
    const outcome = await askAuthority(errand, proxy.challenges, signal);
    if ('problem' in outcome)
      throw new BerthError(`The certificate of ${hostname} was not revoked: ${outcome.problem}`, {
        advice: 'Try again.',
      });
    store.certificates.setIssued(hostname, undefined);
    return true;
  }

  /** Resolves to the time until the next is due. */
  private async round(): Promise<number> {
    const { store, routes } = this.parts;
    store.certificates.dropUnused(Date.now());
    let nextAt = Date.now() + LOOK_EVERY_MS;
    const statuses = [...store.apps.names(), OWN_SITE].flatMap((app) => this.statuses(app));
    // An upload has expired since the table was made.
    for (const { app, hostname, serving } of statuses)
      if (serving && routes.certificateIdOf(app, hostname) !== serving.certificate.id) routes.noteChange(app);
    // Renewals go first, so that a crowd of new names cannot make a certificate lapse. Then come wildcards, and previews last.
    const endOf = ({ app, hostname, serving }: CertificateStatus): number =>
      (serving?.certificate.notAfter ?? Number.MAX_SAFE_INTEGER - (store.previews.find(app) ? 0 : 1)) -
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
    if (dueAt !== undefined && dueAt <= Date.now()) await this.obtain(app, hostname);
  }

  private async obtain(app: AppName, hostname: Hostname, force = false): Promise<void> {
    const { store, proxy, log, shutdown } = this.parts;
    const account = this.accountOf(app, this.serverOf(app));
    const before = store.certificates.lastFailure(hostname);
    const fail = (after: typeof afterDelay, problem: string, waitMs?: number): void =>
      this.note(app, hostname, before, after(before, problem, Date.now(), waitMs));
    const isRenewal = store.certificates.issued(hostname)?.server === account.server;
    const isNewPreview = !isRenewal && store.previews.find(app) !== undefined;
    // Another authority may be a private one, with a DNS of its own.
    const isPublic = [...ACME_SERVERS.values()].includes(account.server);
    // That look can be wrong, as when a router answers in the server's place, and must not let a certificate lapse.
    const usesDns = this.usesDns(app, hostname);
    const looksFirst = isPublic && !isRenewal && !force && !usesDns;
    const delay =
      (isNewPreview ? this.whyPreviewWaits() : undefined) ??
      (looksFirst ? await whyNotReady(hostname, proxy.challenges) : undefined) ??
      this.takeOrder();
    if (delay) return fail(afterDelay, delay);
    const order = { ...account, hostname };
    const outcome = await (usesDns
      ? askWithDns(app, order, this.parts)
      : askAuthority(order, proxy.challenges, shutdown));
    if ('problem' in outcome && usesDns)
      return fail(
        outcome.hasAsked ? afterRefusal : afterDelay,
        `The DNS challenge failed: ${outcome.problem}`,
      );
    if ('problem' in outcome)
      return outcome.hasAsked
        ? fail(afterRefusal, `The authority said: ${outcome.problem}`, outcome.waitMs)
        : fail(
            afterDelay,
            `${new URL(account.server).host} cannot be reached: ${outcome.problem}`,
            outcome.waitMs,
          );
    try {
      const certificate = parseCertificate(outcome.pem, Date.now(), CLOCK_SLACK_MS);
      store.certificates.setIssued(hostname, { certificate, server: account.server });
    } catch (error) {
      return fail(afterRefusal, `The authority's certificate cannot be used. ${messageOf(error)}`);
    }
    if (isNewPreview)
      store.settings.setList('preview-certificates', [...this.recentForPreviews(), String(Date.now())]);
    log.info({ app, hostname }, 'got a certificate');
    store.events.add({ author: 'berth', action: 'certificate', app, detail: hostname, exitCode: 0 });
  }

  private note(
    app: AppName,
    hostname: Hostname,
    before: OrderFailure | undefined,
    lastFailure: OrderFailure,
  ): void {
    const { store, log } = this.parts;
    store.certificates.setLastFailure(hostname, lastFailure);
    if (lastFailure.problem === before?.problem) return;
    log.warn({ app, hostname }, `no certificate: ${lastFailure.problem}`);
    store.events.add({
      author: 'berth',
      action: 'certificate',
      app,
      detail: `${hostname} ${lastFailure.problem}`,
      exitCode: 1,
    });
  }

  /** Let's Encrypt issues 50 new certificates a week for a domain, and previews must leave some for apps. */
  private whyPreviewWaits(): string | undefined {
    const most = LIMITS.acme.previewsAWeek;
    return this.recentForPreviews().length < most
      ? undefined
      : `It waits, as previews get at most ${most} certificates a week. With a dns-provider in letsencrypt:set, one wildcard covers them all.`;
  }

  /** When each of the last week's was issued. */
  private recentForPreviews(): string[] {
    const times = this.parts.store.settings.list('preview-certificates') ?? [];
    return times.filter((time) => Date.now() - Number(time) < WEEK_MS);
  }

  /** Counts an order against the account's allowance, or says that it is used up. */
  private takeOrder(): string | undefined {
    const { orders, ordersWithinMs } = LIMITS.acme;
    while (Number(this.orderTimes[0]) < Date.now() - ordersWithinMs) this.orderTimes.shift();
    if (this.orderTimes.length >= orders)
      return `It waits its turn, as Berth orders at most ${orders} certificates in three hours.`;
    this.orderTimes.push(Date.now());
    return undefined;
  }

  private obstacle(app: AppName, hostname: Hostname): string | undefined {
    if (!this.isOn(app)) return 'Automatic certificates are off.';
    if (!this.parts.domains.site.httpsPort)
      return 'Berth could not open its HTTPS port. Free it or give --https-port, and restart Berth.';
    if (this.parts.store.properties.get(app, 'domains:disabled')) return "The app's domains are disabled.";
    if (hostname.startsWith('*') && !this.usesDns(app, hostname))
      return 'A wildcard needs a dns-provider in letsencrypt:set, or a certificate from certs:add.';
    return isIP(hostname.replace('*.', '')) || /^(?:\*\.)?[^.]*$|\.localhost$/.test(hostname)
      ? 'No authority issues for such a name.'
      : undefined;
  }

  /** The server's provider is for wildcards alone, since an app's own domain is often at another host. */
  private usesDns(app: AppName, hostname: Hostname): boolean {
    const { properties } = this.parts.store;
    return !!(isExactHost(hostname)
      ? properties.get(app, 'letsencrypt:dns-provider')
      : properties.computed(app, 'letsencrypt:dns-provider'));
  }

  private serverOf(app: AppName): string {
    const server = this.parts.store.properties.computed(app, 'letsencrypt:server');
    return ACME_SERVERS.get(server) ?? server;
  }

  /** One key for each authority, so that a certificate can still be revoked after the email has changed. */
  private accountOf(app: AppName, server: string): Account {
    const { settings, properties } = this.parts.store;
    const accountKey = settings.get(`acme-account ${server}`) ?? newAccountKey();
    settings.set(`acme-account ${server}`, accountKey);
    return { server, accountKey, email: properties.computed(app, 'letsencrypt:email') ?? '' };
  }
}
