import { orGlobal } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { type Field, reportCommand } from '../../commands/report.ts';
import { runProgram } from '../../host/programs.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Certificate } from '../../model/certificate.ts';
import { covers, parseCertificate } from '../../model/certificate.ts';
import { parseHostPattern } from '../../model/names.ts';
import { secureContextOf } from '../../proxy/tls-listener.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { CertificateTable } from './certificate-table.ts';
import { readPem } from './certs-input.ts';
import type { Renewals } from './renewals.ts';

type Needs = Uses & { domains: Domains; routes: LiveRoutes; renewals: Renewals };

export const certsCommands: readonly Command<Needs>[] = [
  {
    name: 'certs:add',
    aliases: ['certs:update'],
    about:
      'Serve a certificate at the hostnames that it covers. Send a tar or the PEM text of it and its key, or on the server name the files',
    example: 'shop < certificate-and-key.tar',
    access: 'app',
    deploys: true,
    args: ['<app>', '[<crt>]', '[<key>]'],
    ...orGlobal(),
    run: async (call, parts) => install(call, parts, parseCertificate(await readPem(call), Date.now())),
  },
  {
    name: 'certs:generate',
    about:
      'Make and serve a self-signed certificate, which browsers warn of. It is for tests, and for a CDN in front',
    access: 'app',
    event: 'args',
    args: ['<app>', '<domain>'],
    async run(call, parts) {
      const name = parseHostPattern(call.args[0] ?? '');
      const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', '-'];
      const about = ['-days', '825', '-subj', '/O=Self-signed', '-addext', `subjectAltName=DNS:${name}`];
      const { stdout } = await runProgram('openssl', ['req', '-x509', ...key, ...about], {
        signal: call.signal,
      });
      await install(call, parts, parseCertificate(stdout, Date.now()));
    },
  },
  {
    name: 'certs:remove',
    about:
      'Remove the certificate of certs:add. Its hostnames get an automatic one if those are on, and else go back to HTTP',
    access: 'app',
    args: ['<app>'],
    ...orGlobal(),
    async run(call, parts) {
      uploaded(call, parts);
      await replace(call, parts, undefined);
      parts.store.table(CertificateTable).setReplaced(call.namedApp, undefined);
      call.out.step(`Removed the certificate of ${call.namedApp ?? 'the server'}`);
    },
  },
  {
    name: 'certs:show',
    about: 'Print the certificate of certs:add, or its key',
    example: 'shop crt',
    access: 'app',
    event: 'none',
    args: ['<app>', '<crt>|<key>'],
    ...orGlobal({ previous: { about: 'The one that it replaced' } }),
    run(call, parts) {
      const [which = ''] = call.args;
      if (which === 'crt' || which === 'key')
        return call.out.write(
          'stdout',
          (call.flags.has('previous') ? previous : uploaded)(call, parts)[which === 'crt' ? 'chain' : 'key'],
        );
      throw new BerthError(`${shown(which)} is neither crt nor key.`, {
        advice: 'For example',
        command: 'certs:show <app> crt',
      });
    },
  },
  reportCommand({
    namespace: 'certs',
    prefix: 'ssl',
    aliases: ['certs'],
    about: 'Show the certificates that an app is served with',
    fields: {
      enabled: served('Whether it has any', (all) => all.length > 0),
      hostnames: served('The names in them', (all) =>
        [...new Set(all.flatMap(({ names }) => names))].join(' '),
      ),
      issuer: served('Who issued them', (all) => [...new Set(all.map(({ issuer }) => issuer))].join('; ')),
      'starts-at': served('When the first to expire began', ([first]) => first && isoTime(first.notBefore)),
      'expires-at': served('When that one expires', ([first]) => first && isoTime(first.notAfter)),
      'global-hostnames': {
        about: "The names in the server's own certificate",
        readGlobal: ({ store }) => store.table(CertificateTable).uploaded(undefined)?.names.join(' '),
      },
    },
  }),
];

