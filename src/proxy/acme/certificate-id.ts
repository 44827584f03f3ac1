import { X509Certificate } from 'node:crypto';

// DER's tags for the parts of a certificate that are read here (RFC 5280, section 4).
const SERIAL_NUMBER = 0x02;
const EXTENSIONS = 0xa3;
const KEY_IDENTIFIER = 0x80;
const AUTHORITY_KEY_OID = Buffer.from([0x55, 0x1d, 0x23]);

interface DerValue {
  tag: number;
  content: Buffer;
}

/** The name of a chain's first certificate in RFC 9773. Undefined if it does not identify its issuer's key. */
export function renewalIdOf(chain: string): string | undefined {
  const [certificate] = valuesIn(new X509Certificate(chain).raw);
  const [signedPart] = childrenOf(certificate);
  const fields = childrenOf(signedPart);
  const serial = fields.find(({ tag }) => tag === SERIAL_NUMBER);
  const [extensions] = childrenOf(fields.find(({ tag }) => tag === EXTENSIONS));
  const extension = childrenOf(extensions)
    .map(childrenOf)
    .find(([oid]) => oid?.content.equals(AUTHORITY_KEY_OID));
  const [authorityKey] = childrenOf(extension?.at(-1));
  const keyId = childrenOf(authorityKey).find(({ tag }) => tag === KEY_IDENTIFIER);
  return keyId && serial && `${keyId.content.toString('base64url')}.${serial.content.toString('base64url')}`;
}

function childrenOf(parent: DerValue | undefined): DerValue[] {
  return parent ? valuesIn(parent.content) : [];
}

function valuesIn(der: Buffer): DerValue[] {
  const values: DerValue[] = [];
  let offset = 0;
  while (offset < der.length) {
    // A length over 127 takes several bytes, and its first byte says how many follow.
    const first = der.readUInt8(offset + 1);
    const lengthBytes = first > 0x7f ? first - 0x80 : 0;
    const length = lengthBytes > 0 ? der.readUIntBE(offset + 2, lengthBytes) : first;
    const start = offset + 2 + lengthBytes;
    values.push({ tag: der.readUInt8(offset), content: der.subarray(start, start + length) });
    offset = start + length;
  }
  return values;
}
