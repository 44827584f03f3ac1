import { BerthError, shown } from '../lib/errors.ts';
import type { Call, Flag } from './command.ts';

export const FORMAT_FLAG: Readonly<Record<string, Flag>> = {
  format: { about: 'Print text (the default) or JSON', value: 'stdout|json' },
};

export function wantsJson({ flags }: Call): boolean {
  const format = flags.get('format') ?? 'stdout';
  if (['json', 'stdout', 'text'].includes(format)) return format === 'json';
  throw new BerthError(`${shown(format)} is not a format.`, {
    advice: 'Use --format stdout or --format json.',
  });
}

/** Rows in aligned columns. */
export function table(rows: readonly (readonly string[])[]): string {
  const widths = (rows[0] ?? []).map((_cell, column) =>
    rows.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return rows
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

export function isoTime(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+/, '');
}

export const NO_APPS = "You haven't deployed any applications yet";
