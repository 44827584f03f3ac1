import { type Certificate, covers } from '../../model/certificate.ts';
import { type AppName, type Hostname, wildcardsOver } from '../../model/names.ts';
import type { Store } from '../../store/store.ts';
import type { Issued } from './certificate-table.ts';
import { CertificateTable } from './certificate-table.ts';
import { ACME_SERVERS, LETSENCRYPT } from './settings.ts';

export interface Chosen {
  certificate: Certificate;
  origin: 'app' | 'global' | 'letsencrypt';
}

/** For each of an app's hostnames: its own upload, the server's, or an authority's. An expired one comes last. */
export function certificateChooser(store: Store, app: AppName): (hostname: Hostname) => Chosen | undefined {
  const certificates = store.table(CertificateTable);
  const own = certificates.uploaded(app);
  const global = certificates.uploaded(undefined);
  const takesIssued = !store.settings.get(app, LETSENCRYPT.disabled);
  return (hostname) => {
    const names = takesIssued ? ([...wildcardsOver(hostname).slice(0, 1), hostname] as Hostname[]) : [];
    const isTrial = ({ server }: Issued): number => Number(server === ACME_SERVERS.get('staging'));
    // A wildcard goes first, so that the hostname's own can lapse, unless browsers do not trust it.
    const issued = names
      .flatMap((name) => certificates.issued(name) ?? [])
      .sort((a, b) => isTrial(a) - isTrial(b));
    const all = [
      { certificate: own, origin: 'app' },
      { certificate: global, origin: 'global' },
      ...issued.map(({ certificate }) => ({ certificate, origin: 'letsencrypt' })),
    ].filter((each): each is Chosen => !!each.certificate && covers(each.certificate, hostname));
    return all.find(({ certificate }) => certificate.notAfter > Date.now()) ?? all[0];
  };
}
