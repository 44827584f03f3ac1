import { trueOrFalse } from '../model/setting-values.ts';
import { setting } from '../model/settings.ts';

export const TOKENS = {
  allowHttp: setting('tokens:allow-http', {
    about: 'Whether tokens are taken over plain HTTP, where others on the way can read them',
    only: 'global',
    fallback: 'false',
    parse: trueOrFalse,
  }),
};
