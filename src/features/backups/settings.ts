import { nextRun } from '../../model/schedule.ts';
import { refuse, trueOrFalse, wholeNumber } from '../../model/setting-values.ts';
import { setting } from '../../model/settings.ts';

export const BACKUP = {
  schedule: setting('backup:schedule', {
    about: 'When a backup is made, or off',
    only: 'global',
    fallback: '43 3 * * *',
    parse: parseSchedule,
  }),
  verifySchedule: setting('backup:verify-schedule', {
    about: 'When a restore is tried, or off',
    only: 'global',
    fallback: '43 4 * * 0',
    parse: parseSchedule,
  }),
  images: setting('backup:images', {
    about: 'Whether backups hold images. Without them, a restore builds the apps again',
    only: 'global',
    fallback: 'true',
    parse: trueOrFalse,
  }),
  keepDays: setting('backup:keep-days', {
    about: 'For how many days the last backup of each is kept',
    only: 'global',
    fallback: '7',
    parse: wholeNumber(1, 3650),
  }),
  keepWeeks: setting('backup:keep-weeks', {
    about: 'The same for weeks',
    only: 'global',
    fallback: '4',
    parse: wholeNumber(0, 520),
  }),
  keepMonths: setting('backup:keep-months', {
    about: 'The same for months',
    only: 'global',
    fallback: '6',
    parse: wholeNumber(0, 1200),
  }),
};

function parseSchedule(text: string): string {
  if (text.toLowerCase() === 'off') return 'off';
  return nextRun(text, new Date())
    ? text
    : refuse(text, `five fields in quotes, such as "'0 3 * * *'" over ssh, or @daily, or off`);
}
