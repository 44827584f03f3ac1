import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { readAll } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';
import { type Page, page } from '../../proxy/pages.ts';
import { routeKey } from '../../proxy/routes.ts';
import type { Web } from '../../web/routes.ts';
import type { FirstSetup } from './first-setup.ts';
import { BadAnswer, SETUP_PATH } from './first-setup.ts';

/** For hostnames that no app has. Undefined for any other path, and whenever there is no setup to do. */
export function setupPage(
  setup: FirstSetup,
  request: IncomingMessage,
  { sshPort }: Web,
): Promise<Page> | undefined {
  const answer = async (): Promise<Page> => {
    const { asPage, donePage, formPage, refusalPage } = await import('./view.ts');
    if (request.method !== 'POST') return asPage(200, formPage({ key: '', domain: '', email: '' }, ''));
    const body = await readAll(
      request.iterator({ destroyOnReturn: false }),
      LIMITS.keyFileBytes,
      'The form',
    ).catch(() => undefined);
    if (!body) return page('tooLarge');
    const form = new URLSearchParams(String(body));
    const [token = '', key = '', domain = '', email = ''] = ['token', 'key', 'domain', 'email'].map(
      (name) => form.get(name) ?? '',
    );
    if (!setup.admits(token.trim())) return asPage(403, refusalPage());
    try {
      const main = setup.complete({ key, domain, email });
      const host = routeKey(request.headers.host ?? '');
      const remote = sshPort() === 22 ? `berth@${main}:hello` : `ssh://berth@${main}:${sshPort()}/hello`;
      return asPage(
        200,
        donePage({ domain: main, address: isIP(host) ? host : "<this server's address>", remote }),
      );
    } catch (error) {
      if (!(error instanceof BadAnswer)) throw error;
      const kept = (text: string): string => (/PRIVATE KEY|PuTTY-User/i.test(text) ? '' : text);
      return asPage(
        400,
        formPage({ key: kept(key), domain: kept(domain), email: kept(email) }, token, error),
      );
    }
  };
  return request.url === SETUP_PATH && setup.isOpen() ? answer() : undefined;
}
