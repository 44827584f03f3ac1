// A process of its own, so that the library and its memory are gone when the work is done.
import { createInterface } from 'node:readline';
import acme from 'acme-client';
import { codeOf, messageOf } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Errand, Report } from './client.ts';
import { retryAfterMs } from './retry-after.ts';

const input = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const say = (report: Report): Promise<unknown> =>
  new Promise((resolve) => process.stdout.write(`${JSON.stringify(report)}\n`, resolve));

const errand: Errand = JSON.parse((await input.next()).value);
acme.axios.defaults.timeout = 30_000;
let hasAsked = false;
let lastErrorType: unknown;
// The library's own would sleep out a rate limit, which Berth schedules around, and they crash when no answer comes.
acme.axios.interceptors.request.clear();
acme.axios.interceptors.response.clear();
acme.axios.interceptors.response.use((response) => {
  const { status, headers, data } = response;
  // The type is read here because the library's errors leave it out.
  lastErrorType = data?.type;
  const isRateLimit = status === 429 || lastErrorType === 'urn:ietf:params:acme:error:rateLimited';
  if (!isRateLimit && status < 500) return response;
  const waitMs = Math.min(retryAfterMs(headers['retry-after']), LIMITS.acme.longestWaitMs);
  const problem = data?.detail ? `${data.type} ${data.detail}` : `It answered ${status}.`;
  // By default the library would go on asking.
  void say({ problem, hasAsked, waitMs }).then(() => process.exit(0));
  return new Promise(() => {});
});

try {
  const client = new acme.Client({
    directoryUrl: errand.server,
    accountKey: errand.accountKey,
    backoffMin: 300,
    backoffMax: 5000,
    backoffAttempts: 25,
  });
  await client.getTermsOfServiceUrl();
  hasAsked = true;
  await client.createAccount({ termsOfServiceAgreed: true, contact: [`mailto:${errand.email}`] });
  if ('revoke' in errand) {
    await client.revokeCertificate(errand.revoke).catch((error) => {
      if (lastErrorType !== 'urn:ietf:params:acme:error:alreadyRevoked') throw error;
    });
    await say({ pem: '' });
  } else {
    if (errand.replaces) nameReplacedCertificate(client, errand.replaces);
    const [key, csr] = await acme.crypto.createCsr(
      { altNames: [errand.hostname] },
      await acme.crypto.createPrivateEcdsaKey(),
    );
    const chain = await client.auto({
      csr,
      challengePriority: ['http-01'],
      skipChallengeVerification: true,
      async challengeCreateFn(_authorization, { token }, proof) {
        await say({ token, proof });
        await input.next();
      },
      challengeRemoveFn: async () => {},
    });
    await say({ pem: `${chain}\n${key}` });
  }
} catch (error) {
  await say({ problem: messageOf(error) || String(codeOf(error)), hasAsked });
}
process.exit(0);

/** Adds RFC 9773's `replaces` to the order, since the library has no option for it. */
function nameReplacedCertificate(client: acme.Client, replaces: string): void {
  const createOrder = client.createOrder.bind(client);
  client.createOrder = (order) => {
    const renewal = { ...order, replaces };
    // The authority refuses the field if another order has named that certificate, as one before a restore may have.
    return createOrder(renewal).catch(() => createOrder(order));
  };
}
