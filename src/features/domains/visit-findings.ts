import { shown } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';

/** What went wrong for a visitor. */
export type Finding =
  | { kind: 'status'; url: URL; status: number; body: string }
  | { kind: 'loop' | 'no-certificate' | 'unreachable-redirect'; url: URL }
  | { kind: 'missing-assets' | 'insecure-assets'; paths: string[] };

export interface Circumstances {
  app: AppName;
  /** What the caller types in front of a command. */
  program: string;
  builder: string | undefined;
  /** Whether a certificate is on its way. */
  expectsCertificate: boolean;
}

/** Errors that frameworks answer with when they do not know the hostname, and where each lists the names. */
const HOST_LISTS: [RegExp, string][] = [
  [/DisallowedHost|Bad Request \(400\)/, "ALLOWED_HOSTS in Django's settings"],
  [/Blocked hosts?:/, 'config.hosts in config/environments/production.rb'],
  [/Blocked request\. This host/, "allowedHosts in Vite's config"],
  [/Invalid host header/i, "the app's allowed hosts"],
  [/Host not permitted/, "host_authorization in Sinatra's settings"],
];

export function refusesHost(body: string): boolean {
  return HOST_LISTS.some(([sign]) => sign.test(body));
}

/** The problem and its likely cure. */
export function describeFinding(
  finding: Finding,
  { app, program, builder, expectsCertificate }: Circumstances,
): string {
  const trustProxy =
    'The app has to trust the X-Forwarded-Proto header, which tells it that the visitor used HTTPS.';
  switch (finding.kind) {
    case 'status': {
      const { url, status, body } = finding;
      const list = HOST_LISTS.find(([sign]) => sign.test(body))?.[1];
      const cure = list
        ? `Add ${url.hostname} to ${list}, and push again.`
        : `${status === 400 ? `Most often the app does not know the hostname ${url.hostname}. ` : ''}See why with: ${program} logs ${app}`;
      return `${shown(url.href)} answers ${status}, so visitors see an error.\n${cure}`;
    }
    case 'loop':
      return `${shown(finding.url.href)} redirects in a circle, so visitors see an error.\n${finding.url.protocol === 'https:' ? trustProxy : `See the requests with: ${program} nginx:access-logs ${app}`}`;
    case 'no-certificate':
      return `The app redirects to HTTPS, and ${finding.url.hostname} has no certificate, so visitors get a TLS error.\n${
        expectsCertificate
          ? `That lasts until the certificate comes. See how far it is with: ${program} letsencrypt:list ${app}`
          : `Get one with: ${program} letsencrypt:set --global email <your address>`
      }`;
    case 'unreachable-redirect':
      return `The app redirects visitors to ${shown(finding.url.origin)}, which they cannot reach.\nSet its public address in its config, or have it use the Host header.`;
    case 'insecure-assets':
      return `The page names ${some(finding.paths)} by http://, which browsers block on an HTTPS page.\n${trustProxy}`;
    case 'missing-assets':
      return `The page names ${some(finding.paths)}, which the app does not serve.\n${
        builder === 'python'
          ? 'With Django, set STATIC_ROOT and add WhiteNoise to MIDDLEWARE. Then push again.'
          : "Check that those files are committed or built, and that the app's base path is /. Then push again."
      }`;
  }
}

function some(paths: readonly string[]): string {
  return paths.slice(0, 3).map(shown).join(', ') + (paths.length > 3 ? ` and ${paths.length - 3} more` : '');
}
