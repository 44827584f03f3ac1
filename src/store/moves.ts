import { lstatSync, renameSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { flushNow } from '../host/durable.ts';
import { BerthError, codeOf, messageOf } from '../lib/errors.ts';
import type { Rows } from '../model/lifecycle.ts';
import { Table } from './table.ts';

/** A rename inside the data directory. */
export interface Move {
  from: string;
  to: string;
}

/** Renames, and the writes to the store that belong with them. */
export interface Change {
  moves?: readonly Move[];
  store?(): void;
  /** Called once all of it has happened. */
  announce?(): void;
}

/** Makes renames part of a transaction. Each is written down first, so that a crash before the commit can undo it. */
export class MoveTable extends Table {
  static readonly rows: Rows[] = [{ table: 'moves', serverRestore: 'not-backed-up' }];

  /** The database is at the top of the data directory. */
  private readonly root = dirname(this.db.name);

  /** All of them happen, or none. `transaction` is for a caller that has to open the transaction itself. */
  commit(
    changes: readonly Change[],
    transaction: (work: () => void) => void = (work) => this.db.transaction(work)(),
  ): void {
    const moves = changes
      .flatMap((change) => change.moves ?? [])
      .map((move) => ({ ...move, inode: inodeOf(move.from) }));
    const insert = this.sql('INSERT INTO moves VALUES (?, ?, ?)');
    this.db.transaction(() => {
      for (const { from, to, inode } of moves)
        insert.run(relative(this.root, from), relative(this.root, to), inode);
    })();
    try {
      for (const move of moves) rename(move);
      transaction(() => {
        for (const change of changes) change.store?.();
        this.sql('DELETE FROM moves').run();
      });
    } catch (error) {
      this.undo(moves);
      throw error;
    }
    for (const change of changes) change.announce?.();
  }

  /** Call it at start, before anything reads the data directory or empties its scratch directory. */
  undoUnfinished(): void {
    const rows = this.sql<{ source: string; target: string; inode: string }>(
      'SELECT * FROM moves ORDER BY rowid',
    ).all();
    if (rows.length === 0) return;
    const inRoot = (path: string): string => join(this.root, path);
    this.undo(rows.map(({ source, target, inode }) => ({ from: inRoot(source), to: inRoot(target), inode })));
  }

  /** The inode tells a move that was made from one that was not. On a full disk, the rows may outlast their undoing. */
  private undo(moves: readonly (Move & { inode: string })[]): void {
    for (const { from, to, inode } of moves.toReversed())
      if (isThere(to) && inodeOf(to) === inode && !isThere(from)) rename({ from: to, to: from });
    this.sql('DELETE FROM moves').run();
  }
}

/** Empty if nothing is there. */
function inodeOf(path: string): string {
  const found = lstatSync(path, { bigint: true, throwIfNoEntry: false });
  return found ? `${found.ino}` : '';
}

/** Also true of a link that leads nowhere. */
export function isThere(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

function rename({ from, to }: Move): void {
  if (isThere(to))
    throw new BerthError(`${to} is in the way.`, {
      advice: 'Move it elsewhere on the server, and try again.',
    });
  try {
    renameSync(from, to);
  } catch (error) {
    if (codeOf(error) === 'ENOSPC') throw error;
    throw new BerthError(`${from} cannot be moved: ${messageOf(error)}`, {
      advice:
        codeOf(error) === 'EBUSY'
          ? 'A disk is mounted there. Mount it elsewhere, put a symbolic link in its place, and try again.'
          : 'Mend what it names, and try again.',
    });
  }
  for (const directory of new Set([dirname(from), dirname(to)])) flushNow(directory);
}
