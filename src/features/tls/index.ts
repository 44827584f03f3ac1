import { watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { domainsFeature } from '../domains/index.ts';
import type { Feature } from '../feature.ts';
import { AcmeTable } from './acme-table.ts';
import { certificateChooser } from './certificate-choice.ts';
import { CertificateTable } from './certificate-table.ts';
import { certsCommands } from './certs-commands.ts';
import { checkCertificates } from './checks.ts';
import { letsencryptCommands } from './letsencrypt-commands.ts';
import { Renewals } from './renewals.ts';
import { LETSENCRYPT } from './settings.ts';

export { AcmeTable } from './acme-table.ts';

export { CertificateTable } from './certificate-table.ts';
export type { CertificateStatus, Renewals } from './renewals.ts';
export { LETSENCRYPT } from './settings.ts';

export const tlsFeature: Feature<{ renewals: Renewals }, [typeof domainsFeature]> = {
  uses: [domainsFeature],
  settings: [LETSENCRYPT],
  tables: [AcmeTable, CertificateTable],
  commands: [...letsencryptCommands, ...certsCommands],
  open(daemon) {
    const { domains, routes, store } = daemon;
    routes.watch({
      uploaded_certificates: 'row.app',
      acme_hostnames: "(SELECT app FROM domains WHERE hostname = row.hostname AND hostname NOT LIKE '*%')",
    });
    domains.certificates = {
      chooserFor(app) {
        const choose = certificateChooser(store, app);
        return (hostname) => choose(hostname)?.certificate;
      },
      isAutomatic: (app) =>
        Boolean(store.settings.computed(app, LETSENCRYPT.email)) &&
        !store.settings.get(app, LETSENCRYPT.disabled),
    };
    const renewals = new Renewals(daemon);
    daemon.events.on('hostnamesChanged', () => renewals.checkSoon());
    return { renewals };
  },
  jobs: ({ renewals }) => [renewals.renewing(), renewals.askingAuthorities()],
  checks: (parts) => ({ certificates: watched(MINUTE, () => checkCertificates(parts)) }),
};
