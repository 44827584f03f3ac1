import { lookup } from 'node:dns/promises';
import { networkInterfaces } from 'node:os';
import { isPublicAddress } from '../lib/addresses.ts';
import { BerthError, codeOf } from '../lib/errors.ts';

/** The address to connect to for a limited key. Use that one: a second look-up could give another. */
export async function publicAddressOf(hostname: string): Promise<{ address: string; family: number }> {
  const found = await lookup(hostname.replace(/^\[|\]$/g, ''), { all: true }).catch((error) => {
    throw new BerthError(`Cannot find ${hostname} (${codeOf(error)}).`, {
      advice: 'Check the name, and try again.',
    });
  });
  const own = Object.values(networkInterfaces()).flatMap((each) => each?.map(({ address }) => address) ?? []);
  const [first] = found.toSorted((a, b) => a.family - b.family);
  if (first && found.every(({ address }) => isPublicAddress(address, own))) return first;
  throw new BerthError(
    `${hostname} is this server or on a private network, where Berth does not go for a limited key.`,
    {
      advice: "Use a public address, or have an administrator's key do this once for the app.",
    },
  );
}
