import { BerthError, shown } from '../lib/errors.ts';
import { listed } from '../lib/text.ts';
import type { AddedBuilder } from '../model/builders.ts';
import { parseProcfile } from '../model/procfile.ts';
import type { Language } from './plan.ts';
import { CACHE_PLACEHOLDER, officialImage } from './recipe.ts';
import { readDockerignore } from './source-files.ts';

const PLACEHOLDER = /\{\{\s*(\w+)\s*\}\}/g;
const PLACEHOLDERS = ['image', 'mirror', 'cache'];

/** Makes a builder of the files in an image's builder directory, or says what is wrong with them. */
export function parseBuilderFiles(
  files: ReadonlyMap<string, string>,
): Omit<AddedBuilder, 'name' | 'reference' | 'image'> {
  const refuse = (problem: string): BerthError =>
    new BerthError(problem, {
      advice: 'Fix the image, and add it again. docs/builders.md has an example.',
    });
  const template = files.get('Dockerfile');
  const markers = (files.get('markers') ?? '')
    .split('\n')
    .map((line) => line.trim())
    .filter((line) => line !== '' && !line.startsWith('#'));
  if (!template?.trim()) throw refuse('The builder directory has no Dockerfile.');
  if (markers.length === 0)
    throw refuse('The builder directory has no "markers" file that lists file names.');
  const odd = markers.find(
    (marker) => !/^(?:\*\.)?[\w.@+-]+(?:\/[\w.@+-]+)*$/.test(marker) || marker.includes('..'),
  );
  if (odd !== undefined)
    throw refuse(`The marker ${shown(odd)} is not a relative path, or a pattern such as *.cabal.`);
  const unknown = [...template.matchAll(PLACEHOLDER)].find(([, name = '']) => !PLACEHOLDERS.includes(name));
  if (unknown)
    throw refuse(
      `The Dockerfile has ${shown(unknown[0])}, and Berth fills in only ${listed(PLACEHOLDERS, 'and')}.`,
    );
  const procfile = files.get('Procfile') ?? '';
  if (procfile) parseProcfile(procfile);
  return { markers, template, procfile };
}

export function asLanguage({ name, image, markers, template, procfile }: AddedBuilder): Language {
  return {
    name,
    looksFor: `${listed(markers, 'or')} (${name})`,
    markers,
    detect: ({ tree }) =>
      markers.some((marker) =>
        marker.startsWith('*')
          ? tree.entries().some((entry) => entry.endsWith(marker.slice(1)))
          : tree.hasFile(marker),
      ),
    plan({ tree, dir, settings, procfile: own }) {
      const values = new Map(
        Object.entries({ image, mirror: officialImage(settings, ''), cache: CACHE_PLACEHOLDER }),
      );
      return {
        summary: `with the ${name} builder`,
        context: dir,
        dockerfile: template.replace(PLACEHOLDER, (_match, key) => values.get(key) ?? ''),
        ignore: readDockerignore(tree),
        processes: new Map([...(procfile ? parseProcfile(procfile) : []), ...own]),
        warnings: [],
      };
    },
  };
}
