import { generateKeyPairSync } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { startProgram } from '../../host/programs.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { readLines } from '../../lib/streams.ts';
import { LIMITS } from '../../model/limits.ts';

const WORKER = fileURLToPath(new URL('./worker.js', import.meta.url));
const INHERITED = /^(?:NODE_EXTRA_CA_CERTS|SSL_CERT_(?:FILE|DIR)|(?:HTTPS|NO)_PROXY)$/i;

export interface Account {
  server: string;
  email: string;
  accountKey: string;
}

export type Errand = Account & ({ hostname: string } | { revoke: string });

export type Outcome =
  | { pem: string }
  | {
      problem: string;
      /** False if the authority was not reached. */
      hasAsked: boolean;
      /** How long it said to wait. */
      waitMs?: number;
    };

export type Report = Outcome | { token: string; proof: string };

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
): Promise<Outcome> {
  const ms = LIMITS.acme.orderMs;
  const late = new BerthError(`The authority had not finished after ${describeDuration(ms)}.`);
  return withDeadline({ ms, late: () => late, signal: parent }, async (signal) => {
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => INHERITED.test(name)));
    const worker = startProgram(process.execPath, [WORKER], { env, signal });
    worker.stderr.resume();
    worker.stdin.write(`${JSON.stringify(errand)}\n`);
    const tokens: string[] = [];
    try {
      for await (const line of readLines(worker.stdout)) {
        const report: Report = JSON.parse(line);
        if ('problem' in report)
          return { ...report, problem: report.problem.replace(/\p{Cc}+/gu, ' ').slice(0, 500) };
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
