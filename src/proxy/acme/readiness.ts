import { randomUUID } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { networkInterfaces } from 'node:os';
import { isPublicAddress } from '../../lib/addresses.ts';
import { KIB } from '../../lib/amounts.ts';
import { codeOf } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import { CHALLENGE_PATH } from '../router.ts';

const PROBE_MS = 5000;

/** Why a public authority would fail to reach this server at that name. Undefined if it may well succeed. */
export async function whyNotReady(
  hostname: string,
  challenges: Map<string, string>,
): Promise<string | undefined> {
  const found = await lookup(hostname, { all: true }).catch((error) => codeOf(error) ?? '');
  if (typeof found === 'string')
    return `DNS has no address for it (${found}). Add an A record that points at this server.`;
  const own = Object.values(networkInterfaces()).flatMap((each) => each?.map(({ address }) => address) ?? []);
  // A private address may be this network's own view of a name that is right outside.
  for (const { address } of found.filter((each) => isPublicAddress(each.address, own)).slice(0, 4)) {
    if (await isAnotherServer({ address, port: 80 }, hostname, challenges))
      return `DNS points it at ${address}, where another server answers. Point its ${address.includes(':') ? 'AAAA' : 'A'} record at this one. If it is right, and a router answers only from inside, run letsencrypt:enable --force.`;
  }
  return undefined;
}

/** No answer proves nothing, as many routers keep a server from its own public address. Nor does a CDN's redirect. */
export async function isAnotherServer(
  { address, port }: { address: string; port: number },
  hostname: string,
  challenges: Map<string, string>,
): Promise<boolean> {
  const token = randomUUID();
  const proof = randomUUID();
  challenges.set(token, proof);
  const request = get({
    host: address,
    port,
    path: CHALLENGE_PATH + token,
    headers: { host: hostname },
    agent: false,
    signal: AbortSignal.timeout(PROBE_MS),
  });
  try {
    const [response] = (await once(
      request.on('error', () => {}),
      'response',
    )) as [IncomingMessage];
    return !response.headers.location && String(await readAll(response, KIB, 'It').catch(() => '')) !== proof;
  } catch {
    return false;
  } finally {
    request.destroy();
    challenges.delete(token);
  }
}
