import { createHash } from 'node:crypto';
import type { AppName } from '../../model/names.ts';
import { HEADS, TRIES } from '../../model/refs.ts';

const LONGEST_LABEL = 63;
const LONGEST_STEM = 30;

/** One DNS label. If anything had to be changed or cut for that, a hash keeps it apart from every other. */
export function previewName(parent: AppName, ref: string, author: string): AppName {
  const words = ref.startsWith(TRIES) ? ['try', author] : [ref.slice(HEADS.length)];
  const plain = [parent, ...words].join('--');
  if (plain.length <= LONGEST_LABEL && !parent.includes('.') && words.every((word) => slug(word) === word))
    return plain as AppName;
  const hash = createHash('sha256')
    .update(JSON.stringify([parent, words]))
    .digest('hex')
    .slice(0, 8);
  const readable = [slug(parent.slice(0, LONGEST_STEM)), ...words.map(slug)].join('--');
  return `${readable.slice(0, LONGEST_LABEL - hash.length - 2).replace(/-+$/, '')}--${hash}` as AppName;
}

function slug(text: string): string {
  return text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '');
}
