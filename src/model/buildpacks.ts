import { BerthError, shown } from '../lib/errors.ts';
import { LIMITS } from './limits.ts';
import { PINS } from './pins.ts';

export const DEFAULT_STACKS = { herokuish: PINS.herokuishImage.value, pack: PINS.packBuilderImage.value };

/** A URL, a directory of the app, or a name. Which of those a builder takes is its own to say. */
export function parseBuildpack(given: string): string {
  const text = given.trim();
  // It would be in the Dockerfile, and so in the build's output and the image's history.
  if (/^(?!docker:)[a-z+]+:\/\/[^/]*@|^[\w.-]+@[\w.-]+:|\?/i.test(text))
    throw new BerthError('The URL of a buildpack cannot hold a login or a query.', {
      advice:
        'Use its public https:// URL. Add a private one to the app as a git submodule, and name it by its path, such as ./buildpack.',
    });
  if (/^[\w.][\w.:/@#+~%=-]{0,499}$/.test(text)) return text;
  throw new BerthError(`${shown(text)} is not a buildpack.`, {
    advice: 'Give a URL, a name such as heroku/nodejs, or a directory of the app such as ./buildpack.',
  });
}

export function parseBuildpacks(texts: readonly string[]): string[] {
  if (texts.length <= LIMITS.buildpacks) return texts.map(parseBuildpack);
  throw new BerthError(`An app has at most ${LIMITS.buildpacks} buildpacks.`, { advice: 'Name fewer.' });
}
