const BEFORE_RELEASE = ['alpha', 'beta', 'milestone', 'rc', 'snapshot'];
const ALIASES = new Map(
  Object.entries({ a: 'alpha', b: 'beta', m: 'milestone', cr: 'rc', ga: '', final: '', release: '' }),
);

/** Orders versions as Maven does in the usual cases: 1.10 after 1.9, and 2.0-rc1 before 2.0-SNAPSHOT before 2.0. */
export function compareVersions(a: string, b: string): number {
  const left = partsOf(a);
  const right = partsOf(b);
  for (let at = 0; at < Math.max(left.length, right.length); at++) {
    const x = weigh(left[at]);
    const y = weigh(right[at]);
    if (x.rank !== y.rank) return x.rank - y.rank;
    if (x.value !== y.value) return x.value < y.value ? -1 : 1;
  }
  return 0;
}

/** Without the zeros that end a run of numbers, so that 2.0-rc1 and 2-rc1 line up. */
function partsOf(version: string): string[] {
  const parts = (version.toLowerCase().match(/\d+|[a-z]+/g) ?? []).map((part) => ALIASES.get(part) ?? part);
  const kept: string[] = [];
  for (const part of parts.reverse()) if (!/^0*$/.test(part) || /^\d/.test(kept[0] ?? '')) kept.unshift(part);
  return kept;
}

function weigh(part = ''): { rank: number; value: string | bigint } {
  if (/^\d/.test(part)) return { rank: 2, value: BigInt(part) };
  if (BEFORE_RELEASE.includes(part))
    return { rank: BEFORE_RELEASE.indexOf(part) - BEFORE_RELEASE.length, value: '' };
  return { rank: part === '' ? 0 : 1, value: part };
}
