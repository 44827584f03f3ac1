import type { Config } from '../model/config.ts';
import { argNamesOf, mountsOf, stagesOf } from './instructions.ts';
import { CONFIG_HASH, CONFIG_SECRET, dockerfileOf, withoutPreludes } from './recipe.ts';
import { keepCaches } from './test-recipe.ts';

// BuildKit numbers only the instructions that change files.
const NUMBERED = ['RUN', 'COPY', 'ADD', 'WORKDIR'];

export interface FailedStep {
  /** Builds the state just before it. */
  dockerfile: string;
  /** As a person would type it. */
  command: string;
  loadsConfig: boolean;
}

/** `title` is the step's in BuildKit's progress, such as `[build 3/5] RUN make`. Undefined if nothing came before it. */
export function failedStep(dockerfile: string, title: string, config: Config): FailedStep | undefined {
  const [, name, number, count, keyword = ''] =
    /^\[(?:linux\/\S+ )?(?:(\S+) )? *(\d+)\/(\d+)\] (\w+)/.exec(title) ?? [];
  const stages = stagesOf(dockerfile);
  const stage = name ? stages.find((each, at) => (each.name ?? `stage-${at}`) === name) : stages.at(-1);
  // From the end, since FROM and a base image's ONBUILD steps may or may not be counted.
  const step = stage?.instructions
    .filter((each) => NUMBERED.includes(each.keyword))
    .at(Number(number) - Number(count) - 1);
  if (!stage || step?.keyword !== keyword.toUpperCase()) return undefined;
  const declared = argNamesOf(stage.instructions.filter(({ offset }) => offset < step.offset));
  const command = withoutPreludes(step.text.replace(/^(?:--\S+\s+)+/, '')).replace(/^.*/, (first) =>
    first.replace(/ {2,}/g, ' '),
  );
  return {
    dockerfile: dockerfileOf(
      dockerfile.slice(0, step.offset),
      keepCaches(mountsOf([step], 'cache')),
      // Defaults only. Config stays out of the image, and comes with the container.
      declared.filter((arg) => !config.has(arg) && arg !== CONFIG_HASH).map((arg) => `ENV ${arg}=$${arg}`),
    ),
    command: step.keyword === 'RUN' ? command : `${step.keyword} ${step.text}`,
    loadsConfig: mountsOf([step], 'secret').some((fields) => fields.get('id') === CONFIG_SECRET),
  };
}
