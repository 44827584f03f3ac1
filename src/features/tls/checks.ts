import type { Uses } from '../../commands/command.ts';
import type { Verdict } from '../../commands/verdict.ts';
import { ok } from '../../commands/verdict.ts';
import { isExactHost, OWN_SITE } from '../../model/names.ts';
import type { CertificateStatus, Renewals } from './renewals.ts';
import { LETSENCRYPT } from './settings.ts';

const DAY_MS = 86_400_000;
const EXPIRY_NOTICE_MS = 14 * DAY_MS;

export function checkCertificates({ apps, store, renewals }: Uses & { renewals: Renewals }): Verdict[] {
  const statuses = apps.names().flatMap((app) => renewals.statuses(app));
  // Berth's own pages need no DNS record, so only a certificate that they have had counts.
  const own = renewals
    .statuses(OWN_SITE)
    .filter(({ hostname, serving }) => serving || !isExactHost(hostname));
  const verdicts = [...statuses, ...own].flatMap((status) => judgeCertificate(status, Date.now()) ?? []);
  const served = statuses.filter(({ serving }) => serving).length;
  if (verdicts.length > 0) return verdicts;
  if (served > 0 || store.settings.isSetAnywhere(LETSENCRYPT.email))
    return [ok(`${served} of ${statuses.length} domains have a certificate`)];
  return [
    {
      status: 'warn',
      message: 'HTTPS is off.',
      advice: 'Turn it on with',
      command: 'letsencrypt:set --global email <address>',
    },
  ];
}

/** Undefined if all is well. */
export function judgeCertificate(
  { app, hostname, serving, dueAt, problem }: CertificateStatus,
  now: number,
): Verdict | undefined {
  const leftMs = (serving?.certificate.notAfter ?? Number.POSITIVE_INFINITY) - now;
  const isFailing = dueAt !== undefined && problem !== undefined;
  const isLapsing = leftMs < 0 || (leftMs < EXPIRY_NOTICE_MS && dueAt === undefined);
  if (!isFailing && !isLapsing) return undefined;
  const state = !serving
    ? 'has no certificate'
    : leftMs < 0
      ? 'has an expired certificate'
      : `has a certificate for ${Math.floor(leftMs / DAY_MS)} more days`;
  const isUploaded = !isFailing && serving?.origin !== 'letsencrypt';
  return {
    status: !serving || leftMs < 0 ? 'fail' : 'warn',
    message: `${hostname} ${state}.${problem ? ` ${problem}` : ''}`,
    advice: isUploaded
      ? 'Send a new one to'
      : 'Once that is mended, Berth tries again by itself, or at once with',
    command: isUploaded
      ? `certs:add ${serving?.origin === 'global' ? '--global' : app}`
      : app === OWN_SITE
        ? isExactHost(hostname)
          ? 'letsencrypt:set --global email <address>'
          : 'letsencrypt:enable --all'
        : `letsencrypt:enable ${app}`,
    problem: { kind: 'certificate', subject: hostname, apps: app === OWN_SITE ? [] : [app] },
  };
}
