import { createHash, randomUUID } from 'node:crypto';
import type { BuildRequest, ImageBuilder } from '../../build/image-builder.ts';
import { BuildProgress } from '../../build/progress.ts';
import {
  afterTestDockerfile,
  carriersOfConfig,
  installsForTests,
  type TestRun,
  testIndexOf,
  testsDockerfile,
  type Workbench,
} from '../../build/test-recipe.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Job } from '../../model/output.ts';
import { type FailurePoint, labeller, type NamedCommand } from '../../model/tasks.ts';
import type { TestResultTable } from '../../store/test-results.ts';

const TEST_ENV = ['NODE_ENV', 'RACK_ENV', 'RAILS_ENV', 'APP_ENV'].map((name) => `${name}=test`);

export class TestFailure extends BerthError {
  constructor(
    message: string,
    readonly points: FailurePoint[],
  ) {
    super(message, {
      advice: 'For a shell where it failed',
      command: 'builds:debug <app>',
      needsTerminal: true,
    });
  }
}

export interface GateOrder {
  tests: readonly NamedCommand[];
  /** The one that made the image. */
  request: BuildRequest;
  imageId: string;
  bench: Workbench;
  /** A Dockerfile's variables are its author's to set. */
  isGenerated: boolean;
}

/** Runs app.json's berth.test, and remembers what has passed. */
export class TestGate {
  constructor(
    private readonly results: TestResultTable,
    private readonly builder: ImageBuilder,
  ) {}

  async pass({ tests: all, request, imageId, bench, isGenerated }: GateOrder, job: Job): Promise<void> {
    const { out } = job;
    const hashOf = ([, command]: NamedCommand): string =>
      createHash('sha256')
        .update(JSON.stringify([request.contentId, imageId, bench.dockerfile, command]))
        .digest('hex');
    const namesOf = (some: readonly NamedCommand[]): string =>
      listed(
        some.map(([name]) => name),
        'and',
      );
    const tests = all.filter((test) => request.rebuild?.noCache || !this.results.hasPassed(hashOf(test)));
    const known = all.filter((test) => !tests.includes(test));
    if (known.length > 0) out.step(`Already passed on these files: ${namesOf(known)}`);
    if (tests.length === 0) return;

    const ignored = request.plan.ignore.find(
      (pattern) => !pattern.startsWith('!') && /(?<![a-z])(?:test|spec)s?(?![a-z])/i.test(pattern),
    );
    if (ignored)
      out.warn(`.dockerignore has ${shown(ignored)}, and the tests do not see what it leaves out.`);
    out.step(`Testing: ${namesOf(tests)}`);
    const run: TestRun = {
      tests,
      env: ['CI=true', ...(isGenerated ? TEST_ENV : [])],
      hidden: carriersOfConfig(request.plan.dockerfile, request.config),
      nonce: randomUUID(),
    };
    const label = labeller(tests);
    const progress = new BuildProgress({
      shows: installsForTests,
      labelOf: (title) => label(tests[testIndexOf(title) ?? -1]?.[0]),
    });
    const plan = { ...request.plan, dockerfile: testsDockerfile(bench, run) };
    const exitCodes = await this.builder.filesOf({ ...request, plan, rebuild: undefined }, progress, job);
    const codeOf = (test: NamedCommand): number =>
      Number.parseInt(exitCodes.get(String(tests.indexOf(test))) ?? '', 10);
    const failed = tests.filter((test) => codeOf(test) !== 0);
    const passed = tests.filter((test) => !failed.includes(test));
    for (const test of passed) this.results.notePass(hashOf(test));
    if (passed.length > 0) out.step(`Passed: ${namesOf(passed)}`);
    if (failed.length === 0) return;
    throw new TestFailure(
      failed
        .map((test) => `The test ${test[0]} failed with exit code ${codeOf(test)}: ${test[1]}`)
        .join('\n'),
      failed.map((test) => ({
        test: test[0],
        command: test[1],
        dockerfile: afterTestDockerfile(bench, run, tests.indexOf(test)),
        env: [],
      })),
    );
  }
}
