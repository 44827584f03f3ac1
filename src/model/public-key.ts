import { createHash, createPublicKey } from 'node:crypto';
import ssh2 from 'ssh2';
import { BerthError } from '../lib/errors.ts';

export interface PublicKey {
  fingerprint: string;
  /** `<type> <base64>`, as in authorized_keys. */
  line: string;
}

const MAKE_A_KEY = 'Make a key with "ssh-keygen -t ed25519" and give its .pub file.';
const KEY_TYPE = /^(?:ssh-|ecdsa-|sk-)/;
// Each type that Berth takes, with the number of fields in its key.
const FIELDS = new Map(
  Object.entries({
    'ssh-ed25519': 2,
    'ssh-rsa': 3,
    'ecdsa-sha2-nistp256': 3,
    'ecdsa-sha2-nistp384': 3,
    'ecdsa-sha2-nistp521': 3,
    'sk-ssh-ed25519@openssh.com': 3,
    'sk-ecdsa-sha2-nistp256@openssh.com': 4,
  }),
);
const PUTTY = /-{4} ?BEGIN SSH2 PUBLIC KEY ?-{4}(.*?)-{4} ?END SSH2 PUBLIC KEY ?-{4}/gs;

export function fingerprintOf(blob: Uint8Array): string {
  return `SHA256:${createHash('sha256').update(blob).digest('base64').replace(/=+$/, '')}`;
}

/** Only the system's sshd can check one of these. */
export function isHardwareKey({ line }: PublicKey): boolean {
  return line.startsWith('sk-');
}

/**
 * Reads a .pub or authorized_keys file, or keys as people paste them. With `skip`, unusable keys go to it,
 * provided that one is usable.
 */
export function parsePublicKeys(text: string, skip?: (why: BerthError) => void): [PublicKey, ...PublicKey[]] {
  if (/PRIVATE KEY|PuTTY-User-Key-File/i.test(text)) {
    throw new BerthError('That is a private key. It was not stored; keep it to yourself.', {
      advice: 'Give the public key, the file whose name ends in .pub.',
    });
  }
  const keys: PublicKey[] = [];
  const refusals: BerthError[] = [];
  for (const words of entriesIn(text.replace(PUTTY, (_whole, body) => `\n${fromPutty(body)}\n`))) {
    try {
      keys.push(parseEntry(words));
    } catch (error) {
      if (!(error instanceof BerthError) || !skip) throw error;
      refusals.push(error);
    }
  }
  const [first, ...others] = keys;
  if (!first) throw refusals[0] ?? new BerthError('No public key was given.', { advice: MAKE_A_KEY });
  for (const refusal of refusals) skip?.(refusal);
  return [first, ...others];
}

/** Its type is only inside the key, which follows the headers. Every key begins with these letters. */
function fromPutty(body: string): string {
  const data = (/(?:^|\s)AAAA[\w+/=\s]*$/.exec(body)?.[0] ?? '').replace(/\s/g, '');
  const type = String(fieldsOf(data)?.[0]);
  return `${/^[\w@.-]+$/.test(type) ? type : 'unknown'} ${data}`;
}

/** Each key's words. A line with no type in it goes on from the one before, as in a key that an email has wrapped. */
function entriesIn(text: string): string[][] {
  const entries: string[][] = [];
  for (const line of text.split('\n').map((each) => each.trim())) {
    if (line === '' || line.startsWith('#')) continue;
    const words = line.split(/\s+/);
    const last = words.some((word) => KEY_TYPE.test(word)) ? undefined : entries.at(-1);
    if (last) last.push(...words);
    else entries.push(words);
  }
  return entries;
}

function parseEntry([type = '', ...rest]: string[]): PublicKey {
  const refuse = (why: string, advice = MAKE_A_KEY): BerthError => new BerthError(why, { advice });
  if (!KEY_TYPE.test(type) && rest.some((word) => KEY_TYPE.test(word))) {
    throw refuse('That key has options in front, which Berth would not obey.', 'Give the key without them.');
  }
  // ssh2 parses a certificate but checks neither its authority nor its dates.
  if (type.includes('-cert-')) throw refuse('That is an SSH certificate, which Berth cannot check.');
  if (type === 'ssh-dss') throw refuse('DSA keys are too weak to accept.');
  const data = wholeKey(type, rest);
  const bits = data === undefined ? undefined : strengthOf(type, data);
  if (data === undefined || bits === undefined)
    throw refuse('That is not a whole OpenSSH public key, which looks like "ssh-ed25519 AAAA...".');
  if (bits < 2048) throw refuse(`That RSA key has ${bits} bits, and at least 2048 are needed.`);
  const blob = Buffer.from(data, 'base64');
  return { fingerprint: fingerprintOf(blob), line: `${type} ${blob.toString('base64')}` };
}

/** As many words as make a key of that type. The rest are its comment. */
function wholeKey(type: string, words: readonly string[]): string | undefined {
  let data = '';
  for (const word of words.slice(0, 200)) {
    data += word;
    const fields = /^[A-Za-z0-9+/]+=*$/.test(data) ? fieldsOf(data) : undefined;
    if (fields && fields.length === FIELDS.get(type) && String(fields[0]) === type) return data;
  }
  return undefined;
}

/** A key is fields with their lengths in front. Undefined if one is cut short. */
function fieldsOf(base64: string): Buffer[] | undefined {
  const blob = Buffer.from(base64, 'base64');
  const fields: Buffer[] = [];
  for (let at = 0; at < blob.length; ) {
    const end = at + 4 + (at + 4 <= blob.length ? blob.readUInt32BE(at) : 0);
    if (end > blob.length) return undefined;
    fields.push(blob.subarray(at + 4, end));
    at = end;
  }
  return fields;
}

/** An RSA key's bits, Infinity for any other, and undefined for one that is damaged. */
function strengthOf(type: string, data: string): number | undefined {
  if (type.startsWith('sk-')) return Number.POSITIVE_INFINITY;
  try {
    const key = ssh2.utils.parseKey(`${type} ${data}`);
    if (key instanceof Error) return undefined;
    return (
      createPublicKey(key.getPublicPEM()).asymmetricKeyDetails?.modulusLength ?? Number.POSITIVE_INFINITY
    );
  } catch {
    return undefined;
  }
}
