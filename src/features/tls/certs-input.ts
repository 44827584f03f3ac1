import { Readable } from 'node:stream';
import type { Call } from '../../commands/command.ts';
import { readFileOrInput } from '../../commands/input.ts';
import { tarEntries } from '../../host/tar.ts';
import { BerthError } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';

const TAR_MAGIC_AT = 257;

/** The text of all that certs:add was given. */
export async function readPem(call: Call): Promise<string> {
  const example = `certs:add ${call.namedApp ?? '--global'} < <(cat fullchain.pem privkey.pem)`;
  const file = { what: 'The certificate', limit: LIMITS.certificateBytes, example };
  const texts: string[] = [];
  for (const path of call.args.length > 0 ? call.args : [undefined]) {
    const bytes = await readFileOrInput(call, path, file);
    if (bytes.length === 0)
      throw new BerthError('No certificate was given.', {
        advice: 'Send it with its key as input',
        command: example,
      });
    const isTar = bytes.toString('latin1', TAR_MAGIC_AT, TAR_MAGIC_AT + 5) === 'ustar';
    texts.push(...(isTar ? await filesIn(bytes) : [bytes]).map(asText));
  }
  return texts.join('\n');
}

async function filesIn(tar: Buffer): Promise<Buffer[]> {
  const files: Buffer[] = [];
  try {
    // macOS adds a dot file for each.
    for await (const { type, name, content } of tarEntries(Readable.from([tar])))
      if (type === 'file' && !/(?:^|\/)\.[^/]*$/.test(name))
        files.push(await readAll(content, LIMITS.certificateBytes, name));
  } catch {
    throw new BerthError('The tar is damaged or cut short.', {
      advice: 'Make it again with: tar -c server.crt server.key',
    });
  }
  if (files.length > 0) return files;
  throw new BerthError('The tar holds no files.', {
    advice: "If they are links, as certbot's are, make it with tar -ch.",
  });
}

function asText(bytes: Buffer): string {
  const form =
    bytes[0] === 0x1f && bytes[1] === 0x8b
      ? 'gzip'
      : bytes[0] === 0x30 && Number(bytes[1]) >= 0x77
        ? 'DER or PKCS#12'
        : undefined;
  if (!form) return decodeLeniently(bytes);
  throw new BerthError(`That is ${form}, and not PEM text.`, {
    advice:
      'Convert it with "gunzip", "openssl x509 -inform der" or "openssl pkcs12 -nodes", and send the result.',
  });
}
