import { BerthError } from '../lib/errors.ts';
import type { Digest, Download } from '../model/followed.ts';

const BY_LENGTH = new Map<number, Digest>([
  [40, 'sha1'],
  [64, 'sha256'],
  [128, 'sha512'],
]);

export interface Checksum {
  algorithm: Digest;
  hex: string;
}

/** Reads `sha256:<hex>` or the bare digits. */
export function parseChecksum(text: string): Checksum | undefined {
  const [, name, hex = ''] = /^(?:(sha-?\d+)[:=-])?([0-9a-f]+)$/.exec(text.trim().toLowerCase()) ?? [];
  const algorithm = BY_LENGTH.get(hex.length);
  return algorithm && (name?.replace('-', '') ?? algorithm) === algorithm ? { algorithm, hex } : undefined;
}

/** From what sha256sum and its like print. Of several lines, the one for `fileName` counts. */
export function findChecksum(text: string, fileName: string): Checksum | undefined {
  const lines = text
    .split('\n')
    .map((line) => line.split(/[\s*()/]+/))
    .map((words) => ({ words, checksum: words.map(parseChecksum).find(Boolean) }))
    .filter(({ checksum }) => checksum);
  return (lines.length === 1 ? lines[0] : lines.find(({ words }) => words.includes(fileName)))?.checksum;
}

export function matches({ digests }: Download, { algorithm, hex }: Checksum): boolean {
  return digests[algorithm] === hex;
}

export function verify(download: Download, expected: Checksum, origin: string): void {
  if (matches(download, expected)) return;
  const { algorithm, hex } = expected;
  throw new BerthError(
    `The checksum does not match.\nExpected ${algorithm}:${hex} (${origin})\nReceived ${algorithm}:${download.digests[algorithm]}`,
    {
      advice:
        'If an upload is under way, try again after it. Otherwise correct whichever of the two is wrong.',
    },
  );
}
