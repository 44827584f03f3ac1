import type { Feature } from '../../commands/feature.ts';
import { watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { certsCommands } from './certs-commands.ts';
import { checkCertificates } from './checks.ts';
import { letsencryptCommands } from './letsencrypt-commands.ts';
import { Renewals } from './renewals.ts';

export type { CertificateStatus, Renewals } from './renewals.ts';

export const tlsFeature: Feature<{ renewals: Renewals }> = {
  commands: [...letsencryptCommands, ...certsCommands],
  open(daemon) {
    const renewals = new Renewals(daemon);
    daemon.events.on('hostnamesChanged', () => renewals.look());
    return { renewals };
  },
  jobs: ({ renewals }) => [renewals.renewing(), renewals.askingAuthorities()],
  checks: (parts) => ({ certificates: watched(MINUTE, () => checkCertificates(parts)) }),
};
