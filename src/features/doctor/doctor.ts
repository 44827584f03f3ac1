import type { OpenFeatures } from '../../commands/feature.ts';
import type { Check, Verdict } from '../../commands/verdict.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';

export interface Finding extends Verdict {
  check: string;
}

// The order of the report. A check that is not named here comes last.
const ORDER =
  'docker buildkit ports firewall dns disk keys jobs nodes certificates apps repositories images'.split(' ');

/** Looks at all that a working server needs. It changes nothing. */
export class Doctor {
  constructor(private readonly features: Pick<OpenFeatures, 'checks'>) {}

  /** With no names, it makes every check, and gives each only a short time. */
  async examine(names: readonly string[], parent: AbortSignal): Promise<Finding[]> {
    const rank = ([name]: [string, Check]): number =>
      ORDER.includes(name) ? ORDER.indexOf(name) : ORDER.length;
    const checks = new Map(Object.entries(this.features.checks()).sort((a, b) => rank(a) - rank(b)));
    const unknown = names.find((name) => !checks.has(name));
    if (unknown !== undefined)
      throw new BerthError(`There is no check ${shown(unknown)}.`, {
        advice: `Choose from ${listed([...checks.keys()], 'or')}.`,
      });
    const isThorough = names.length > 0;
    const ms = isThorough ? LIMITS.doctor.namedMs : LIMITS.doctor.checkMs;
    const run = async ([check, look]: [string, Check]): Promise<Finding[]> => {
      const late = (): Error =>
        new BerthError(`There was no answer in ${describeDuration(ms)}.`, {
          advice:
            check === 'dns'
              ? 'Check /etc/resolv.conf on the server.'
              : 'Check "systemctl status docker berth" on the server.',
        });
      const verdicts = await withDeadline({ ms, late, signal: parent }, async (signal) =>
        unlessAborted(Promise.resolve(look(signal, isThorough)), signal),
      ).catch((error): Verdict[] => {
        if (!(error instanceof BerthError) || parent.aborted) throw error;
        return [
          {
            status: 'fail',
            message: error.message,
            advice: error.details.advice,
            command: error.details.command,
          },
        ];
      });
      return verdicts.map((verdict) => ({ check, ...verdict }));
    };
    return (
      await Promise.all([...checks].filter(([name]) => !isThorough || names.includes(name)).map(run))
    ).flat();
  }
}
