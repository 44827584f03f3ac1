import { orAll } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { BerthError, EXIT } from '../../lib/errors.ts';
import { covers } from '../../model/certificate.ts';
import { type AppName, OWN_SITE } from '../../model/names.ts';
import { SERVER } from '../../model/principal.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { NGINX } from '../proxy/index.ts';
import { CertificateTable } from './certificate-table.ts';
import { dnsVariablesInEffect } from './lego.ts';
import type { CertificateStatus, Renewals } from './renewals.ts';
import { letsencryptSetCommand } from './set-command.ts';
import { LETSENCRYPT } from './settings.ts';

type Needs = Uses<'proxy'> & { domains: Domains; routes: LiveRoutes; renewals: Renewals };

export const letsencryptCommands: readonly Command<Needs>[] = [
  letsencryptSetCommand,
  {
    name: 'letsencrypt:enable',
    about:
      "Get the certificates that an app's domains lack, now, and wait for them. Exit 1 if one cannot be had yet",
    access: 'app',
    args: ['<app>'],
    ...orAll({
      force: {
        adminOnly: true,
        about: 'Replace even those that are fresh, and ask even if DNS seems to lead elsewhere',
        short: 'f',
      },
    }),
    async run(call, parts) {
      const { store } = parts;
      // The authority's allowance is shared by every app.
      if (call.apps.some((app) => !store.settings.computed(app, LETSENCRYPT.email)))
        throw new BerthError('No email is set, which the authority needs.', {
          advice: 'Turn HTTPS on for every app with',
          command: 'letsencrypt:set --global email <address>',
        });
      for (const app of call.apps) {
        store.settings.set(app, LETSENCRYPT.disabled, undefined);
      }
      return obtainAll(call, parts);
    },
  },
  {
    name: 'letsencrypt:auto-renew',
    about: 'Renew now whatever is due. Berth does this by itself',
    access: 'app',
    args: ['[<app>]'],
    run: (call, parts) =>
      obtainAll(
        { ...call, flags: new Map(), apps: call.apps.filter((app) => parts.renewals.isOn(app)) } as Call,
        parts,
      ),
  },
  {
    name: 'letsencrypt:disable',
    about: 'Stop serving and renewing the automatic certificates of an app',
    access: 'app',
    args: ['<app>'],
    run: disable,
  },
  {
    name: 'letsencrypt:revoke',
    about: "Have the authority revoke an app's certificates, and disable them",
    access: 'admin',
    args: ['<app>'],
    async run(call, parts) {
      await disable(call, parts);
      for (const hostname of parts.domains.of(call.app))
        if (await parts.renewals.revoke(call.app, hostname, call.signal))
          call.out.step(`Revoked the certificate of ${hostname}`);
    },
  },
  {
    name: 'letsencrypt:active',
    about: 'Print true if an app is served with an automatic certificate, and else false',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    run: ({ app, out }, parts) => out.line(String(expiryOf(app, parts) !== undefined)),
  },
  {
    name: 'letsencrypt:list',
    aliases: ['letsencrypt', 'letsencrypt:ls'],
    about: 'List each domain with its certificate, or with why it has none',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, { renewals }) {
      const own =
        call.namedApp || !call.by.may('control', SERVER) || !renewals.isOn(OWN_SITE) ? [] : [OWN_SITE];
      const rows = [...call.apps, ...own].flatMap((app) => renewals.statuses(app)).map(describe);
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header('Certificates');
      const cells = rows.map((row) => [
        row.app,
        row.hostname,
        row.certificate ?? 'none',
        row.expires_at ?? '',
        row.next_try ?? '',
        row.problem ?? '',
      ]);
      call.out.line(table([['App', 'Domain', 'Certificate', 'Expires', 'Next try', 'Problem'], ...cells]));
      if (!call.apps.some((app) => renewals.isOn(app)))
        call.out
          .onStderr()
          .step(
            `Turn automatic certificates on with: ${call.out.program} letsencrypt:set --global email <address>`,
          );
    },
  },
  {
    name: 'letsencrypt:cleanup',
    about: 'Forget the expired certificates of domains that no app has. Berth does this by itself',
    access: 'admin',
    args: ['[<app>]'],
    run: ({ out }, { store }) =>
      out.step(`Removed ${store.table(CertificateTable).dropUnused(Date.now())} certificates`),
  },
  {
    name: 'letsencrypt:cron-job',
    about: 'Not needed, since Berth renews by itself',
    access: 'anyone',
    flags: { add: { about: 'Changes nothing' }, remove: { about: 'Changes nothing' } },
    run: ({ out }) =>
      out.step(
        `Berth renews certificates by itself. To stop that for an app: ${out.program} letsencrypt:disable <app>`,
      ),
  },
  reportCommand({
    namespace: 'letsencrypt',
    settings: LETSENCRYPT,
    about: "Show an app's automatic HTTPS",
    fields: {
      active: {
        about: 'Whether it is served with an automatic certificate',
        read: (app, parts) => Number(expiryOf(app, parts)) * 1000 > Date.now(),
      },
      autorenew: {
        about: 'Whether it gets and renews them',
        read: (app, { renewals }) => renewals.isOn(app),
      },
      'dns-provider-variables': {
        about: "The names of the provider's variables that are set",
        read: (app, parts) => Object.keys(dnsVariablesInEffect(app, parts)).join(' '),
      },
      expiration: { about: 'When the first expires, in seconds since 1970', read: expiryOf },
      problems: {
        about: 'Why a domain lacks one, or its renewal',
        read: (app, { renewals }) =>
          renewals.isOn(app)
            ? renewals
                .statuses(app)
                .flatMap(({ hostname, problem }) => (problem ? `${hostname}: ${problem}` : []))
                .join(' ')
            : '',
      },
    },
  }),
];

