import { INHERITED } from '../model/lifecycle.ts';
import { oneOf, wholeNumber } from '../model/setting-values.ts';
import { setting } from '../model/settings.ts';

/** In a list of process types, it stands for all of them. */
export const ALL_TYPES = '_all_';

export const CHECKS = {
  waitToRetire: setting('checks:wait-to-retire', {
    about: 'Seconds for which an old container is left running, even when idle',
    fallback: '0',
    parse: wholeNumber(0, 3600, ' of seconds'),
    ...INHERITED,
  }),
  watch: setting('checks:watch', {
    about: 'What becomes of a running container that hangs: replace, report, or off, which sends no probes',
    fallback: 'replace',
    parse: oneOf('replace', 'report', 'off'),
    ...INHERITED,
  }),
  disabled: setting('checks:disabled', {
    about: 'Types whose old containers stop before new ones start',
    internal: true,
    parse: String,
    ...INHERITED,
  }),
  skipped: setting('checks:skipped', {
    about: 'Types that are not checked',
    internal: true,
    parse: String,
    ...INHERITED,
  }),
};

export function listsType(types: readonly string[], type: string): boolean {
  return types.includes(type) || types.includes(ALL_TYPES);
}
