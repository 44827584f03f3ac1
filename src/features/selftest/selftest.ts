import type { AnyCommand, Call } from '../../commands/command.ts';
import type { Dispatch } from '../../commands/dispatcher.ts';
import { forEachInSpiteOfFailures } from '../../host/background.ts';
import { describeDuration, SECOND } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, EXIT, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Output } from '../../model/output.ts';
import { type Failure, type ReportNeeds, reportOn } from './report.ts';
import type { Step, StepNeeds } from './steps.ts';
import { Tester, type TesterNeeds } from './tester.ts';
import type { Throwaway } from './throwaways.ts';

type Needs = ReportNeeds &
  StepNeeds &
  TesterNeeds & { dispatcherFor(table: readonly AnyCommand[]): Dispatch };

/** Takes a throwaway app through the steps, one selftest at a time, and always removes it. */
export class Selftest {
  private readonly locks = new Locks<'all'>();

  constructor(private readonly parts: Needs) {}

  /** Resolves to the exit code. */
  run(call: Call): Promise<number> {
    if (this.locks.length('all') > 0) call.out.step('Waiting for another selftest, or for its removal');
    return this.locks.take('all', () => this.runAlone(call), call.signal);
  }

  /** For a selftest that a crash cut off, and for one that a restored backup had caught under way. */
  async removeLeftovers(): Promise<void> {
    const { throwaways } = this.parts;
    if (this.locks.length('all') > 0 || throwaways.all().length === 0) return;
    await this.locks.take('all', () =>
      forEachInSpiteOfFailures(throwaways.all(), (app) => throwaways.remove(app)),
    );
  }

  private async runAlone(call: Call): Promise<number> {
    const { out, signal } = call;
    const failure = await this.tryServer(call);
    signal.throwIfAborted();
    if (!failure) {
      out.header('This server deploys, serves, backs up and restores');
      out.step(
        `Nothing was tried from outside. Check DNS, the firewall and HTTPS with: ${out.program} doctor`,
      );
      return 0;
    }
    out.header('A report to paste into a bug report. It has no secrets, domains or addresses');
    out.line(await reportOn(failure, this.parts, signal));
    out.warn(`The selftest failed. Look for the cause with: ${out.program} doctor`);
    return EXIT.failure;
  }

  /** Resolves to the first failure. */
  private async tryServer(call: Call): Promise<Failure | undefined> {
    const { throwaways } = this.parts;
    const { out } = call;
    let throwaway: Throwaway;
    try {
      throwaway = await throwaways.create();
    } catch (error) {
      return failed(out, { title: 'Create a throwaway app', message: messageOf(error), transcript: '' });
    }
    out.header(`Testing this server with the throwaway app ${throwaway.app}`);
    let failure: Failure | undefined;
    const { stepsFor } = await import('./steps.ts');
    const steps = stepsFor(this.parts, { skipsSshd: call.flags.has('no-sshd') });
    for (const step of steps) failure ??= await this.runStep(step, throwaway, call);
    const leftBehind = await timed(out, 'Remove all of it', () => throwaways.remove(throwaway.app));
    if (leftBehind) out.warn(`Berth tries again each minute to remove ${throwaway.app}.`);
    return failure ?? leftBehind;
  }

  private async runStep(step: Step, throwaway: Throwaway, call: Call): Promise<Failure | undefined> {
    const ms = LIMITS.selftestStepMs;
    const late = (): Error => new BerthError(`It was stopped after ${describeDuration(ms)}.`);
    const owner = {
      dispatch: this.parts.dispatcherFor(call.table),
      caller: call.session.caller,
      by: call.by,
    };
    return withDeadline({ ms, late, signal: call.signal }, async (signal) => {
      const tester = new Tester(this.parts, throwaway, owner, signal);
      const failure = await timed(call.out, step.title, () => step.run(tester));
      // Once the app is removed, its config is no longer there to be masked.
      return (
        failure && {
          ...failure,
          transcript: tester.transcript,
          config: this.parts.store.config.of(throwaway.app),
        }
      );
    });
  }
}

/** Prints one line for the work. Resolves to its failure, if it fails. */
async function timed(out: Output, title: string, work: () => Promise<unknown>): Promise<Failure | undefined> {
  const began = performance.now();
  try {
    const note = await work();
    const seconds = `${((performance.now() - began) / SECOND).toFixed(1)} s`;
    out.line(`ok    ${title} (${typeof note === 'string' ? `${note}, ` : ''}${seconds})`);
    return undefined;
  } catch (error) {
    const advice = error instanceof BerthError && !error.details.command ? error.details.advice : undefined;
    return failed(out, { title, message: [messageOf(error), advice ?? []].flat().join(' '), transcript: '' });
  }
}

function failed(out: Output, failure: Failure): Failure {
  out.line(`FAIL  ${failure.title}`);
  return failure;
}
