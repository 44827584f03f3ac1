import { bytesIn, millisecondsIn } from '../lib/amounts.ts';
import type { PropertyName } from '../model/properties.ts';
import type { App } from '../model/release.ts';
import type { Traits } from '../model/traits.ts';
import type { Rules } from '../proxy/routes.ts';
import type { PropertyTable } from '../store/properties.ts';

/** A later app of the same name does not get this one's logs. */
export function logNameOf({ name, createdAt }: App): string {
  return `${name}.${createdAt.toString(36)}`;
}

export function rulesOf(app: App, properties: PropertyTable, traits: Traits = {}): Rules {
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
    trusted: properties.list(app.name, 'nginx:trusted-proxies'),
    redirects: isOn('nginx:https-redirect'),
    hsts: isOn('nginx:hsts') ? hsts.flat().join('; ') : undefined,
  };
}
