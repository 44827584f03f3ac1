import { type Certificate, covers } from '../model/certificate.ts';
import type { AppName, Hostname } from '../model/names.ts';
import type { Store } from '../store/store.ts';

export interface Chosen {
  certificate: Certificate;
  origin: 'app' | 'global' | 'letsencrypt';
}

/** For each of an app's hostnames: its own upload, the server's, or an authority's. An expired one comes last. */
export function certificateChooser(
  { certificates, properties }: Pick<Store, 'certificates' | 'properties'>,
  app: AppName,
): (hostname: Hostname) => Chosen | undefined {
  const [own, global] = [certificates.uploaded(app), certificates.uploaded(undefined)];
  const takesIssued = !properties.get(app, 'letsencrypt:disabled');
  return (hostname) => {
    const issued = takesIssued ? certificates.issued(hostname)?.certificate : undefined;
    const all = [
      { certificate: own, origin: 'app' },
      { certificate: global, origin: 'global' },
      { certificate: issued, origin: 'letsencrypt' },
    ].filter((each): each is Chosen => !!each.certificate && covers(each.certificate, hostname));
    return all.find(({ certificate }) => certificate.notAfter > Date.now()) ?? all[0];
  };
}
