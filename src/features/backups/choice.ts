import { isoTime } from '../../commands/formats.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import type { Snapshot } from './retention.ts';

export interface Wanted {
  /** An id, or `latest`. */
  id: string;
  app?: string | undefined;
  /** It is for a restore, which must not take a partial backup unasked while there is a whole one. */
  isWhole?: boolean;
}

/** `latest` means the newest backup that has the app, or any app, and prefers a backup by `server`. `all` is newest first. */
export function choose(all: readonly Snapshot[], server: string, { id, app, isWhole }: Wanted): Snapshot {
  const backups = all.filter(({ kind }) => kind !== 'image');
  const seeAll = { advice: 'See those that there are with', command: 'backup:list' };
  if (backups.length === 0)
    throw new BerthError('The repository has no backup yet.', {
      advice: 'Make one with',
      command: 'backup:run',
    });
  if (id.toLowerCase() !== 'latest') {
    const found = backups.find((each) => id.toLowerCase().startsWith(each.id));
    if (found) return found;
    throw new BerthError(`There is no backup ${shown(id)}.`, seeAll);
  }
  const useful = backups.filter(({ apps }) => (app ? apps.includes(app) : apps.length > 0));
  const candidates = app || useful.length > 0 ? useful : backups;
  const newest = candidates.find((each) => each.server === server) ?? candidates[0];
  if (!newest) throw new BerthError(`No backup has the app ${app}.`, seeAll);
  const alike = candidates.filter((each) => each.server === newest.server);
  const named = (each: Snapshot): string => `${each.id} of ${isoTime(each.at)}`;
  const byId = {
    advice: 'Choose one with',
    command: `backup:restore --from <id>${app ? ` --app ${app}` : ''}`,
  };
  // A server that began after another had stopped has taken its place. Two that wrote side by side are a real choice.
  const rival = candidates.find(
    (each) => each.server !== newest.server && each.at > Number(alike.at(-1)?.at),
  );
  if (rival && newest.server !== server)
    throw new BerthError(
      `Two servers write to this repository: ${newest.server} last wrote ${named(newest)}, and ${rival.server} ${named(rival)}.`,
      isWhole ? byId : seeAll,
    );
  const whole = alike.find(({ kind }) => kind === 'whole');
  if (isWhole && whole && whole !== newest)
    throw new BerthError(
      `The newest backup, ${named(newest)}, is partial. The newest whole one is ${named(whole)}.`,
      byId,
    );
  return newest;
}
