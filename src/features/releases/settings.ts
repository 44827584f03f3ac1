import { INHERITED } from '../../model/lifecycle.ts';
import { parseAppName } from '../../model/names.ts';
import { trueOrFalse } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const RELEASES = {
  promoteTo: setting('releases:promote-to', {
    about: 'The app that new code is promoted to once its deployed tests have passed',
    only: 'app',
    adminOnly: true,
    parse: parseAppName,
    clone: 'drop',
    preview: 'drop',
    restore: 'keep-current',
    title: 'promote-to',
  }),
};

export const CRASH_LOOPS = {
  autoRollback: setting('ps:auto-rollback', {
    about: 'Whether a release that keeps crashing in its first minute is rolled back',
    fallback: 'true',
    parse: trueOrFalse,
    ...INHERITED,
  }),
};
