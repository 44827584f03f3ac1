import { buildsAtOnce } from '../../build/restraint.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BUILDER, BUILDER_DOCKERFILE, BUILDER_PACK } from '../../deploy/building/settings.ts';
import type { Sources } from '../sources/index.ts';
import type { CustomBuilders } from './custom-builders.ts';

type Needs = Uses<'appBuilder' | 'buildSlots' | 'processes'> & { builders: CustomBuilders; sources: Sources };

export const builderCommands: readonly Command<Needs>[] = [
  setCommand(BUILDER, 'Change how an app is built from its next build on. No value clears the property', {
    example: 'shop build-dir apps/web',
    changing: (name, value, { builders }) => name === BUILDER.selected && builders.requireSelectable(value),
    around(_app, change, _call, { buildSlots }) {
      change();
      buildSlots.fill();
    },
    appliedBy: () => 'ps:rebuild',
  }),
  reportCommand({
    namespace: 'builder',
    settings: BUILDER,
    about: 'Show how an app is built',
    fields: {
      'computed-max-builds': {
        about: 'How many builds run at once',
        readGlobal: ({ store }) => store.settings.computed(undefined, BUILDER.maxBuilds) ?? buildsAtOnce(),
      },
      detected: {
        about: 'The builder of the current release',
        read: (app, { store }) => store.releases.current(app)?.source.builder,
      },
    },
  }),
  {
    name: 'builder:plan',
    event: 'none',
    about: 'Print the Dockerfile for the files last sent, even if their deploy failed',
    access: 'app',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    async run(call, { sources, appBuilder }) {
      const json = wantsJson(call);
      // Standard output holds only the result, so that it can be saved as a Dockerfile.
      const plan = await sources.plan(call.app, { ...call, out: call.out.onStderr() });
      const { builder, summary, context, ignore, warnings } = plan;
      const dockerfile = appBuilder.dockerfile(call.app, plan);
      const processes = Object.fromEntries(plan.processes);
      if (json) return call.out.json({ builder, summary, context, dockerfile, ignore, processes, warnings });
      call.out.line(dockerfile.trimEnd());
      const out = call.out.onStderr();
      out.step(`Building ${summary}${context && `, in ${context}`}`);
      for (const warning of warnings) out.warn(warning);
    },
  },
  setCommand(BUILDER_DOCKERFILE, 'Choose the Dockerfile. No value clears the property', {
    example: 'shop dockerfile-path docker/Dockerfile',
    appliedBy: () => 'ps:rebuild',
  }),
  reportCommand({
    namespace: 'builder-dockerfile',
    settings: BUILDER_DOCKERFILE,
    about: 'Show which Dockerfile is chosen',
  }),
  setCommand(BUILDER_PACK, 'Choose the project.toml. No value clears the property', {
    example: 'shop projecttoml-path deploy/project.toml',
    appliedBy: () => 'ps:rebuild',
  }),
  reportCommand({
    namespace: 'builder-pack',
    settings: BUILDER_PACK,
    about: 'Show which project.toml is chosen',
  }),
];
