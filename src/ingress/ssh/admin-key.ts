import type { Log } from '../../host/log.ts';
import { readNamedFile } from '../../host/named-files.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import { parseKeyName } from '../../model/names.ts';
import { parsePublicKeys } from '../../model/public-key.ts';
import type { Store } from '../../store/store.ts';

/** Adds the keys of --admin-key. One that was removed since stays removed, unless no key is left. */
export async function addAdminKeys(
  file: string,
  store: Pick<Store, 'keys' | 'server'>,
  log: Log,
): Promise<void> {
  const { keys } = store;
  const hadKeys = keys.all().length > 0;
  try {
    const skip = (why: Error): void => log.warn(`--admin-key: skipping a key. ${why.message}`);
    for (const key of parsePublicKeys(
      decodeLeniently(await readNamedFile(file, LIMITS.keyFileBytes)),
      skip,
    )) {
      const seen = keys.wasOffered(key.fingerprint);
      if (!keys.withFingerprint(key.fingerprint) && !(seen && hadKeys)) {
        const name = keys.addUnderFreeName(parseKeyName('admin'), key);
        log.info({ key: name, fingerprint: key.fingerprint }, 'added the admin key');
      }
      keys.noteOffered(key.fingerprint);
    }
  } catch (error) {
    if (!(error instanceof BerthError)) throw error;
    // A file that has since been tidied away must not keep the apps down after a reboot.
    if (hadKeys) log.warn(`--admin-key: ${messageOf(error)}`);
    else throw new BerthError(`--admin-key: ${error.message}`, error.details);
  }
}
