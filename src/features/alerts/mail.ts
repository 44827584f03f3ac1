import { isIP } from 'node:net';
import { receiverDeadline } from '../../fetch/http.ts';
import { publicAddressOf } from '../../host/public-hosts.ts';
import { KIB } from '../../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, codeOf, messageOf, shown } from '../../lib/errors.ts';
import { credentialsIn } from '../../model/credentials.ts';
import type { Receiver } from '../receivers/index.ts';
import { originOf } from '../receivers/index.ts';
import { type Alert, cut, textOf, titleOf } from './alert.ts';

const ADDRESS = /^[^\s\p{Cc}@<>(),;:"]+@[^\s\p{Cc}@<>(),;:"]+$/u;

export function checkMailUrl(url: URL): void {
  const { from, to } = addressesIn(url);
  const bad = [...to, from].find((address) => !ADDRESS.test(address));
  if (bad !== undefined)
    throw new BerthError(
      bad ? `${shown(bad)} is not an email address.` : 'Email needs an address to go to.',
      {
        advice: 'Give --to you@example.com, with commas between several.',
      },
    );
}

/** A password is sent only over TLS, or to this server itself. */
export function sendMail(receiver: Receiver, alert: Alert, parent: AbortSignal): Promise<void> {
  const url = new URL(receiver.url);
  const origin = originOf(receiver);
  const name = url.hostname.replace(/^\[|\]$/g, '');
  const login = credentialsIn(url);
  const secure = url.protocol === 'smtps:' || url.port === '465';
  const isLocal = /^(?:localhost|127\.[\d.]+|::1)$/.test(name);
  const deadline = receiverDeadline(origin);
  const send = async (): Promise<void> => {
    const transport = (await import('nodemailer')).createTransport({
      host: receiver.publicOnly ? (await publicAddressOf(name)).address : name,
      port: Number(url.port) || (secure ? 465 : login ? 587 : 25),
      name: alert.server,
      secure,
      requireTLS: login !== undefined && !isLocal,
      // A mail server on this machine seldom has a certificate for localhost.
      tls: { rejectUnauthorized: !isLocal, ...(!isIP(name) && { servername: name }) },
      ...(login && { auth: { user: login.user, pass: login.password } }),
      connectionTimeout: deadline.ms,
      greetingTimeout: deadline.ms,
      socketTimeout: deadline.ms,
    });
    const { from, to } = addressesIn(url);
    const { rejected } = await transport.sendMail({
      from: { name: 'Berth', address: from },
      to,
      subject: cut(`${titleOf(alert)}. ${alert.message.split('\n')[0]}`, 150),
      text: textOf(alert, 64 * KIB),
      headers: { 'Auto-Submitted': 'auto-generated' },
    });
    // Trying again would send the others a second copy, so only a test fails for this.
    if (rejected?.length && alert.event === 'test') throw new Error(`it refused ${rejected.join(', ')}`);
  };
  return withDeadline({ ...deadline, signal: parent }, (signal) => unlessAborted(send(), signal)).catch(
    (error) => {
      if (error instanceof BerthError) throw error;
      const why = messageOf(error)
        .replaceAll(login?.password || '\0', '***')
        .replace(/\p{Cc}+/gu, ' ');
      throw new BerthError(`${origin} did not take the email (${cut(why, 200)}).`, {
        advice:
          codeOf(error) === 'EAUTH'
            ? 'Check the user and the password. Many providers want a password made for this, and not your own.'
            : 'Check the host, the port and --from. Port 587 takes smtp://, and 465 smtps://. Many servers cannot reach port 25.',
      });
    },
  );
}

/** The sender is the login, unless the URL names one or the login is no address. */
function addressesIn(url: URL): { from: string; to: string[] } {
  // A + in an address is not a space.
  const query = new URLSearchParams(url.search.replaceAll('+', '%2B'));
  const to = (query.get('to') ?? '').split(',').map((address) => address.trim());
  const user = credentialsIn(url)?.user ?? '';
  return { from: query.get('from') ?? (ADDRESS.test(user) ? user : (to[0] ?? '')), to };
}
