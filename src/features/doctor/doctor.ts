import type { Check, Depth, ProblemFacts, Verdict } from '../../commands/verdict.ts';
import type { BackgroundJob } from '../../host/background.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Principal } from '../../model/principal.ts';
import { SERVER } from '../../model/principal.ts';
import type { OpenFeatures } from '../feature.ts';

export interface Finding extends Verdict {
  check: string;
}

/** Something that is wrong now. */
export interface Problem extends Omit<Finding, 'problem'>, ProblemFacts {
  /** The same for as long as it lasts. */
  id: string;
  apps: readonly AppName[];
  /** When this daemon first saw it. */
  since: number;
  /** When its check last found it. */
  seenAt: number;
}

// The order of the report. A check that is not named here comes last.
const ORDER =
  'docker buildkit ports firewall dns disk keys jobs nodes certificates apps repositories images'.split(' ');

/** Looks at all that a working server needs, and keeps the one list of problems. It changes nothing. */
export class Doctor {
  /** By check, from its last run, whoever asked for that. */
  private readonly found = new Map<string, Problem[]>();
  private known: Map<string, Check> | undefined;

  constructor(
    private readonly features: Pick<OpenFeatures, 'checks'>,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Failures first. */
  problems(): Problem[] {
    return [...this.checks().keys()]
      .flatMap((check) => this.found.get(check) ?? [])
      .sort((a, b) => Number(b.status === 'fail') - Number(a.status === 'fail'));
  }

  /** Only those that concern one of these apps, with no other app named. */
  problemsOf(apps: readonly AppName[]): Problem[] {
    return this.problems()
      .map((each) => ({ ...each, apps: each.apps.filter((app) => apps.includes(app)) }))
      .filter((each) => each.apps.length > 0);
  }

  problemsFor(by: Principal): Problem[] {
    if (by.may('control', SERVER)) return this.problems();
    return this.problemsOf(this.problems().flatMap(({ apps }) => apps.filter((app) => by.may('use', app))));
  }

  jobs(): BackgroundJob[] {
    return this.watched().map(([name, check]) => ({
      name: `Checking ${name}`,
      afterMs: 1000,
      everyMs: Number(check.everyMs),
      run: () => this.run(name, check, 'glance', this.shutdown),
    }));
  }

  /** Brings the list of problems up to date. Resolves to the findings of the checks that could not be made. */
  async refresh(signal: AbortSignal): Promise<Finding[]> {
    const findings = await Promise.all(
      this.watched().map(([name, check]) => this.run(name, check, 'usual', signal)),
    );
    return findings.flat().filter(({ status, problem }) => status === 'fail' && !problem);
  }

  /** With no names, it makes every check, and gives each only a short time. */
  async examine(names: readonly string[], signal: AbortSignal): Promise<Finding[]> {
    const checks = this.checks();
    const unknown = names.find((name) => !checks.has(name));
    if (unknown !== undefined)
      throw new BerthError(`There is no check ${shown(unknown)}.`, {
        advice: `Choose from ${listed([...checks.keys()], 'or')}.`,
      });
    const wanted = [...checks].filter(([name]) => names.length === 0 || names.includes(name));
    const depth = names.length > 0 ? 'thorough' : 'usual';
    return (await Promise.all(wanted.map(([name, check]) => this.run(name, check, depth, signal)))).flat();
  }

  private async run(name: string, check: Check, depth: Depth, parent: AbortSignal): Promise<Finding[]> {
    const ms = depth === 'thorough' ? LIMITS.doctor.namedMs : LIMITS.doctor.checkMs;
    const late = (): Error =>
      new BerthError(`There was no answer in ${describeDuration(ms)}.`, {
        advice:
          name === 'dns'
            ? 'Check /etc/resolv.conf on the server.'
            : 'Check "systemctl status docker berth" on the server.',
      });
    let verdicts: Verdict[];
    try {
      verdicts = await withDeadline({ ms, late, signal: parent }, async (signal) =>
        unlessAborted(Promise.resolve(check(signal, depth)), signal),
      );
    } catch (error) {
      if (!(error instanceof BerthError) || parent.aborted) throw error;
      const { advice, command } = error.details;
      const failure: Verdict = { status: 'fail', message: error.message, advice, command };
      // Without Docker most checks cannot be made. They keep their last results, so that it is one problem and ends none.
      if (name !== 'docker') return [{ check: name, ...failure }];
      verdicts = [{ ...failure, problem: { kind: 'docker', mayPass: true } }];
    }
    const findings = verdicts.map((verdict) => ({ check: name, ...verdict }));
    if (check.everyMs) this.keep(name, findings);
    return findings;
  }

  private keep(check: string, findings: readonly Finding[]): void {
    const earlier = new Map(this.found.get(check)?.map(({ id, since }) => [id, since]));
    const problems = findings.flatMap(({ problem, ...finding }) => {
      const id = `${check} ${problem?.subject ?? ''}`;
      return problem
        ? { apps: [], ...finding, ...problem, id, since: earlier.get(id) ?? Date.now(), seenAt: Date.now() }
        : [];
    });
    this.found.set(check, problems);
  }

  private watched(): [string, Check][] {
    return [...this.checks()].filter(([, { everyMs }]) => everyMs);
  }

  private checks(): Map<string, Check> {
    const rank = ([name]: [string, Check]): number =>
      ORDER.includes(name) ? ORDER.indexOf(name) : ORDER.length;
    this.known ??= new Map(Object.entries(this.features.checks()).sort((a, b) => rank(a) - rank(b)));
    return this.known;
  }
}

/** What to do about it, in one line. */
export function fixOf(
  { advice, command }: Pick<Verdict, 'advice' | 'command'>,
  program: string,
): string | null {
  return command ? `${advice}: ${program} ${command}` : (advice ?? null);
}