function expiryOf(app: AppName, { renewals }: Needs): number | undefined {
  const times = renewals
    .statuses(app)
    .flatMap(({ serving }) => (serving?.origin === 'letsencrypt' ? serving.certificate.notAfter / 1000 : []));
  return times.length > 0 ? Math.min(...times) : undefined;
}

function describe({
  app,
  hostname,
  serving,
  dueAt,
  problem,
}: CertificateStatus): Record<'app' | 'hostname', string> & Record<string, string | null> {
  return {
    app,
    hostname,
    certificate: serving?.origin ?? null,
    expires_at: serving ? isoTime(serving.certificate.notAfter) : null,
    next_try: dueAt === undefined ? null : isoTime(Math.max(dueAt, Date.now())),
    problem: problem ?? null,
  };
}

async function disable({ app, out }: Call, { routes, store }: Needs): Promise<void> {
  store.settings.set(app, LETSENCRYPT.disabled, 'true');
  await routes.confirm();
  out.step(`${app} has no automatic certificates until: ${out.program} letsencrypt:enable ${app}`);
  if (store.settings.computed(app, NGINX.hsts))
    out.warn('Browsers that have seen its HSTS header will refuse plain HTTP.');
}

async function obtainAll(
  { apps, flags, by, out, signal }: Call,
  { renewals, proxy, domains }: Needs,
): Promise<number> {
  let exitCode = 0;
  const asked = new Set<string>();
  const isOver = (wildcard: string, hostnames: string[]): boolean =>
    hostnames.some((each) => covers({ names: [wildcard] }, each));
  // A limited key waits for Berth's own questions, since the authority's allowance is shared by every app.
  if (by.may('control', SERVER)) await renewals.askAuthoritiesNow(apps, signal);
  for (const app of apps) {
    // The server's wildcard goes first, since it spares the app certificates of its own.
    const wildcards = !by.may('control', SERVER)
      ? []
      : renewals.serverWildcards().filter((each) => !asked.has(each) && isOver(each, domains.of(app)));
    for (const hostname of [...wildcards, ...domains.of(app)]) {
      const owner = wildcards.includes(hostname) ? OWN_SITE : app;
      asked.add(hostname);
      await renewals.obtainNow(owner, hostname, { force: flags.has('force') }, signal);
      const { serving, problem, dueAt } =
        renewals.statuses(owner).find((each) => each.hostname === hostname) ?? {};
      const state = serving
        ? 'keeps its certificate'
        : owner === app
          ? 'stays on HTTP'
          : 'has no certificate';
      if (problem) out.warn(`${hostname} ${state}. ${problem}`);
      else if (serving)
        out.step(`${hostname} has a certificate until ${isoTime(serving.certificate.notAfter)}`);
      if (problem && dueAt) out.warn(`Berth tries again by itself at ${isoTime(dueAt)}.`);
      if (problem && dueAt) exitCode = EXIT.failure;
    }
    const isValid = ({ serving }: CertificateStatus): boolean =>
      Number(serving?.certificate.notAfter) > Date.now();
    if (proxy.httpsPort === undefined || !renewals.statuses(app).some(isValid)) exitCode = EXIT.failure;
  }
  await proxy.settled();
  return exitCode;
}
