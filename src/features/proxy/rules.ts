import { createHash } from 'node:crypto';
import { bytesIn, millisecondsIn } from '../../lib/amounts.ts';
import { withCloudflare } from '../../model/address-ranges.ts';
import type { AppName } from '../../model/names.ts';
import type { Setting } from '../../model/settings.ts';
import type { Store } from '../../store/store.ts';
import type { RuleSource } from '../domains/index.ts';
import { MAINTENANCE, NGINX } from './settings.ts';

/** What the settings of `nginx` and `maintenance` say about an app's requests. No app means Berth's own pages. */
export function proxyRulesOf(
  app: AppName | undefined,
  { releases, settings }: Store,
): ReturnType<RuleSource> {
  const trusted = withCloudflare(settings.list(app, NGINX.trustedProxies));
  if (!app) return { trusted };
  const traits = releases.traitsOf(app);
  const text = (setting: Setting): string => settings.computedText(app, setting) ?? '';
  // Undefined for off, so that an app which needs neither keeps the server block that nginx has for it.
  const setOr = (setting: Setting, detected: boolean | undefined): true | undefined =>
    (text(setting) ? text(setting) === 'on' : detected) || undefined;
  const hsts = [`max-age=${text(NGINX.hstsMaxAge)}`];
  if (settings.computed(app, NGINX.hstsIncludeSubdomains)) hsts.push('includeSubDomains');
  if (settings.computed(app, NGINX.hstsPreload)) hsts.push('preload');
  return {
    logsAccess: text(NGINX.accessLogPath) !== 'off',
    maxBodyBytes: bytesIn(text(NGINX.clientMaxBodySize)),
    connectMs: millisecondsIn(text(NGINX.proxyConnectTimeout)),
    sendMs: millisecondsIn(text(NGINX.proxySendTimeout)),
    readMs: millisecondsIn(text(NGINX.proxyReadTimeout)),
    buffers: text(NGINX.proxyBuffering) === 'on',
    spools: setOr(NGINX.proxyRequestBuffering, traits.needsWholeUploads),
    avoidsNginx: setOr(NGINX.earlyHints, traits.sendsEarlyHints),
    // Apps on the paths of one hostname share its cookies, so each has a name of its own.
    stickyCookie: settings.computed(app, NGINX.stickySessions)
      ? `berth_${createHash('sha256').update(app).digest('hex').slice(0, 6)}`
      : undefined,
    snippet: settings.get(app, NGINX.snippet),
    trusted,
    redirects: settings.computed(app, NGINX.httpsRedirect),
    hsts: settings.computed(app, NGINX.hsts) ? hsts.join('; ') : undefined,
    maintenance: settings.get(app, MAINTENANCE.enabled) && (settings.get(app, MAINTENANCE.page) ?? ''),
  };
}
