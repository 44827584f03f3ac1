import type { Uses } from '../../commands/command.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { parseCertificate } from '../../model/certificate.ts';
import { LIMITS } from '../../model/limits.ts';
import { type AppName, type Hostname, isExactHost } from '../../model/names.ts';
import { afterDelay, afterRefusal, type OrderFailure, sharedQuotaAdvice } from '../../model/renewal.ts';
import { renewalIdOf } from '../../proxy/acme/certificate-id.ts';
import { type Account, type AuthorityAnswer, askAuthority, newAccountKey } from '../../proxy/acme/client.ts';
import { whyNotReady } from '../../proxy/acme/readiness.ts';
import { AcmeTable } from './acme-table.ts';
import { CertificateTable } from './certificate-table.ts';
import { askWithDns, type LegoNeeds } from './lego.ts';
import type { RenewalWindows } from './renewal-windows.ts';
import { ACME_SERVERS, LETSENCRYPT } from './settings.ts';

const WEEK_MS = 7 * 86_400_000;
// An authority's clock may be ahead of this one.
const CLOCK_SLACK_MS = 3_600_000;

export type OrderNeeds = Uses<'log' | 'proxy'> & LegoNeeds;

/** Orders and revokes certificates, and records how each order ended. Its caller runs one at a time. */
export class Orders {
  private readonly orderTimes: number[] = [];

  constructor(
    private readonly parts: OrderNeeds,
    private readonly windows: RenewalWindows,
  ) {}

  /** The URL of the ACME directory that the app orders from. */
  serverOf(app: AppName): string {
    const server = this.parts.store.settings.computed(app, LETSENCRYPT.server);
    return ACME_SERVERS.get(server) ?? server;
  }

  /** The server's provider is for wildcards alone, since an app's own domain is often at another host. */
  usesDns(app: AppName, hostname: Hostname): boolean {
    const { settings } = this.parts.store;
    return !!(isExactHost(hostname)
      ? settings.get(app, LETSENCRYPT.dnsProvider)
      : settings.computed(app, LETSENCRYPT.dnsProvider));
  }

  /** Stores the hostname's new certificate, or why there is none. `force` skips Berth's own check of DNS. */
  async place(app: AppName, hostname: Hostname, force = false): Promise<void> {
    const { store, log } = this.parts;
    const before = store.table(CertificateTable).lastFailure(hostname);
    const failure = await this.attempt(app, hostname, before, force);
    if (!failure) {
      log.info({ app, hostname }, 'got a certificate');
      store.events.add({ author: 'berth', action: 'certificate', app, detail: hostname, exitCode: 0 });
      return;
    }
    store.table(CertificateTable).setLastFailure(hostname, failure);
    if (failure.problem === before?.problem) return;
    log.warn({ app, hostname }, `no certificate: ${failure.problem}`);
    const detail = `${hostname} ${failure.problem}`;
    store.events.add({ author: 'berth', action: 'certificate', app, detail, exitCode: 1 });
  }

  /** Resolves to whether the hostname had a certificate. */
  async revoke(app: AppName, hostname: Hostname, signal: AbortSignal): Promise<boolean> {
    const { store, proxy } = this.parts;
    const issued = store.table(CertificateTable).issued(hostname);
    if (!issued) return false;
    const errand = { ...this.accountOf(app, issued.server), revoke: issued.certificate.chain };
    const outcome = await askAuthority(errand, proxy.challenges, signal);
    if ('problem' in outcome)
      throw new BerthError(`The certificate of ${hostname} was not revoked: ${outcome.problem}`, {
        advice: 'Try again.',
      });
    store.table(CertificateTable).setIssued(hostname, undefined);
    return true;
  }

