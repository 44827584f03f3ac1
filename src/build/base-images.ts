import type { Config } from '../model/config.ts';
import { type ImageReference, isImageReference } from '../model/image-reference.ts';
import { instructionsOf, stagesOf } from './instructions.ts';

const OWN_PLATFORM = /^--platform="?\$\{?(?:BUILD|TARGET)PLATFORM\}?"?$/;

/**
 * The images that a build of the last stage fetches. One whose name cannot be worked out, or that is for another
 * platform, is left to BuildKit, and `isComplete` is then false.
 */
export function baseImagesOf(
  dockerfile: string,
  args: Config,
): { images: ImageReference[]; isComplete: boolean } {
  const instructions = instructionsOf(dockerfile);
  const values = new Map<string, string>();
  const filled = (word: string): string =>
    word
      .replace(/["']/g, '')
      .replace(
        /\$\{(\w+)(?::-([^}]*))?\}|\$(\w+)/g,
        (whole, braced, fallback, bare) => values.get(braced ?? bare) || (fallback ?? whole),
      );
  for (const { keyword, text } of instructions) {
    if (keyword === 'FROM') break;
    for (const [name = '', value = ''] of keyword === 'ARG'
      ? text.split(/\s+/).map((word) => word.split(/=(.*)/))
      : [])
      values.set(name, args.get(name) ?? filled(value));
  }

  const stages = stagesOf(dockerfile);
  const names = new Set(
    /^(?:#[^\n=]*=.*\n){0,9}?#[ \t]*syntax[ \t]*=[ \t]*(\S+)/i.exec(dockerfile)?.slice(1),
  );
  // A set's loop also visits what is added to it meanwhile.
  const reached = new Set([stages.length - 1]);
  for (const at of reached) {
    for (const { keyword, text } of stages[at]?.instructions ?? []) {
      const [first = '', second = ''] = text.split(/\s+/);
      const flags = /^(?:--\S+\s+)*/.exec(text)?.[0] ?? '';
      const used =
        keyword === 'FROM'
          ? [OWN_PLATFORM.test(first) ? second : first]
          : [...flags.matchAll(/[-,=]from=([^\s,]+)/g)].map(([, name = '']) => name);
      const isEarlier = (index: number): boolean => keyword !== 'FROM' || index < at;
      for (const name of used.map(filled)) {
        const stage = stages.findIndex(
          (each, index) => isEarlier(index) && (each.name === name.toLowerCase() || String(index) === name),
        );
        if (stage >= 0) reached.add(stage);
        else if (name !== 'scratch') names.add(name);
      }
    }
  }
  const images = [...names].filter(isImageReference);
  return { images, isComplete: images.length === names.size };
}
