import { Cron } from 'croner';

const DESCRIPTORS = new Map(
  Object.entries({
    '@yearly': '0 0 1 1 *',
    '@annually': '0 0 1 1 *',
    '@monthly': '0 0 1 * *',
    '@weekly': '0 0 * * 0',
    '@daily': '0 0 * * *',
    '@midnight': '0 0 * * *',
    '@hourly': '0 * * * *',
  }),
);
const HIGHEST = [59, 23, 31, 12, 6];

/** The first time after `after`, in `timezone` or else the server's. Undefined for a schedule that is wrong or never comes. */
export function nextRun(schedule: string, after: Date, timezone?: string): Date | undefined {
  const fields = (DESCRIPTORS.get(schedule.toLowerCase()) ?? schedule).trim().split(/\s+/);
  // Dokku reads 5/15 as "from 5 on", which croner wants spelled out.
  const pattern = fields
    .map((field, at) => field.replace(/(?<=^|,)(\d+)\//g, `$1-${HIGHEST[at]}/`))
    .join(' ');
  if (fields.length !== 5 || !/^[\w*/, ?-]{9,200}$/.test(pattern)) return undefined;
  try {
    return new Cron(pattern, { mode: '5-part', ...(timezone && { timezone }) }).nextRun(after) ?? undefined;
  } catch {
    return undefined;
  }
}
