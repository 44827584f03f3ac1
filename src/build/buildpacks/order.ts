import { stringify } from 'smol-toml';
import { listAt, textAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { parseBuildpack } from '../../model/buildpacks.ts';
import { parseImageReference } from '../../model/image-reference.ts';
import type { Image } from '../../runtime/runtime.ts';
import type { Project } from '../plan.ts';
import { titled } from '../recipe.ts';
import { readToml } from '../source-files.ts';
import type { ProjectToml, WantedBuildpack } from './project-toml.ts';
import { directoryOf } from './steps.ts';

type Labelled = Pick<Image, 'labels'>;

interface Buildpack {
  id: string;
  version: string;
  /** The step that adds it to the builder, if that lacks it. */
  step?: string;
  ownPath?: string;
  isImage?: boolean;
}

/** Undefined if the image has no such label, or it is not JSON. */
export function labelOf({ labels }: Labelled, name: string): unknown {
  try {
    return JSON.parse(labels.get(`io.buildpacks.${name}`) ?? '');
  } catch {
    return undefined;
  }
}

/** A command that writes any text, which the Dockerfile never sees as such. */
export function writeEncoded(path: string, text: string): string {
  return `printf %s '${Buffer.from(text).toString('base64')}' | base64 -d >${path}`;
}

/** The buildpacks that the app has asked for, and the order.toml that has them. With none, the builder's own order holds. */
export async function orderOf(
  wanted: Pick<ProjectToml, 'before' | 'group' | 'after'>,
  builder: Labelled,
  project: Project,
): Promise<{ buildpacks: Buildpack[]; text: string | undefined }> {
  const resolved: Buildpack[][] = [[], [], []];
  for (const [at, entries] of [wanted.before, wanted.group, wanted.after].entries())
    for (const entry of entries) resolved[at]?.push(await resolve(entry, builder, project));
  const [before = [], group = [], after = []] = resolved.map((some) =>
    some.map(({ id, version }) => ({ id, version })),
  );
  const groups =
    group.length > 0
      ? [group]
      : listAt(labelOf(builder, 'buildpack.order')).map((each) => listAt(each, 'group'));
  const order = groups.map((each) => ({ group: [...before, ...each, ...after] }));
  const buildpacks = resolved.flat();
  return { buildpacks, text: buildpacks.length > 0 ? stringify({ order }) : undefined };
}

async function resolve(
  { id = '', version, uri, script }: WantedBuildpack,
  builder: Labelled,
  project: Project,
): Promise<Buildpack> {
  if (script) return inline(checked(id, version ?? '0.0.0'), script);
  const text = parseBuildpack(uri ?? (version ? `${id}@${version}` : id));
  const ownPath = directoryOf(text, project.tree, 'buildpack.toml');
  if (ownPath) {
    const toml = readToml(project.tree, `${ownPath}/buildpack.toml`);
    const own = checked(textAt(toml, 'buildpack', 'id'), textAt(toml, 'buildpack', 'version'));
    return { ...own, ownPath, step: `COPY ${ownPath} ${placeOf(own)}/` };
  }
  if (text.startsWith('docker:')) {
    const reference = parseImageReference(text.replace(/^docker:\/+/, ''));
    const about = labelOf(await project.readImage(reference, true), 'buildpackage.metadata');
    const step = `COPY --from=${reference} /cnb/buildpacks /cnb/buildpacks/`;
    return { ...checked(textAt(about, 'id'), textAt(about, 'version')), step, isImage: true };
  }
  const [name, pinned = 'latest'] = text
    .replace(/^urn:(?:cnb:(?:builder|registry)|buildpack):/, '')
    .split('@');
  const offered = listAt(labelOf(builder, 'builder.metadata'), 'buildpacks').filter(
    (each) => textAt(each, 'id') === name,
  );
  const versions = offered
    .flatMap((each) => textAt(each, 'version') ?? [])
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  const found = versions.findLast((each) => pinned === 'latest' || each === pinned);
  if (found) return checked(name, found);
  if (/^(?:https?|git):/.test(text))
    throw new BerthError(`pack takes no buildpack from a URL, and ${shown(text)} is one.`, {
      advice: "Name its image as docker://<image>. If it is one of Heroku's classic buildpacks, run",
      command: 'builder:set <app> selected herokuish',
    });
  throw new BerthError(
    `The builder has no buildpack ${shown(text)}${versions.length > 0 ? `, only version ${versions.join(', ')}` : ''}.`,
    {
      advice: 'Name its image as docker://<image>, or choose a builder that has it with',
      command: 'buildpacks:set-property <app> stack <image>',
    },
  );
}

function inline(
  buildpack: Buildpack,
  { api, inline: script, shell }: NonNullable<WantedBuildpack['script']>,
): Buildpack {
  const { id, version } = buildpack;
  const place = placeOf(buildpack);
  const commands = [
    `mkdir -p ${place}/bin`,
    writeEncoded(
      `${place}/buildpack.toml`,
      stringify({ api, buildpack: { id, version }, stacks: [{ id: '*' }] }),
    ),
    writeEncoded(`${place}/bin/detect`, '#!/bin/sh\n'),
    writeEncoded(`${place}/bin/build`, `#!${shell}\n${script}\n`),
    `chmod 755 ${place}/bin/*`,
  ];
  return { ...buildpack, step: titled('Adding an inline buildpack', commands.join(' \\\n  && ')) };
}

function checked(id = '', version = ''): Buildpack {
  if (/^[A-Za-z\d][\w./-]{0,199}$/.test(id) && /^\w[\w.+-]{0,99}$/.test(version)) return { id, version };
  throw new BerthError(
    `${shown(id)} and ${shown(version)} are not the id and the version of a Cloud Native Buildpack.`,
    {
      advice: 'Give it an id such as team/fonts and a version such as 1.0.0, and push again.',
    },
  );
}

function placeOf({ id, version }: Buildpack): string {
  return `/cnb/buildpacks/${id.replaceAll('/', '_')}/${version}`;
}
