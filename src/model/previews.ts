import { createHash } from 'node:crypto';
import type { AppName } from './names.ts';

export const USUAL_BRANCHES = ['master', 'main'];
export const HEADS = 'refs/heads/';
/** Where `berth try` pushes to. A clone does not fetch these. */
export const TRIES = 'refs/try/';

const LONGEST_LABEL = 63;
const LONGEST_STEM = 30;

/** An app that runs one ref of another app's repository. */
export interface Preview {
  app: AppName;
  parent: AppName;
  ref: string;
  pushedAt: number;
}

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

/** As a release names it. */
export function branchOf(ref: string): string {
  return ref.startsWith(TRIES) ? 'try' : ref.slice(HEADS.length);
}

function slug(text: string): string {
  return text
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '-')
    .replace(/^-|-$/g, '');
}
