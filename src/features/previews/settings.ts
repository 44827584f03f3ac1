import { PS } from '../../containers/settings.ts';
import { NOT_FOR_PREVIEWS } from '../../model/lifecycle.ts';
import { duration, wholeNumber } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const PREVIEWS = {
  pushedByLimitedKey: setting('previews:restricted', {
    about: 'Whether a limited key has ever pushed, and so may have written any branch',
    internal: true,
    parse: String,
    ...NOT_FOR_PREVIEWS,
  }),
  enabled: setting('previews:enabled', {
    about: 'Whether other branches get previews',
    internal: true,
    parse: String,
    clone: 'copy',
    preview: 'drop',
    restore: 'keep-current',
    title: 'choice of whether branches get previews',
  }),
  sleepAfter: setting('previews:sleep-after', {
    about: 'With no request for this long, a preview sleeps. It applies from its next push',
    fallback: '30m',
    parse: PS.sleepAfter.parse,
    ...NOT_FOR_PREVIEWS,
  }),
  expireAfter: setting('previews:expire-after', {
    about: 'This long after its last push, a preview is destroyed',
    fallback: '7d',
    parse: duration('1s', '365d'),
    ...NOT_FOR_PREVIEWS,
  }),
  max: setting('previews:max', {
    about: 'How many previews an app can have',
    adminOnly: true,
    fallback: '20',
    parse: wholeNumber(0, 1000),
    ...NOT_FOR_PREVIEWS,
  }),
};
