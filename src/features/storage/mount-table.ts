import type { Rows } from '../../model/lifecycle.ts';
import { EXCLUSIVE } from '../../model/lifecycle.ts';
import type { Mount } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import { Table } from '../../store/table.ts';

export interface StoredMount extends Mount {
  /** The image's user when the directory was last opened to the storage group. */
  sharedFor?: string;
  /** Berth mounted it by itself, for a VOLUME of the image. */
  isForVolume?: boolean;
}

export class MountTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'mounts', ...EXCLUSIVE },
    { table: 'volume_owners', ...EXCLUSIVE },
  ];

  of(app: AppName): StoredMount[] {
    return this.json<StoredMount>('SELECT mount FROM mounts WHERE app = ? ORDER BY target', app);
  }

  set(app: AppName, mount: StoredMount): void {
    this.sql('INSERT OR REPLACE INTO mounts VALUES (?, ?, ?)').run(app, mount.target, JSON.stringify(mount));
  }

  /** Does nothing if it has been unmounted since. */
  noteShared(app: AppName, { source, target }: Mount, user: string): void {
    this.sql(
      "UPDATE mounts SET mount = json_set(mount, '$.sharedFor', ?) WHERE app = ? AND target = ? AND mount ->> 'source' = ?",
    ).run(user, app, target, source);
  }

  remove(app: AppName, target: string): void {
    this.sql('DELETE FROM mounts WHERE app = ? AND target = ?').run(app, target);
  }

  usersOf(source: string): AppName[] {
    return this.sql<AppName>("SELECT DISTINCT app FROM mounts WHERE mount ->> 'source' = ? ORDER BY app")
      .pluck()
      .all(source);
  }

  /** The first app that mounted it writable, for as long as that app exists. */
  ownerOf(volume: string): AppName | undefined {
    return this.sql<AppName>('SELECT app FROM volume_owners WHERE volume = ?').pluck().get(volume);
  }

  /** The apps that can get at its files: those that mount it, and its owner, which may mount it again. */
  sharersOf(volume: string): AppName[] {
    return [...new Set([this.ownerOf(volume) ?? [], this.usersOf(volume)].flat())];
  }

  /** An owner that no longer mounts it loses it to `app`, so that no later key of that owner gets the new files. */
  claim(volume: string, app: AppName): void {
    const owner = this.ownerOf(volume);
    if (owner && !this.usersOf(volume).includes(owner)) this.disown(volume);
    this.sql('INSERT OR IGNORE INTO volume_owners VALUES (?, ?)').run(volume, app);
  }

  disown(volume: string): void {
    this.sql('DELETE FROM volume_owners WHERE volume = ?').run(volume);
  }
}
