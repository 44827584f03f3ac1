export const USUAL_BRANCHES = ['master', 'main'];
export const HEADS = 'refs/heads/';
/** Where `berth try` pushes to. A clone does not fetch these. */
export const TRIES = 'refs/try/';

/** As a release names it. */
export function branchOf(ref: string): string {
  return ref.startsWith(TRIES) ? 'try' : ref.slice(HEADS.length);
}
