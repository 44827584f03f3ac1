import { BerthError } from '../../lib/errors.ts';
import { type HttpAuth, parseUserName } from '../../model/http-auth.ts';
import { isKnownHash } from '../../proxy/passwords.ts';

/** Lines of `user:hash`. No message repeats one, since it may hold a plain password. */
export function parseHtpasswd(text: string): HttpAuth['users'] {
  const users = text.split('\n').flatMap((line, at): HttpAuth['users'] => {
    const [name = '', hash = ''] = line.split(':').map((word) => word.trim());
    if (line.trim() === '' || name.startsWith('#')) return [];
    if (isKnownHash(hash)) return [[parseUserName(name), hash]];
    throw new BerthError(
      `Line ${at + 1} is not a user with a hash that starts with $6$, $5$, $1$, $apr1$ or $scrypt$.`,
      {
        advice: 'Leave it out, and give that user a password with',
        command: 'http-auth:add-user <app> <user>',
      },
    );
  });
  return [...new Map(users)];
}
