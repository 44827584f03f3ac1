import type { Rows } from '../../model/lifecycle.ts';
import { Table } from '../../store/table.ts';
import type { Destination } from './destination.ts';

export type BackupTask = 'run' | 'prune' | 'verify';

export interface Attempts {
  triedAt?: number;
  /** What went wrong in the last try. */
  problem?: string | undefined;
  advice?: string | undefined;
  command?: string | undefined;
  /** When one last ran to its end, whole or not. */
  endedAt?: number;
  /** The last that was whole. */
  good?: { at: number; id: string | undefined };
}

/** Where backups go, and what has become of them. All of it is about this machine, so a restore leaves it alone. */
export class BackupTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'backup_destination', serverRestore: 'keep-current' },
    { table: 'backup_attempts', serverRestore: 'keep-current' },
    { table: 'backup_images', serverRestore: 'keep-current' },
    { table: 'backup_archive_problem', serverRestore: 'keep-current' },
  ];

  destination(): Destination | undefined {
    return this.json<Destination>('SELECT destination FROM backup_destination')[0];
  }

  /** What is known of the repository before is forgotten, unless it `isSame`. */
  setDestination(destination: Destination, { isSame }: { isSame: boolean }): void {
    this.db.transaction(() => {
      this.replaceRows(['DELETE FROM backup_destination'], 'INSERT INTO backup_destination VALUES (?)', [
        [JSON.stringify(destination)],
      ]);
      if (!isSame) this.db.exec('DELETE FROM backup_attempts; DELETE FROM backup_images');
    })();
  }

  attemptsOf(task: BackupTask): Attempts {
    return this.json<Attempts>('SELECT attempts FROM backup_attempts WHERE task = ?', task)[0] ?? {};
  }

  setAttempts(task: BackupTask, attempts: Attempts): void {
    this.sql('INSERT OR REPLACE INTO backup_attempts VALUES (?, ?)').run(task, JSON.stringify(attempts));
  }

  /** The snapshot that holds each image in the repository, by the image's id and name. */
  images(): Map<string, string> {
    return new Map(this.sql<[string, string]>('SELECT image, snapshot FROM backup_images').raw().all());
  }

  setImages(images: Iterable<[string, string]>): void {
    this.replaceRows(['DELETE FROM backup_images'], 'INSERT INTO backup_images VALUES (?, ?)', [...images]);
  }

  /** Why the last backup:create failed, if it did. */
  archiveProblem(): string | undefined {
    return this.sql<string>('SELECT message FROM backup_archive_problem').pluck().get();
  }

  setArchiveProblem(message: string | undefined): void {
    this.replaceRows(
      ['DELETE FROM backup_archive_problem'],
      'INSERT INTO backup_archive_problem VALUES (?)',
      message ? [[message]] : [],
    );
  }
}
