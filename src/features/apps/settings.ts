import { trueOrFalse } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const APPS = {
  disableAutocreation: setting('apps:disable-autocreation', {
    about: 'Whether a push to a new name is refused',
    only: 'global',
    fallback: 'false',
    parse: trueOrFalse,
  }),
  formerName: setting('apps:former-name', {
    about: 'What it was called before its last rename',
    internal: true,
    parse: String,
    clone: 'drop',
    preview: 'drop',
    restore: 'drop',
  }),
};
