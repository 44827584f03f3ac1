import type { Uses } from '../../commands/command.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { LIMITS } from '../../model/limits.ts';
import { type AppName, isExactHost } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { isHttp, nonHttpPorts } from '../../model/port-mappings.ts';
import type { Rules } from '../../proxy/routes.ts';
import type { Domains } from './domains.ts';
import type { LiveRoutes } from './live-routes.ts';
import { PortTable } from './port-table.ts';
import { describeFinding } from './visit-findings.ts';
import { type Entrance, Visitor } from './visitor.ts';

type Needs = Uses<'bind' | 'proxy'> & { domains: Domains; routes: LiveRoutes };

/** The last words of a deploy: where the app is, and what a visitor gets there. */
export class Announcer {
  constructor(private readonly parts: Needs) {}

  /** The release is live, so this only warns, and never rejects. */
  async announce(app: AppName, { out, signal }: Job): Promise<void> {
    const { store, domains, routes } = this.parts;
    const found = store.apps.find(app);
    const hasWeb = found?.dynos.some(({ type }) => type === 'web');
    const { rules = {}, maintenance } = found ? routes.destinationOf(found) : {};
    const mappings = store.table(PortTable).of(app);
    const hasPages = hasWeb && !nonHttpPorts(mappings).includes(store.releases.current(app)?.port ?? 0);
    const urls = hasPages ? domains.urlsOf(app) : [];
    const isInMaintenance = hasWeb && maintenance !== undefined;
    const expectsCertificate = domains.certificates.isAutomatic(app);
    await this.awaitHttps(urls);
    out.header('Application deployed:');
    for (const url of urls) void out.detail(url);
    const hostname = domains.of(app).find(isExactHost) ?? domains.main();
    for (const { scheme, hostPort } of hasWeb ? mappings.filter((each) => !isHttp(each)) : [])
      void out.detail(`${scheme}://${hostname}:${hostPort}`);
    if (urls.length > 0 && rules.auth) void out.detail('Visitors need a password, or an allowed address');
    if (!hasWeb) void out.detail('It runs no web process, so it has no URL');
    if (expectsCertificate && urls.some((url) => url.startsWith('http:')))
      out.step(
        `HTTPS follows once there is a certificate. See the progress with: ${out.program} letsencrypt:list ${app}`,
      );
    out.repeatWarnings();
    if (hasWeb && !domains.isEnabled(app))
      out.warn(`${app} is not served until you run: ${out.program} domains:enable ${app}`);
    else if (hasPages && urls.length === 0)
      out.warn(`${app} has no domain. Give it one with: ${out.program} domains:add ${app} <domain>`);
    if (isInMaintenance)
      return out.warn(
        `Visitors get the maintenance page until you run: ${out.program} maintenance:disable ${app}`,
      );

    const visited = urls.filter((url) => !url.includes('*')).slice(0, LIMITS.visit.urls);
    const route = this.routeTo(app, rules);
    const limit = { ms: LIMITS.visit.totalMs, late: () => new Error('no answer in time'), signal };
    const findings = await withDeadline(limit, (inTime) =>
      Promise.all(
        visited
          .map(async (url) => new Visitor(route, inTime).visit(new URL(url)))
          .map((each) => each.catch(() => undefined)),
      ),
    ).catch(() => []);
    const builder = store.releases.current(app)?.source.builder;
    const circumstances = { app, program: out.program, builder, expectsCertificate };
    for (const text of new Set(
      findings.flatMap((finding) => (finding ? describeFinding(finding, circumstances) : [])),
    ))
      out.warn(text);
  }

  /** nginx refuses HTTPS for a new hostname until its next reload, which a run of changes may have put off. */
  private async awaitHttps(urls: readonly string[]): Promise<void> {
    const { proxy } = this.parts;
    const hosts = urls.flatMap((url) => /^https:\/\/([^/]+)/.exec(url)?.[1] ?? []);
    if (!hosts.every((host) => proxy.speaksTlsFor(host))) await proxy.settled().catch(() => {});
  }

  private routeTo(app: AppName, { trusted = [] }: Rules): Entrance {
    const { domains, routes, bind } = this.parts;
    const { httpPort, httpsPort } = domains.site;
    return {
      address: bind === undefined || bind === '0.0.0.0' ? '127.0.0.1' : bind === '::' ? '::1' : bind,
      httpPort,
      httpsPort,
      isOwn: (url) => /^https?:$/.test(url.protocol) && routes.appAt(url.hostname, url.pathname) === app,
      hasCertificate: (hostname) => routes.hasCertificate(hostname),
      isBehindProxy: trusted.length > 0,
    };
  }
}
