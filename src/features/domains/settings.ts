import { setting } from '../../model/settings.ts';

export const DOMAINS = {
  disabled: setting('domains:disabled', {
    about: 'Whether the app is kept from being served',
    internal: true,
    parse: String,
    clone: 'copy',
    preview: 'copy',
    restore: 'keep-if-set',
    title: 'disabled domains',
  }),
};
