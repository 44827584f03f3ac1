import { parseImageReference } from '../../model/image-reference.ts';
import { INHERITED } from '../../model/lifecycle.ts';
import { PINS } from '../../model/pins.ts';
import { refuse, wholeNumber } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const ACME_SERVERS = new Map([
  ['default', 'https://acme-v02.api.letsencrypt.org/directory'],
  ['staging', 'https://acme-staging-v02.api.letsencrypt.org/directory'],
]);

export const LETSENCRYPT = {
  email: setting('letsencrypt:email', {
    about: "Setting it turns HTTPS on, and accepts the authority's terms",
    adminOnly: true,
    parse: (text: string): string =>
      /^[\w.+'-]{1,64}@[a-z\d-]{1,63}(?:\.[a-z\d-]{1,63}){1,10}$/i.test(text)
        ? text
        : refuse(text, 'one address, such as ops@example.com'),
    ...INHERITED,
  }),
  server: setting('letsencrypt:server', {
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
    ...INHERITED,
  }),
  graceperiod: setting('letsencrypt:graceperiod', {
    about: 'Seconds before expiry at which to renew. Unset, a third of its life',
    adminOnly: true,
    parse: wholeNumber(1, 999_999_999, ' of seconds'),
    ...INHERITED,
  }),
  dnsProvider: setting('letsencrypt:dns-provider', {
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
    ...INHERITED,
  }),
  dnsResolvers: setting('letsencrypt:dns-resolvers', {
    about: "The DNS servers that lego asks, with commas between, in place of the server's own",
    adminOnly: true,
    parse: (text: string): string =>
      /^[\w[][\w.:[\],-]{0,500}$/.test(text) ? text : refuse(text, 'addresses such as 9.9.9.9:53'),
    ...INHERITED,
  }),
  legoImage: setting('letsencrypt:lego-image', {
    about: 'The image of lego, which has to be of version 4',
    adminOnly: true,
    fallback: PINS.legoImage.value,
    parse: parseImageReference,
    ...INHERITED,
  }),
  disabled: setting('letsencrypt:disabled', {
    about: 'Whether it gets no certificates',
    internal: true,
    parse: String,
    ...INHERITED,
  }),
};
