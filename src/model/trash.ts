import type { DatabaseKind } from './databases.ts';

/** Something that was destroyed or replaced, and that can still be brought back. */
export interface TrashItem<Record = unknown> {
  id: string;
  kind: 'app' | 'storage' | DatabaseKind;
  name: string;
  cause: 'destroyed' | 'replaced';
  trashedAt: number;
  /** Null for storage that a restore has replaced, which waits until it is destroyed. */
  expiresAt: number | null;
  /** Where its files are now, from the top of the data directory. */
  paths: string[];
  /** The images that it needs, which stay as long as it does. */
  images: string[];
  /** What its kind needs in order to bring it back. It may hold secrets. */
  record: Record;
}

/** The start of the name of each file in the trash. No app, database or storage has a name that begins with a dot. */
export const TRASHED = '.trash-';
