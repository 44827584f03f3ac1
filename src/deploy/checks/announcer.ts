import { withDeadline } from '../../lib/cancellation.ts';
import { LIMITS } from '../../model/limits.ts';
import { type AppName, isExactHost } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { isHttp, nonHttpPorts } from '../../model/port-mappings.ts';
import type { Store } from '../../store/store.ts';
import type { Domains } from '../../supervisor/domains.ts';
import type { LiveRoutes } from '../../supervisor/live-routes.ts';
import { httpAuthOf } from '../../supervisor/site-rules.ts';
import { describeFinding } from './visit-findings.ts';
import { type Route, Visitor } from './visitor.ts';

export interface AnnouncerParts {
  store: Pick<Store, 'apps' | 'ports' | 'previews' | 'properties' | 'releases'>;
  domains: Domains;
  routes: LiveRoutes;
  /** The address that the proxy listens on, if it is not every one. */
  bind: string | undefined;
}

/** The last words of a deploy: where the app is, and what a visitor gets there. */
export class Announcer {
  constructor(private readonly parts: AnnouncerParts) {}

  /** The release is live, so this only warns, and never rejects. */
  async announce(app: AppName, { out, signal }: Job): Promise<void> {
    const { store, domains } = this.parts;
    const hasWeb = store.apps.find(app)?.dynos.some(({ type }) => type === 'web');
    const mappings = store.ports.of(app);
    const hasPages = hasWeb && !nonHttpPorts(mappings).includes(store.releases.current(app)?.port ?? 0);
    const urls = hasPages ? domains.urlsOf(app) : [];
    const isInMaintenance = hasWeb && store.properties.get(app, 'maintenance:enabled');
    const expectsCertificate = Boolean(
      store.properties.computed(app, 'letsencrypt:email') &&
        !store.properties.get(app, 'letsencrypt:disabled'),
    );
    out.header('Application deployed:');
    for (const url of urls) void out.detail(url);
    const hostname = domains.of(app).find(isExactHost) ?? domains.main();
    for (const { scheme, hostPort } of hasWeb ? mappings.filter((each) => !isHttp(each)) : [])
      void out.detail(`${scheme}://${hostname}:${hostPort}`);
    if (urls.length > 0 && httpAuthOf(app, store)?.isOn)
      void out.detail('Visitors need a password, or an allowed address');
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
    const route = this.routeTo(app);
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

  private routeTo(app: AppName): Route {
    const { store, domains, routes, bind } = this.parts;
    const { httpPort, httpsPort } = domains.site;
    return {
      address: bind === undefined || bind === '0.0.0.0' ? '127.0.0.1' : bind === '::' ? '::1' : bind,
      httpPort,
      httpsPort,
      isOwn: (url) => /^https?:$/.test(url.protocol) && routes.appAt(url.hostname, url.pathname) === app,
      hasCertificate: (hostname) => routes.hasCertificate(hostname),
      isBehindProxy: store.properties.list(app, 'nginx:trusted-proxies').length > 0,
    };
  }
}
