import { BerthError, shown } from '../lib/errors.ts';
import type { Branded } from './names.ts';

export type ImageReference = Branded<'ImageReference'>;

const HOST = /[a-zA-Z0-9][a-zA-Z0-9.-]*(?::\d{1,5})?/.source;
const PART = /[a-z0-9]+(?:(?:\.|_{1,2}|-+)[a-z0-9]+)*/.source;
const REFERENCE = new RegExp(
  `^(?:${HOST}/)?${PART}(?:/${PART})*(?::\\w[\\w.-]{0,127})?(?:@sha256:[0-9a-f]{64})?$`,
);
const LONGEST = 500;

export function isImageReference(text: string): text is ImageReference {
  return text.length <= LONGEST && REFERENCE.test(text);
}

export function parseImageReference(text: string): ImageReference {
  if (isImageReference(text)) return text;
  throw new BerthError(`${/:.*@(?!sha256)/.test(text) ? 'That' : shown(text)} is not the name of an image.`, {
    advice:
      'Write it as for "docker pull", in lower case and with no https://, such as registry.example.com/team/app:1.2',
  });
}

/** The registry that a reference names, or undefined for Docker's default one. */
export function registryOf(reference: string): string | undefined {
  const [first = '', ...rest] = reference.split('/');
  return rest.length > 0 && /[.:]|^localhost$/.test(first) ? first.toLowerCase() : undefined;
}

/** Without its tag or digest. */
export function repositoryOf(reference: string): string {
  return reference.replace(/@.*/, '').replace(/:[^/]*$/, '');
}
