import { parse as parseToml } from 'smol-toml';
import { dig, listAt, textAt } from '../../lib/data.ts';
import { BerthError } from '../../lib/errors.ts';
import { DEFAULT_STACKS } from '../../model/buildpacks.ts';
import { type ImageReference, parseImageReference } from '../../model/image-reference.ts';
import type { BuildResults, ImageReader, Language } from '../plan.ts';
import { dockerfileOf, FOLLOW_CONFIG, neverIgnored, run, titled } from '../recipe.ts';
import { chosenBuildpacks, FROM_COMMANDS, hasProjectToml, namedBuildpacks } from './named.ts';
import { labelOf, orderOf, writeEncoded } from './order.ts';
import { readProjectToml } from './project-toml.ts';
import { CACHE, installScripts } from './steps.ts';

const LAUNCHER = '/cnb/lifecycle/launcher';
// Best first. Buildpacks are told their target from 0.12 on.
const PLATFORM_APIS = ['0.12', '0.13', '0.14', '0.15'];

/** Cloud Native Buildpacks, through the lifecycle in their builder image. */
export const pack: Language = {
  name: 'pack',
  looksFor: 'project.toml',
  markers: [],
  detect: (project) => project.settings.selected === 'pack' || hasProjectToml(project),

  async plan(project) {
    const { dir, settings, readImage } = project;
    const toml = readProjectToml(project);
    const isAppsChoice = !settings.stack && toml.builder !== undefined;
    const reference = parseImageReference(settings.stack ?? toml.builder ?? DEFAULT_STACKS.pack);
    const builder = await readImage(reference, isAppsChoice);
    const { api, runImage, id, group } = factsOf(reference, builder);
    const { user } = await readImage(runImage, isAppsChoice);
    // An app that moves on from classic buildpacks often keeps its old list.
    const isOverridden = toml.group.length === 0 || namedBuildpacks(project)?.where === FROM_COMMANDS;
    const named = isOverridden ? chosenBuildpacks(project).map((uri) => ({ uri })) : toml.group;
    const order = await orderOf({ ...toml, group: named }, builder, project);
    const dockerfile = dockerfileOf(
      `FROM ${reference} AS build`,
      'USER root',
      installScripts('lifecycle'),
      order.buildpacks.map(({ step }) => step),
      titled(
        'Preparing the lifecycle',
        [
          `mkdir -p /berth/env /layers /workspace && chown ${id}:${group} /layers /workspace`,
          ...(order.text ? [writeEncoded('/berth/order.toml', order.text)] : []),
          ...toml.env.map(([name, value]) => writeEncoded(`/berth/env/${name}`, value)),
        ].join(' \\\n  && '),
      ),
      `USER ${id}:${group}`,
      `ENV CNB_PLATFORM_API=${api}`,
      'WORKDIR /workspace',
      `COPY --chown=${id}:${group} . /workspace/`,
      FOLLOW_CONFIG,
      run('/berth/lifecycle', [CACHE], { id }),
      '',
      `FROM ${runImage}`,
      /^(?:root|0|)(?::|$)/.test(user) && `USER ${id}:${group}`,
      `COPY --from=build ${LAUNCHER} ${LAUNCHER}`,
      'COPY --from=build /tmp/process /cnb/process',
      `COPY --from=build --chown=${id}:${group} /layers /layers`,
      `COPY --from=build --chown=${id}:${group} /workspace /workspace`,
      `ENV CNB_PLATFORM_API=${api} CNB_LAYERS_DIR=/layers CNB_APP_DIR=/workspace CNB_DEPRECATION_MODE=quiet`,
      'WORKDIR /workspace',
      `ENTRYPOINT ["${LAUNCHER}", "--"]`,
      'CMD []',
    );
    return {
      summary: `with the Cloud Native Buildpacks of ${reference}`,
      context: dir,
      dockerfile,
      ignore: [...toml.ignore, ...neverIgnored(order.buildpacks.flatMap(({ ownPath }) => ownPath ?? []))],
      processes: new Map(),
      warnings: [],
      forTests: [],
      namesImages: isAppsChoice || order.buildpacks.some(({ isImage }) => isImage),
      launcher: LAUNCHER,
      results: { directory: '/layers/config', names: ['metadata.toml'], read: readResults },
    };
  },
};

function factsOf(
  reference: string,
  builder: Awaited<ReturnType<ImageReader>>,
): { api: string; runImage: ImageReference; id: number; group: number } {
  const refuse = (problem: string): BerthError =>
    new BerthError(`${reference} ${problem}.`, {
      advice: 'Choose another in project.toml, or with',
      command: `buildpacks:set-property <app> stack ${DEFAULT_STACKS.pack}`,
    });
  const about = labelOf(builder, 'builder.metadata');
  const runImage = textAt(listAt(about, 'images')[0], 'image') ?? textAt(about, 'stack', 'runImage', 'image');
  const [id = 0, group = 0] = ['CNB_USER_ID', 'CNB_GROUP_ID'].map((name) =>
    Number(/^\d{1,9}$/.exec(builder.env.get(name) ?? '')),
  );
  if (!runImage) throw refuse('is not a builder of Cloud Native Buildpacks');
  if (id === 0) throw refuse('names no unprivileged user in CNB_USER_ID');
  const supported = listAt(about, 'lifecycle', 'apis', 'platform', 'supported');
  const api = PLATFORM_APIS.find((each) => supported.includes(each));
  if (!api) throw refuse(`has a lifecycle that speaks none of the Platform APIs ${PLATFORM_APIS.join(', ')}`);
  return { api, runImage: parseImageReference(runImage), id, group };
}

/** The default process is web, unless one has that name. */
async function readResults(files: ReadonlyMap<string, string>): Promise<BuildResults> {
  const metadata = parseToml(files.get('metadata.toml') ?? '');
  const types = listAt(metadata, 'processes').flatMap(
    (each) => /^\w[\w-]{0,62}$/.exec(textAt(each, 'type') ?? '') ?? [],
  );
  const usual = types.find((type) => type === dig(metadata, 'buildpack-default-process-type'));
  const entries = types.map((type): [string, string] => [type.toLowerCase(), `/cnb/process/${type}`]);
  return { processes: new Map([...(usual ? [['web', `/cnb/process/${usual}`] as const] : []), ...entries]) };
}
