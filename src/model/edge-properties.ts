import { parseAddressRanges } from './address-ranges.ts';
import { parseImageReference } from './image-reference.ts';
import { PINS } from './pins.ts';
import { duration, oneOf, refuse, size, trueOrFalse, wholeNumber } from './property-values.ts';

const FLAG = { fallback: 'false', parse: trueOrFalse };
// The longest that nginx takes.
const TIMEOUT = duration('1s', '24d');

export const ACME_SERVERS = new Map([
  ['default', 'https://acme-v02.api.letsencrypt.org/directory'],
  ['staging', 'https://acme-staging-v02.api.letsencrypt.org/directory'],
]);

/** The properties that say how requests reach an app. Those of `nginx` hold for the built-in proxy too. */
export const EDGE_PROPERTIES = {
  'nginx:client-max-body-size': {
    about: 'The largest request body, such as 20m. 0 is any',
    fallback: '0',
    parse: size,
  },
  'nginx:proxy-connect-timeout': {
    about: 'How long a container has to take a connection',
    fallback: '5s',
    parse: duration('1s', '75s'),
  },
  'nginx:proxy-send-timeout': {
    about: 'How long an app may leave a request unread. Unset, any time',
    parse: TIMEOUT,
  },
  'nginx:proxy-read-timeout': {
    about: 'How long an app may stay silent in an answer. Unset, any time',
    parse: TIMEOUT,
  },
  'nginx:proxy-buffering': {
    about: 'on lets nginx take up to 512 KiB of an answer ahead of a slow client, and delays streams',
    fallback: 'off',
    parse: oneOf('on', 'off'),
  },
  'nginx:proxy-request-buffering': {
    about:
      'on takes a whole upload before the app sees it. Unset, it is on for servers that need that, such as gunicorn',
    parse: oneOf('on', 'off'),
  },
  'nginx:early-hints': {
    about:
      'on has the built-in proxy serve an app that sends 103, which nginx cannot. Unset, Berth looks for that itself',
    parse: oneOf('on', 'off'),
  },
  'nginx:access-log-path': {
    about: 'off keeps no access log. The place cannot be chosen',
    parse: (text: string): string =>
      ['off', '/dev/null'].includes(text) ? 'off' : refuse(text, 'off, or no value'),
  },
  'nginx:trusted-proxies': {
    about:
      'cloudflare, or addresses and ranges with commas between, whose X-Forwarded-For and -Proto are believed',
    parse: (text: string): string => parseAddressRanges(text, ['cloudflare']).join(','),
  },
  'nginx:sticky-sessions': { ...FLAG, about: 'Whether a cookie keeps each visitor with one web container' },
  'nginx:snippet': { about: "Directives for the app's server blocks", internal: true, parse: String },
  'redirect:list': {
    about: "The app's hostnames that lead elsewhere, as JSON",
    internal: true,
    parse: String,
  },
  'http-auth:own': { about: 'Who may visit the app, as JSON', internal: true, parse: String },
  'http-auth:previews': { about: 'The same for its previews', internal: true, parse: String },
  'nginx:https-redirect': {
    ...FLAG,
    about: 'Whether HTTP is redirected where there is a certificate',
    fallback: 'true',
  },
  'nginx:hsts': { ...FLAG, about: 'Whether browsers are told never to use HTTP again' },
  'nginx:hsts-max-age': {
    about: 'For how many seconds',
    fallback: '15724800',
    parse: wholeNumber(0, 999_999_999, ' of seconds'),
  },
  'nginx:hsts-include-subdomains': {
    ...FLAG,
    about: 'Whether that goes for subdomains too',
    fallback: 'true',
  },
  'nginx:hsts-preload': { ...FLAG, about: "Whether it may go on browsers' built-in lists" },
  'letsencrypt:email': {
    about: "Setting it turns HTTPS on, and accepts the authority's terms",
    adminOnly: true,
    parse: (text: string): string =>
      /^[\w.+'-]{1,64}@[a-z\d-]{1,63}(?:\.[a-z\d-]{1,63}){1,10}$/i.test(text)
        ? text
        : refuse(text, 'one address, such as ops@example.com'),
  },
  'letsencrypt:server': {
    about: "default, staging, or the URL of another authority's ACME directory",
    adminOnly: true,
    fallback: 'default',
    parse(text: string): string {
      if (ACME_SERVERS.has(text.toLowerCase())) return text.toLowerCase();
      return /^https:\/\/[^\s@]+$/.test(text) && URL.canParse(text)
        ? text
        : refuse(
            text.includes('@') ? 'That' : text,
            'default, staging, or an https:// URL with no login in it',
          );
    },
  },
  'letsencrypt:graceperiod': {
    about: 'Seconds before expiry at which to renew. Unset, a third of its life',
    adminOnly: true,
    parse: wholeNumber(1, 999_999_999, ' of seconds'),
  },
  'letsencrypt:dns-provider': {
    about:
      "lego's name for your DNS host, such as cloudflare, for wildcard certificates. Set each of its variables as dns-provider-<NAME>",
    adminOnly: true,
    parse: (text: string): string =>
      /^(?!manual$)[a-z][a-z\d-]{0,39}$/i.test(text)
        ? text.toLowerCase()
        : refuse(
            text.length > 20 ? 'That' : text,
            'the code of a DNS provider, such as cloudflare or route53',
          ),
  },
  'letsencrypt:dns-resolvers': {
    about: "The DNS servers that lego asks, with commas between, in place of the server's own",
    adminOnly: true,
    parse: (text: string): string =>
      /^[\w[][\w.:[\],-]{0,500}$/.test(text) ? text : refuse(text, 'addresses such as 9.9.9.9:53'),
  },
  'letsencrypt:lego-image': {
    about: 'The image of lego, which has to be of version 4',
    adminOnly: true,
    fallback: PINS.legoImage.value,
    parse: parseImageReference,
  },
  'letsencrypt:dns-variables': { about: "The provider's variables, as JSON", internal: true, parse: String },
  'letsencrypt:disabled': { about: 'Whether it gets no certificates', internal: true, parse: String },
  'maintenance:enabled': {
    about: 'Whether visitors get the maintenance page',
    internal: true,
    parse: String,
  },
  'maintenance:page': { about: 'That page, as HTML', internal: true, parse: String },
  'ps:sleep-after': {
    about: 'With no request for this long, such as 30m, web stops until the next. off is never',
    fallback: 'off',
    parse: (text: string): string => (/^(?:off|0)$/i.test(text) ? 'off' : duration('1s', '24d')(text)),
  },
} as const;