  /** Undefined once the certificate is stored. */
  private async attempt(
    app: AppName,
    hostname: Hostname,
    before: OrderFailure | undefined,
    force: boolean,
  ): Promise<OrderFailure | undefined> {
    const { store, proxy, shutdown } = this.parts;
    const server = this.serverOf(app);
    const usesDns = this.usesDns(app, hostname);
    const isRenewal = store.table(CertificateTable).issued(hostname)?.server === server;
    const isNewPreview = !isRenewal && store.apps.parentOf(app) !== undefined;
    // Another authority may be a private one, with a DNS of its own.
    const isPublic = [...ACME_SERVERS.values()].includes(server);
    // A renewal skips the check of DNS, which is wrong when a router answers in the server's place.
    const checksDns = isPublic && !isRenewal && !force && !usesDns;
    const delay =
      (isNewPreview ? this.whyPreviewWaits() : undefined) ??
      (checksDns ? await whyNotReady(hostname, proxy.challenges) : undefined) ??
      this.whyOrderWaits();
    if (delay) return afterDelay(before, delay, Date.now());

    const order = { ...this.accountOf(app, server), hostname };
    // Only a first try names the old certificate, so that an authority which fails on the name cannot stop a renewal.
    const replaces = isRenewal && !before ? this.replacedBy(hostname) : undefined;
    const outcome = usesDns
      ? await askWithDns(app, order, this.parts)
      : await askAuthority({ ...order, replaces }, proxy.challenges, shutdown);
    // An order that never reached the authority has used none of its allowance.
    if ('pem' in outcome || outcome.hasAsked) this.orderTimes.push(Date.now());
    if ('problem' in outcome) return failureOf(outcome, { hostname, server, usesDns }, before);

    try {
      const certificate = parseCertificate(outcome.pem, Date.now(), CLOCK_SLACK_MS);
      store.table(CertificateTable).setIssued(hostname, { certificate, server });
    } catch (error) {
      const problem = `The authority's certificate cannot be used. ${messageOf(error)}`;
      return afterRefusal(before, problem, Date.now());
    }
    if (isNewPreview) store.table(AcmeTable).noteForPreview(Date.now() - WEEK_MS);
    return undefined;
  }

  /** The name of the certificate that a renewal replaces, if its authority has shown that it knows such names. */
  private replacedBy(hostname: Hostname): string | undefined {
    const issued = this.parts.store.table(CertificateTable).issued(hostname);
    return issued && this.windows.of(hostname, issued) && renewalIdOf(issued.certificate.chain);
  }

  /** Let's Encrypt issues 50 new certificates a week for a domain, and previews must leave some for apps. */
  private whyPreviewWaits(): string | undefined {
    const most = LIMITS.acme.previewsAWeek;
    return this.parts.store.table(AcmeTable).countForPreviews(Date.now() - WEEK_MS) < most
      ? undefined
      : `It waits, as previews get at most ${most} certificates a week. With a dns-provider in letsencrypt:set, one wildcard covers them all.`;
  }

  private whyOrderWaits(): string | undefined {
    const { orders, ordersWithinMs } = LIMITS.acme;
    while (Number(this.orderTimes[0]) < Date.now() - ordersWithinMs) this.orderTimes.shift();
    return this.orderTimes.length < orders
      ? undefined
      : `It waits its turn, as Berth orders at most ${orders} certificates in three hours.`;
  }

  /** One key for each authority, so that a certificate can still be revoked after the email has changed. */
  private accountOf(app: AppName, server: string): Account {
    const { store } = this.parts;
    const accountKey = store.table(AcmeTable).accountKeyAt(server) ?? newAccountKey();
    store.table(AcmeTable).setAccountKey(server, accountKey);
    return { server, accountKey, email: store.settings.computed(app, LETSENCRYPT.email) ?? '' };
  }
}

function failureOf(
  { problem, hasAsked, waitMs }: Exclude<AuthorityAnswer, { pem: string }>,
  { hostname, server, usesDns }: { hostname: Hostname; server: string; usesDns: boolean },
  before: OrderFailure | undefined,
): OrderFailure {
  const after = hasAsked ? afterRefusal : afterDelay;
  const source = hasAsked ? 'The authority said' : `${new URL(server).host} cannot be reached`;
  const report = `${usesDns ? 'The DNS challenge failed' : source}: ${problem}`;
  const advice = sharedQuotaAdvice(hostname, problem);
  return after(before, advice ? `${advice} ${report}` : report, Date.now(), waitMs);
}
