import satisfies from 'semver/functions/satisfies.js';
import minVersion from 'semver/ranges/min-version.js';
import validRange from 'semver/ranges/valid.js';

// npm has no way to write Python's !=3.13.* or !=3.13.1, so it is taken out and checked apart.
const EXCLUSION = /!=(?:([\d.]+)\.\*|\S*)/g;

/**
 * The image tag for a range in npm's notation: the first of `preferred` that fits, or else the shortest tag
 * of the range's lowest version. A tag has at least as many parts as the preferred ones.
 */
export function tagInRange(wanted: string, preferred: readonly string[]): string | undefined {
  const range = wanted.replace(EXCLUSION, '').trim();
  const excluded = [...wanted.matchAll(EXCLUSION)].map(([, series]) => series);
  const lowest = range === '' || validRange(range) === null ? null : minVersion(range);
  if (!lowest) return undefined;
  const { major, minor, patch } = lowest;
  const own = [`${major}`, `${major}.${minor}`].slice(preferred[0]?.includes('.') ? 1 : 0);
  const tag = [...preferred, ...own].find((each) => tagFits(each, range) && !excluded.includes(each));
  return tag ?? `${major}.${minor}.${patch}`;
}

/** A short tag follows its line's newest release, so the range has to allow whatever that is. */
export function tagFits(tag: string, range: string): boolean {
  return satisfies(`${tag}.999.999`.split('.', 3).join('.'), range);
}

/** Python's and Ruby's ranges in npm's notation. */
export function asNpmRange(range: string): string {
  const clause = (text: string): string => {
    const [, operator = '', version = ''] = /^([~=!<>^]*)(.*)$/s.exec(text) ?? [];
    if (operator === '==' || operator === '===') return version;
    if (operator !== '~=' && operator !== '~>') return text;
    // The last part given may rise.
    return `${version.split('.').length > 2 ? '~' : '^'}${version}`;
  };
  return range
    .split(/\|\|?/)
    .map((choice) =>
      choice
        .replace(/([~=!<>^])\s+/g, '$1')
        .split(/[\s,]+/)
        .map(clause)
        .join(' ')
        .trim(),
    )
    .join(' || ');
}

/** To Composer, ~8.1 allows 8.2. */
export function composerAsNpmRange(range: string): string {
  return asNpmRange(range.replaceAll('~', '~>'));
}
