import type { Check, Verdict } from '../../commands/verdict.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';
import { AppChecks, type AppChecksParts } from './app-checks.ts';
import { ServerChecks, type ServerChecksParts } from './server-checks.ts';

export interface Finding extends Verdict {
  check: string;
}

/** Looks at all that a working server needs. It changes nothing. */
export class Doctor {
  constructor(private readonly parts: ServerChecksParts & AppChecksParts) {}

  /** With no names, it makes every check, and gives each only a short time. */
  async examine(names: readonly string[], parent: AbortSignal): Promise<Finding[]> {
    const checks = new Map(
      Object.entries({ ...new ServerChecks(this.parts).all(), ...new AppChecks(this.parts).all() }),
    );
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