function served(about: string, read: (all: Certificate[]) => string | boolean | undefined): Field<Needs> {
  return {
    about,
    read: (app, { renewals }) =>
      read(
        renewals
          .statuses(app)
          .flatMap(({ serving }) => serving?.certificate ?? [])
          .sort((a, b) => a.notAfter - b.notAfter),
      ),
  };
}

function uploaded({ namedApp: app }: Call, { store }: Needs): Certificate {
  const certificate = store.table(CertificateTable).uploaded(app);
  if (certificate) return certificate;
  throw new BerthError(`${app ?? 'The server'} has no certificate from certs:add.`, {
    advice: 'See what is served with',
    command: 'letsencrypt:list',
  });
}

function previous({ namedApp: app }: Call, { store }: Needs): Certificate {
  const replaced = store.table(CertificateTable).replaced(app);
  if (replaced) return replaced;
  throw new BerthError(`No certificate of ${app ?? 'the server'} has been replaced.`, {
    advice: 'Leave --previous out.',
  });
}

async function install(call: Call, parts: Needs, certificate: Certificate): Promise<void> {
  const { namedApp: app, out } = call;
  if (parts.domains.site.httpsPort === undefined)
    throw new BerthError('Berth could not open its HTTPS port.', {
      advice: 'Free port 443 or give --https-port, and restart Berth.',
    });
  try {
    secureContextOf(certificate);
  } catch (error) {
    throw new BerthError(`OpenSSL does not accept the certificate: ${messageOf(error)}`, {
      advice: 'Have it issued again.',
    });
  }
  const before = parts.store.table(CertificateTable).uploaded(app);
  const automatic = call.apps
    .flatMap((each) => parts.renewals.statuses(each))
    .filter(({ serving }) => serving?.origin === 'letsencrypt');
  await replace(call, parts, certificate);
  if (before && before.id !== certificate.id) {
    parts.store.table(CertificateTable).setReplaced(app, before);
    out.step(
      `It replaces the one for ${listed(before.names, 'and')}, which is kept: ${out.program} certs:show --previous ${app ?? '--global'} key`,
    );
  }
  const hidden = automatic.filter(
    (each) =>
      parts.renewals.statuses(each.app).find(({ hostname }) => hostname === each.hostname)?.serving
        ?.origin !== 'letsencrypt',
  );
  if (hidden.length > 0)
    out.warn(
      `It is served in place of the automatic certificate of ${listed(
        hidden.slice(0, 10).map(({ hostname }) => hostname),
        'and',
      )}, until: ${out.program} certs:remove ${app ?? '--global'}`,
    );
  call.eventDetail = certificate.names;
  out.step(
    `Stored the certificate for ${listed(certificate.names, 'and')}, valid until ${isoTime(certificate.notAfter)}`,
  );
  const hostnames = call.apps.flatMap((each) => parts.domains.of(each));
  const covered = hostnames.filter((name) => covers(certificate, name));
  if (covered.length > 0)
    out.step(`It covers ${covered.slice(0, 20).join(' ')}${covered.length > 20 ? ' and more' : ''}`);
  else
    out.warn(
      `It covers no hostname of ${app ?? 'any app'} yet. Add one with: ${out.program} domains:add ${app ?? '<app>'} <domain>`,
    );
  if (app && covered.length > 0 && covered.length < hostnames.length)
    out.warn(`It is not used for ${hostnames.filter((name) => !covered.includes(name)).join(' ')}`);
}

function replace(
  { namedApp: app }: Call,
  { routes, store }: Needs,
  certificate: Certificate | undefined,
): Promise<void> {
  const before = store.table(CertificateTable).uploaded(app);
  store.table(CertificateTable).setUploaded(app, certificate);
  return routes.confirm(() => store.table(CertificateTable).setUploaded(app, before));
}
