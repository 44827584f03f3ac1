import { createHash } from 'node:crypto';
import { bytesIn, millisecondsIn } from '../lib/amounts.ts';
import { withCloudflare } from '../model/address-ranges.ts';
import type { HttpAuth } from '../model/http-auth.ts';
import type { AppName } from '../model/names.ts';
import type { PropertyName } from '../model/properties.ts';
import type { App } from '../model/release.ts';
import type { Rules } from '../proxy/routes.ts';
import type { Store } from '../store/store.ts';

/** A later app of the same name does not get this one's logs. */
export function logNameOf({ name, createdAt }: App): string {
  return `${name}.${createdAt.toString(36)}`;
}

export function trustedProxiesOf(
  app: AppName | undefined,
  { properties }: Pick<Store, 'properties'>,
): string[] {
  return withCloudflare(properties.list(app, 'nginx:trusted-proxies'));
}

/** The setting in effect. A preview with none of its own has that for previews, or else its app's. */
export function httpAuthOf(
  app: AppName,
  { previews, properties }: Pick<Store, 'previews' | 'properties'>,
): HttpAuth | undefined {
  const own = properties.json<HttpAuth>(app, 'http-auth:own');
  const parent = own ? undefined : previews.find(app)?.parent;
  if (!parent) return own;
  return [
    properties.json<HttpAuth>(parent, 'http-auth:previews'),
    properties.json<HttpAuth>(undefined, 'http-auth:previews'),
    properties.json<HttpAuth>(parent, 'http-auth:own'),
  ].find((each) => each?.isOn);
}

export function rulesOf(
  app: App,
  store: Pick<Store, 'ports' | 'previews' | 'properties' | 'releases'>,
): Rules {
  const { properties } = store;
  const traits = store.releases.traitsOf(app.name) ?? {};
  const auth = httpAuthOf(app.name, store);
  const value = (name: PropertyName): string => properties.computedText(app.name, name) ?? '';
  const isOn = (name: PropertyName): boolean => value(name) === 'true';
  // Undefined for off, so that an app which needs neither keeps the server block that nginx has for it.
  const setOr = (name: PropertyName, detected: boolean | undefined): true | undefined =>
    (value(name) ? value(name) === 'on' : detected) || undefined;
  const hsts = [
    `max-age=${value('nginx:hsts-max-age')}`,
    isOn('nginx:hsts-include-subdomains') ? 'includeSubDomains' : [],
    isOn('nginx:hsts-preload') ? 'preload' : [],
  ];
  return {
    logName: logNameOf(app),
    logsAccess: value('nginx:access-log-path') !== 'off',
    maySleep: value('ps:sleep-after') !== 'off',
    maxBodyBytes: bytesIn(value('nginx:client-max-body-size')),
    connectMs: millisecondsIn(value('nginx:proxy-connect-timeout')),
    sendMs: millisecondsIn(value('nginx:proxy-send-timeout')),
    readMs: millisecondsIn(value('nginx:proxy-read-timeout')),
    buffers: value('nginx:proxy-buffering') === 'on',
    spools: setOr('nginx:proxy-request-buffering', traits.needsWholeUploads),
    avoidsNginx: setOr('nginx:early-hints', traits.sendsEarlyHints),
    auth: auth?.isOn ? auth : undefined,
    hidesPassword: (auth?.isOn && auth.users.length > 0 && !!store.previews.find(app.name)) || undefined,
    // Apps on the paths of one hostname share its cookies, so each has a name of its own.
    stickyCookie: isOn('nginx:sticky-sessions')
      ? `berth_${createHash('sha256').update(app.name).digest('hex').slice(0, 6)}`
      : undefined,
    grpcPort: store.ports.of(app.name).find(({ scheme }) => scheme === 'grpcs')?.containerPort,
    snippet: properties.get(app.name, 'nginx:snippet'),
    trusted: trustedProxiesOf(app.name, store),
    redirects: isOn('nginx:https-redirect'),
    hsts: isOn('nginx:hsts') ? hsts.flat().join('; ') : undefined,
  };
}
