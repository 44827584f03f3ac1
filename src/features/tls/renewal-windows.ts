import { Locks } from '../../lib/locks.ts';
import type { Hostname } from '../../model/names.ts';
import { nextQuestionTime, type RenewalWindow } from '../../model/renewal.ts';
import { renewalIdOf } from '../../proxy/acme/certificate-id.ts';
import { askWhenToRenew } from '../../proxy/acme/client.ts';
import type { CertificateTable, Issued } from './certificate-table.ts';

interface Answer {
  /** The fingerprint of the certificate that was asked about. */
  certificateId: string;
  window: RenewalWindow | undefined;
  /** This outlasts the certificate, so an authority that finds every certificate due cannot cause a loop of orders. */
  askAgainAt: number;
}

/** When each authority wants its certificates renewed (ARI, RFC 9773). That is how Berth hears of a revocation. */
export class RenewalWindows {
  private readonly locks = new Locks<'all'>();
  private readonly answers = new Map<Hostname, Answer>();

  constructor(
    private readonly certificates: Pick<CertificateTable, 'issued'>,
    private readonly onAnswers: () => void,
  ) {}

  /** Undefined if the authority has suggested none for this certificate. */
  of(hostname: Hostname, { certificate }: Issued): RenewalWindow | undefined {
    const answer = this.answers.get(hostname);
    return answer?.certificateId === certificate.id ? answer.window : undefined;
  }

  /** Asks about those of `hostnames` whose turn has come, and forgets every other hostname. */
  async refreshDue(hostnames: readonly Hostname[], signal: AbortSignal): Promise<void> {
    for (const known of this.answers.keys()) if (!hostnames.includes(known)) this.answers.delete(known);
    const due = hostnames.filter((each) => (this.answers.get(each)?.askAgainAt ?? 0) <= Date.now());
    await this.refresh(due, signal);
  }

  /** An authority that gives no answer is no failure, as the certificate's own dates still get it renewed. */
  refresh(hostnames: readonly Hostname[], signal: AbortSignal): Promise<void> {
    const work = async (): Promise<void> => {
      const byServer = new Map<string, Map<Hostname, Issued>>();
      for (const hostname of hostnames) {
        const issued = this.certificates.issued(hostname);
        if (!issued || issued.certificate.notAfter <= Date.now()) continue;
        const group = byServer.get(issued.server) ?? new Map();
        byServer.set(issued.server, group.set(hostname, issued));
      }
      for (const [server, group] of byServer) await this.ask(server, group, signal);
    };
    return this.locks.take('all', work, signal);
  }

  private async ask(server: string, group: Map<Hostname, Issued>, signal: AbortSignal): Promise<void> {
    const questions = [...group].map(([hostname, issued]) => ({
      hostname,
      issued,
      renewalId: renewalIdOf(issued.certificate.chain),
    }));
    const renewalIds = questions.flatMap(({ renewalId }) => renewalId ?? []);
    const infos = await askWhenToRenew({ server, renewalIds }, signal);
    for (const { hostname, issued, renewalId } of questions) {
      const info = infos.find((each) => each.renewalId === renewalId);
      this.answers.set(hostname, {
        certificateId: issued.certificate.id,
        window: info?.window ?? this.of(hostname, issued),
        askAgainAt: nextQuestionTime(info, Date.now()),
      });
    }
    this.onAnswers();
  }
}
