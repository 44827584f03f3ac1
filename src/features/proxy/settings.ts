import { parseAddressRanges } from '../../model/address-ranges.ts';
import { INHERITED, NOT_FOR_PREVIEWS } from '../../model/lifecycle.ts';
import { duration, oneOf, refuse, size, trueOrFalse, wholeNumber } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

const FLAG = { fallback: 'false', parse: trueOrFalse } as const;
// The longest that nginx takes.
const TIMEOUT = duration('1s', '24d');

/** These hold for the built-in proxy too. */
export const NGINX = {
  clientMaxBodySize: setting('nginx:client-max-body-size', {
    about: 'The largest request body, such as 20m. 0 is any',
    fallback: '0',
    parse: size,
    ...INHERITED,
  }),
  proxyConnectTimeout: setting('nginx:proxy-connect-timeout', {
    about: 'How long a container has to take a connection',
    fallback: '5s',
    parse: duration('1s', '75s'),
    ...INHERITED,
  }),
  proxySendTimeout: setting('nginx:proxy-send-timeout', {
    about: 'How long an app may leave a request unread. Unset, any time',
    parse: TIMEOUT,
    ...INHERITED,
  }),
  proxyReadTimeout: setting('nginx:proxy-read-timeout', {
    about: 'How long an app may stay silent in an answer. Unset, any time',
    parse: TIMEOUT,
    ...INHERITED,
  }),
  proxyBuffering: setting('nginx:proxy-buffering', {
    about: 'on lets nginx take up to 512 KiB of an answer ahead of a slow client, and delays streams',
    fallback: 'off',
    parse: oneOf('on', 'off'),
    ...INHERITED,
  }),
  proxyRequestBuffering: setting('nginx:proxy-request-buffering', {
    about:
      'on takes a whole upload before the app sees it. Unset, it is on for servers that need that, such as gunicorn',
    parse: oneOf('on', 'off'),
    ...INHERITED,
  }),
  earlyHints: setting('nginx:early-hints', {
    about:
      'on has the built-in proxy serve an app that sends 103, which nginx cannot. Unset, Berth looks for that itself',
    parse: oneOf('on', 'off'),
    ...INHERITED,
  }),
  accessLogPath: setting('nginx:access-log-path', {
    about: 'off keeps no access log. The place cannot be chosen',
    parse: (text: string): string =>
      ['off', '/dev/null'].includes(text) ? 'off' : refuse(text, 'off, or no value'),
    ...INHERITED,
  }),
  trustedProxies: setting('nginx:trusted-proxies', {
    about:
      'cloudflare, or addresses and ranges with commas between, whose X-Forwarded-For and -Proto are believed',
    parse: (text: string): string => parseAddressRanges(text, ['cloudflare']).join(','),
    clone: 'copy',
    preview: 'copy',
    restore: 'keep-current',
    title: 'trusted-proxies',
  }),
  stickySessions: setting('nginx:sticky-sessions', {
    ...FLAG,
    about: 'Whether a cookie keeps each visitor with one web container',
    ...INHERITED,
  }),
  snippet: setting('nginx:snippet', {
    about: "Directives for the app's server blocks",
    internal: true,
    parse: String,
    clone: 'copy',
    preview: 'drop',
    restore: 'keep-if-set',
    title: 'nginx snippet',
  }),
  httpsRedirect: setting('nginx:https-redirect', {
    ...FLAG,
    about: 'Whether HTTP is redirected where there is a certificate',
    fallback: 'true',
    ...INHERITED,
  }),
  hsts: setting('nginx:hsts', {
    ...FLAG,
    about: 'Whether browsers are told never to use HTTP again',
    ...INHERITED,
  }),
  hstsMaxAge: setting('nginx:hsts-max-age', {
    about: 'For how many seconds',
    fallback: '15724800',
    parse: wholeNumber(0, 999_999_999, ' of seconds'),
    ...INHERITED,
  }),
  hstsIncludeSubdomains: setting('nginx:hsts-include-subdomains', {
    ...FLAG,
    about: 'Whether that goes for subdomains too',
    fallback: 'true',
    ...INHERITED,
  }),
  hstsPreload: setting('nginx:hsts-preload', {
    ...FLAG,
    about: "Whether it may go on browsers' built-in lists",
    ...INHERITED,
  }),
};

export const MAINTENANCE = {
  enabled: setting('maintenance:enabled', {
    about: 'Whether visitors get the maintenance page',
    internal: true,
    parse: String,
    clone: 'drop',
    preview: 'drop',
    restore: 'keep-if-set',
    title: 'maintenance mode',
  }),
  page: setting('maintenance:page', {
    about: 'That page, as HTML',
    internal: true,
    parse: String,
    ...NOT_FOR_PREVIEWS,
  }),
};
