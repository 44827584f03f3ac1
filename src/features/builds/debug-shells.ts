import { existsSync } from 'node:fs';
import type { Uses } from '../../commands/command.ts';
import { Transcript } from '../../deploy/building/transcript.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { AppName } from '../../model/names.ts';
import { type Job, Output } from '../../model/output.ts';
import type { Failure, FailurePoint } from '../../model/tasks.ts';
import type { Console, OneOffs } from '../run/index.ts';

type Needs = Uses<'appBuilder'> & { oneOffs: OneOffs };

/** A shell where a build or a test failed. Docker's build cache holds that state, so it costs nothing until asked for. */
export class DebugShells {
  constructor(private readonly parts: Needs) {}

  async open(
    named: AppName,
    { test, words }: { test: string | undefined; words: string[] },
    console: Console,
    job: Job,
  ): Promise<number> {
    const { apps, appBuilder, oneOffs } = this.parts;
    const app = this.lastToFail(named, job.by.name);
    const out = job.out.onStderr();
    const transcript = new Transcript();
    const quiet = new Output(async (_stream, data) => transcript.add(data), out.program);
    const { point, image } = await apps.withLock(app, job, async (lock) => {
      const failure = this.failureOf(app);
      const point = choose(failure, test);
      out.step(
        point.test
          ? `${app}, just after the test ${point.test} failed. It ran:`
          : `${app}, just before the step that failed:`,
      );
      void out.detail(point.command);
      const others = failure.points.flatMap((each) => (each === point ? [] : (each.test ?? [])));
      if (others.length > 0) out.step(`${listed(others, 'and')} failed too; choose one with --test`);
      const image = await lock
        .lettingRollbacksIn(() => appBuilder.recreate(lock, failure, point, { ...job, out: quiet }))
        .catch((error) => {
          void out.write('stderr', transcript.end());
          throw error;
        });
      return { point, image };
    });
    if (words.length === 0 && !console.terminal)
      out.step('Reading commands from standard input. For a prompt, run ssh with -t');
    return oneOffs.run(app, { words, env: new Map(point.env), image }, console, job);
  }

  /** `berth try` and a pushed branch fail in a preview, whose name the person has not typed. */
  private lastToFail(app: AppName, author: string): AppName {
    const { apps, testResults } = this.parts.store;
    const own = apps.childrenOf(app).filter((name) => testResults.failureOf(name)?.author === author);
    const timeOf = (name: AppName): number => testResults.failureOf(name)?.at ?? 0;
    return own.reduce((latest, name) => (timeOf(name) > timeOf(latest) ? name : latest), app);
  }

  private failureOf(app: AppName): Failure {
    const failure = this.parts.store.testResults.failureOf(app);
    if (failure && existsSync(failure.directory)) return failure;
    throw new BerthError(
      failure
        ? `The files of ${app}'s failed build are gone.`
        : `The last deploy of ${app} did not fail in a build step or a test.`,
      { advice: 'See how it ended with', command: `builds:output ${app}` },
    );
  }
}

function choose({ points }: Failure, test: string | undefined): FailurePoint {
  const point = points.find((each) => (test ?? each.test) === each.test);
  if (point) return point;
  throw new BerthError(`No test ${shown(test ?? '')} failed.`, {
    advice: 'Leave --test out for the first that did.',
  });
}
