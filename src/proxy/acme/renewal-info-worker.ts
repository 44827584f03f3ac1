// Asks an authority when to renew certificates (RFC 9773). It prints a line for each answer, and ends at the first
// failure to connect. It uses the HTTP client of worker.ts, so that both reach the authority in the same way.
import { json } from 'node:stream/consumers';
import acme from 'acme-client';
import { KIB } from '../../lib/amounts.ts';
import type { RenewalInfo, RenewalQuestion } from './client.ts';
import { retryAfterMs } from './retry-after.ts';

const REQUEST = { timeout: 10_000, maxContentLength: 64 * KIB, validateStatus: null };

const { server, renewalIds } = (await json(process.stdin)) as RenewalQuestion;
// The library's interceptors would sleep and ask again, which the daemon schedules itself.
acme.axios.interceptors.request.clear();
acme.axios.interceptors.response.clear();

const directory = await acme.axios.get(server, REQUEST);
if (directory.status === 200) {
  const endpoint: unknown = directory.data.renewalInfo;
  for (const renewalId of renewalIds) {
    const info = typeof endpoint === 'string' ? await ask(endpoint, renewalId) : { renewalId, waitMs: 0 };
    if (info) process.stdout.write(`${JSON.stringify(info)}\n`);
  }
}

/** Undefined if the authority is in trouble, and does not say for how long. */
async function ask(endpoint: string, renewalId: string): Promise<RenewalInfo | undefined> {
  const { status, headers, data } = await acme.axios.get(
    `${endpoint.replace(/\/$/, '')}/${renewalId}`,
    REQUEST,
  );
  const waitMs = retryAfterMs(headers['retry-after']);
  if (status >= 500 && waitMs === 0) return undefined;
  const start = Date.parse(data?.suggestedWindow?.start);
  const end = Date.parse(data?.suggestedWindow?.end);
  return status === 200 && start < end
    ? { renewalId, waitMs, window: { start, end } }
    : { renewalId, waitMs };
}
