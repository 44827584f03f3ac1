import { createPrivateKey } from 'node:crypto';
import { copyFile, mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { withScratch } from '../../host/scratch.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import type { ImageReference } from '../../model/image-reference.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { unattended } from '../../model/output.ts';
import { PINS } from '../../model/pins.ts';
import type { Account, AuthorityAnswer } from '../../proxy/acme/client.ts';
import { AcmeTable } from './acme-table.ts';
import { LETSENCRYPT } from './settings.ts';

export type LegoNeeds = Uses<'dir' | 'registries' | 'runtime' | 'shutdown'>;

type Variables = Record<string, string>;

export function dnsVariablesOf(app: AppName | undefined, { store }: Pick<Uses, 'store'>): Variables {
  return store.table(AcmeTable).dnsVariablesOf(app);
}

/** The server's, with the app's own on top. */
export function dnsVariablesInEffect(app: AppName, parts: Pick<Uses, 'store'>): Variables {
  return { ...dnsVariablesOf(undefined, parts), ...dnsVariablesOf(app, parts) };
}

/** Proves a name to the authority with a DNS record. lego runs from its makers' image, as Debian's lacks Cloudflare. */
export async function askWithDns(
  app: AppName,
  order: Account & { hostname: string },
  parts: LegoNeeds,
): Promise<AuthorityAnswer> {
  const { store, runtime, registries, dir, shutdown } = parts;
  const { server, email, hostname } = order;
  const reference = store.settings.computed(app, LETSENCRYPT.legoImage) as ImageReference;
  const variables = dnsVariablesInEffect(app, parts);
  const ms = LIMITS.acme.dnsOrderMs;
  const late = (): Error => new BerthError(`lego had not finished after ${describeDuration(ms)}.`);
  let log = '';
  const work = async (scratch: string, signal: AbortSignal): Promise<string> => {
    const logins = store.credentials.of(undefined, 'registry');
    const image =
      (await runtime.images.find(reference)) ??
      (await registries.pull(reference, logins, unattended(signal, 'the pull of an image')));
    await writeAccountKey(scratch, order);
    const argv = [
      ...['--path=/work', '--accept-tos', '--key-type=ec256', `--server=${server}`, `--email=${email}`],
      `--dns=${store.settings.computed(app, LETSENCRYPT.dnsProvider)}`,
      ...store.settings.list(app, LETSENCRYPT.dnsResolvers).map((each) => `--dns.resolvers=${each}`),
      `--domains=${hostname}`,
      'run',
    ];
    const onComplaint = (data: Buffer): void => {
      log = (log + data).slice(-20_000);
    };
    const env = { HOME: '/work', ...(await trustedAuthorities(scratch)), ...variables };
    await runtime.tools.run(
      { image: image.id, argv, env, directory: scratch, isWritable: true, isOnHost: true, onComplaint },
      signal,
    );
    const results = join(scratch, 'certificates');
    const names = (await readdir(results)).filter((name) => /\.(?:crt|key)$/.test(name));
    return (await Promise.all(names.map((name) => readFile(join(results, name), 'utf8')))).join('\n');
  };
  try {
    const pem = await withScratch(dir, (scratch) =>
      withDeadline({ ms, late, signal: shutdown }, (signal) => work(scratch, signal)),
    );
    return { pem };
  } catch (error) {
    shutdown.throwIfAborted();
    const isLegos = log !== '' && !messageOf(error).startsWith('lego had not');
    const reason = masked(isLegos ? lastEntryOf(log) : messageOf(error), variables);
    const advice = legoAdvice(log);
    return {
      problem: advice ? `${reason.replace(/\.$/, '')}. ${advice}` : reason,
      hasAsked: /AuthURL|rateLimited/.test(log),
    };
  }
}

/** With Berth's own key, lego finds Berth's account, which can then revoke what lego got. */
async function writeAccountKey(scratch: string, { server, email, accountKey }: Account): Promise<void> {
  const keys = join(scratch, 'accounts', new URL(server).host.replace(':', '_'), email, 'keys');
  await mkdir(keys, { recursive: true });
  const pem = createPrivateKey(accountKey).export({ type: 'sec1', format: 'pem' });
  await writeFile(join(keys, `${email}.key`), pem, { mode: 0o600 });
}

/** The private authority that the daemon has been told to trust, if any. */
async function trustedAuthorities(scratch: string): Promise<Variables> {
  const { NODE_EXTRA_CA_CERTS: path } = process.env;
  if (!path) return {};
  await copyFile(path, join(scratch, 'authorities.pem'));
  return { LEGO_CA_CERTIFICATES: '/work/authorities.pem', LEGO_CA_SYSTEM_CERT_POOL: 'true' };
}

/** What to do about a failed order, where lego's own reason does not say. */
export function legoAdvice(log: string): string | undefined {
  if (log.includes('legacy Hetzner DNS API'))
    return 'Hetzner has closed the API that HETZNER_API_KEY is for. Make a token in the Hetzner Console, and run: letsencrypt:set --global dns-provider-HETZNER_API_TOKEN -';
  if (log.includes('flag provided but not defined'))
    return `Berth needs version 4 of lego. Set the property lego-image to ${PINS.legoImage.value} with letsencrypt:set`;
  return undefined;
}

function lastEntryOf(log: string): string {
  return log.split(/^\d{4}\/\d\d\/\d\d [\d:]{8} /m).at(-1) ?? '';
}

/** A provider's error may repeat the request, with its token. */
function masked(text: string, variables: Variables): string {
  const secrets = Object.values(variables).filter((value) => value.length >= 8);
  return (
    secrets
      .flatMap((value) => [value, encodeURIComponent(value)])
      .reduce((rest, secret) => rest.replaceAll(secret, '***'), text)
      .replace(/[\s\p{Cc}]+/gu, ' ')
      .trim()
      // A paused account's message ends with a long link, which has to stay whole.
      .slice(0, 1500)
  );
}
