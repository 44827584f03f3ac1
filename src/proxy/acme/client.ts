import { generateKeyPairSync } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { type Program, startProgram } from '../../host/programs.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';
import type { RenewalWindow } from '../../model/renewal.ts';

const WORKER = fileURLToPath(new URL('./worker.js', import.meta.url));
const RENEWAL_INFO_WORKER = fileURLToPath(new URL('./renewal-info-worker.js', import.meta.url));
// Long enough for the link with which Let's Encrypt lets a paused account order again.
const PROBLEM_LENGTH = 1500;
const INHERITED = /^(?:NODE_EXTRA_CA_CERTS|SSL_CERT_(?:FILE|DIR)|(?:HTTPS|NO)_PROXY)$/i;

export interface Account {
  server: string;
  email: string;
  accountKey: string;
}

/** `replaces` names the certificate that an order renews, which exempts the order from rate limits. */
export type Errand = Account & ({ hostname: string; replaces?: string | undefined } | { revoke: string });

export type AuthorityAnswer =
  | { pem: string }
  | {
      problem: string;
      /** False if the authority was not reached. */
      hasAsked: boolean;
      /** How long it said to wait. */
      waitMs?: number;
    };

export type Report = AuthorityAnswer | { token: string; proof: string };

export interface RenewalQuestion {
  server: string;
  renewalIds: string[];
}

export interface RenewalInfo {
  renewalId: string;
  /** Absent if the authority suggests none. */
  window?: RenewalWindow;
  /** How long it said to wait before asking again, or 0. */
  waitMs: number;
}

export function newAccountKey(): string {
  return String(
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' }),
  );
}

/** Answers the authority's HTTP challenges through `challenges`. Rejects only if `parent` aborts. */
export function askAuthority(
  errand: Errand,
  challenges: Map<string, string>,
  parent: AbortSignal,
): Promise<AuthorityAnswer> {
  const ms = LIMITS.acme.orderMs;
  const late = new BerthError(`The authority had not finished after ${describeDuration(ms)}.`);
  return withDeadline({ ms, late: () => late, signal: parent }, async (signal) => {
    const worker = startWorker(WORKER, signal);
    worker.stdin.write(`${JSON.stringify(errand)}\n`);
    const tokens: string[] = [];
    try {
      for await (const line of readLines(worker.stdout)) {
        const report: Report = JSON.parse(line);
        if ('problem' in report)
          return { ...report, problem: report.problem.replace(/\p{Cc}+/gu, ' ').slice(0, PROBLEM_LENGTH) };
        if ('pem' in report) return report;
        challenges.set(report.token, report.proof);
        tokens.push(report.token);
        worker.stdin.write('\n');
      }
      parent.throwIfAborted();
      return {
        problem: signal.aborted ? late.message : 'The ACME client ended with no answer.',
        hasAsked: true,
      };
    } finally {
      for (const token of tokens) challenges.delete(token);
    }
  });
}

/** Leaves out the certificates for which no answer came. Rejects only if `parent` aborts. */
export function askWhenToRenew(question: RenewalQuestion, parent: AbortSignal): Promise<RenewalInfo[]> {
  const late = (): Error => new Error('The authority is too slow.');
  return withDeadline({ ms: LIMITS.acme.orderMs, late, signal: parent }, async (signal) => {
    const worker = startWorker(RENEWAL_INFO_WORKER, signal);
    worker.stdin.end(JSON.stringify(question));
    const infos: RenewalInfo[] = [];
    for await (const line of readLines(worker.stdout)) infos.push(JSON.parse(line));
    parent.throwIfAborted();
    return infos;
  });
}

function startWorker(script: string, signal: AbortSignal): Program {
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => INHERITED.test(name)));
  const worker = startProgram(process.execPath, [script], { env, signal });
  worker.stderr.resume();
  return worker;
}
