import { isoTime } from '../../commands/formats.ts';
import type { Verdict } from '../../commands/verdict.ts';
import type { Store } from '../../store/store.ts';

/** With no problem, the backup was whole. */
export function noteBackup({ settings }: Store, problem: string | undefined): void {
  try {
    if (problem) settings.set('backup-problem', `The backup of ${isoTime(Date.now())} failed. ${problem}`);
    else settings.remove('backup-problem');
  } catch {
    // A full disk is a problem of its own, and must not hide the backup's result.
  }
}

export function checkBackup({ settings }: Store): Verdict[] {
  const message = settings.get('backup-problem');
  if (!message) return [];
  return [
    {
      status: 'fail',
      message,
      advice: 'Keep the one before it, and try again with',
      command: 'backup:create > backup.tar',
      problem: { kind: 'backup' },
    },
  ];
}
