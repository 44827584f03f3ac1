import { NOT_FOR_PREVIEWS } from '../../model/lifecycle.ts';
import { setting } from '../../model/settings.ts';

export const SELFTEST = {
  throwawayImages: setting('apps:throwaway-images', {
    about: 'The images that Docker lacked before that selftest, with commas between',
    internal: true,
    parse: String,
    ...NOT_FOR_PREVIEWS,
  }),
};
