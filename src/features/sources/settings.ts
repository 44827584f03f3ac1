import { NOT_FOR_PREVIEWS } from '../../model/lifecycle.ts';
import { LIMITS } from '../../model/limits.ts';
import { wholeNumber } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const ARCHIVE = {
  maxSize: setting('git:archive-max-size', {
    about: "The most bytes that an archive's files may take",
    adminOnly: true,
    fallback: String(LIMITS.archive.unpackedBytes),
    parse: wholeNumber(1, LIMITS.push.treeBytes, ' of bytes'),
    ...NOT_FOR_PREVIEWS,
  }),
  maxFiles: setting('git:archive-max-files', {
    about: 'The most entries that an archive may have',
    adminOnly: true,
    fallback: String(LIMITS.archive.files),
    parse: wholeNumber(1, LIMITS.push.treeFiles),
    ...NOT_FOR_PREVIEWS,
  }),
};
