import { INHERITED, NOT_FOR_PREVIEWS } from '../../model/lifecycle.ts';
import { refuse, trueOrFalse } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const CRON = {
  timezone: setting('cron:timezone', {
    about: "The time zone of the schedules, such as Europe/Berlin. Unset, it is the server's",
    parse: parseTimeZone,
    ...INHERITED,
  }),
  maintenance: setting('cron:maintenance', {
    about: 'With true, no job starts by itself',
    fallback: 'false',
    parse: trueOrFalse,
    ...NOT_FOR_PREVIEWS,
  }),
  suspended: setting('cron:suspended', {
    about: 'The jobs that do not start by themselves',
    internal: true,
    parse: String,
    ...NOT_FOR_PREVIEWS,
  }),
};

function parseTimeZone(text: string): string {
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: text }).resolvedOptions();
    // Node gives some zones a former name, such as Asia/Calcutta.
    return timeZone.toLowerCase() === text.toLowerCase() ? timeZone : text;
  } catch {
    return refuse(text, 'a zone such as Europe/Berlin, America/New_York or UTC');
  }
}
