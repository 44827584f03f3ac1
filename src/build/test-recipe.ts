import type { Config } from '../model/config.ts';
import type { NamedCommand } from '../model/tasks.ts';
import { argNamesOf, instructionsOf, mountFlag, mountsOf, stagesOf } from './instructions.ts';
import type { BuildPlan } from './plan.ts';
import { dockerfileOf, type Lines } from './recipe.ts';

const BASE = 'berth-dev';
const EXIT_FILE = '/tmp/.berth-exit';
const STAGES_WITH_TOOLS = ['test', 'build', 'builder'];

/** Where an app's tests run: the image that it was built in, with its development dependencies. */
export interface Workbench {
  /** Its last stage is that image. */
  dockerfile: string;
  /** False if that is just the app's own image. */
  differs: boolean;
  /** The build's, which hold the dependencies of compiled languages. */
  caches: Map<string, string>[];
  freshen: string | undefined;
  launcher: string | undefined;
}

/** `image` names the app's finished image. */
export function workbenchOf(
  { dockerfile, forTests, freshen, launcher }: BuildPlan,
  image: string,
): Workbench {
  const stages = stagesOf(dockerfile);
  const named = STAGES_WITH_TOOLS.flatMap((name) => stages.filter((stage) => stage.name === name));
  const stage = forTests ? undefined : named[0];
  const used = stage && stages.slice(0, stages.indexOf(stage) + 1);
  const caches = mountsOf(
    (used ?? stages.slice(-1)).flatMap(({ instructions }) => instructions),
    'cache',
  );
  return {
    dockerfile: dockerfileOf(stage && dockerfile, `FROM ${stage?.name ?? image} AS ${BASE}`, forTests),
    differs: stage !== undefined || Boolean(forTests?.length),
    caches: [...new Map(caches.map((fields) => [fields.get('target'), fields])).values()],
    freshen,
    launcher,
  };
}

/** The variables through which later steps would inherit config: the build's arguments, and those set from them. */
export function carriersOfConfig(dockerfile: string, config: Config): string[] {
  const instructions = instructionsOf(dockerfile);
  const names = new Set(argNamesOf(instructions).filter((name) => config.has(name)));
  for (const { text } of instructions.filter(({ keyword }) => keyword === 'ENV' || keyword === 'ARG')) {
    const pairs = /^\w+\s/.test(text)
      ? [text.split(/\s(.*)/s)]
      : [...text.matchAll(/\b(\w+)=((?:"(?:[^"\\]+|\\.)*"?|\\.|[^\s"\\]+)*)/g)].map((each) => each.slice(1));
    for (const [name = '', value = ''] of pairs)
      if (name !== 'PATH' && [...value.matchAll(/\$\{?(\w+)/g)].some(([, used = '']) => names.has(used)))
        names.add(name);
  }
  return [...names];
}

export interface TestRun {
  tests: readonly NamedCommand[];
  env: readonly string[];
  /** Config keys that the tests must not see. */
  hidden: readonly string[];
  /** New for each run, since a failure is a finished step, which Docker would otherwise take from its cache. */
  nonce: string;
}

/**
 * Each test is a stage, which gives it the build's caches and lets BuildKit run them side by side. A stage notes its
 * exit code and succeeds, so that all run to their end and a failed one's files remain. The result is those codes.
 */
export function testsDockerfile(bench: Workbench, run: TestRun): string {
  return dockerfileOf(
    bench.dockerfile,
    run.tests.map((_test, at) => testStage(bench, run, at)),
    'FROM scratch',
    run.tests.map((_test, at) => `COPY --from=berth-test-${at} ${EXIT_FILE} /${at}`),
  );
}

export function afterTestDockerfile(bench: Workbench, run: TestRun, at: number): string {
  return dockerfileOf(
    bench.dockerfile,
    testStage(bench, run, at),
    keepCaches(bench.caches),
    run.hidden.map((name) => `ENV ${name}=`),
  );
}

function testStage(
  { caches, freshen, launcher = '/bin/sh -c' }: Workbench,
  { tests, env, hidden, nonce }: TestRun,
  at: number,
): Lines {
  const script = `${freshen ? `${freshen}; ` : ''}${hidden.map((name) => `unset ${name}; `).join('')}${launcher} "$1" </dev/null; echo $? >${EXIT_FILE}`;
  // As JSON, the command is one line of text, in which Docker expands nothing.
  const argv = JSON.stringify(['/bin/sh', '-c', script, nonce, tests[at]?.[1]]);
  return [
    `FROM ${BASE} AS berth-test-${at}`,
    `ENV ${env.join(' ')}`,
    ['RUN', ...caches.map(mountFlag), argv].join(' '),
  ];
}

/** A container cannot mount a build's caches, so it gets a copy of each in the same place. */
export function keepCaches(caches: readonly Map<string, string>[]): Lines {
  return caches.map((fields) => {
    const mount = mountFlag(new Map([...fields, ['target', '/tmp/.berth-cache']]));
    const copy = 'eval "to=\\"$1\\""; mkdir -p "$to" && cp -a /tmp/.berth-cache/. "$to"; true';
    return `RUN ${mount} ${JSON.stringify(['/bin/sh', '-c', copy, 'sh', fields.get('target')])}`;
  });
}

/** Which test a step of BuildKit's progress runs, by its title. */
export function testIndexOf(title: string): number | undefined {
  const at = /^\[berth-test-(\d+) +\d+\/\d+\] RUN /.exec(title)?.[1];
  return at === undefined ? at : Number(at);
}

export function installsForTests(title: string): boolean {
  return title.startsWith(`[${BASE} `) && title.includes('] RUN ');
}
