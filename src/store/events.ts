import type { Rows } from '../model/lifecycle.ts';
import { HISTORY } from '../model/lifecycle.ts';
import { LIMITS } from '../model/limits.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

export interface Event {
  /** A key's name, `local`, or `berth` for what the daemon does by itself. */
  author: string;
  action: string;
  app: AppName | null;
  /** Never a secret. */
  detail: string;
  exitCode: number | null;
}

export interface StoredEvent extends Event {
  id: number;
  at: number;
}

export class EventTable extends Table {
  static readonly rows: Rows[] = [{ table: 'events', ...HISTORY, destroy: 'keep' }];

  /** The record of what happened must not be what makes it fail, on a full disk or during shutdown. */
  add(describe: Event | (() => Event)): void {
    try {
      const event = typeof describe === 'function' ? describe() : describe;
      this.db.transaction(() => {
        const { lastInsertRowid } = this.sql(
          'INSERT INTO events (at, author, action, app, detail, exit_code) VALUES (:at, :author, :action, :app, :detail, :exitCode)',
        ).run({ ...event, detail: event.detail.replace(/\p{Cc}/gu, ' ').slice(0, 300), at: Date.now() });
        this.sql('DELETE FROM events WHERE id <= ?').run(Number(lastInsertRowid) - LIMITS.events);
      })();
    } catch {
      // The daemon's log has it too.
    }
  }

  /** Call it before the app is renamed. What an earlier app of the new name did must not become this one's. */
  followRename(from: AppName, to: AppName): void {
    this.sql("UPDATE events SET detail = trim(app || ' ' || detail), app = NULL WHERE app = ?").run(to);
    this.sql(
      'UPDATE events SET app = :to WHERE app = :from AND at >= (SELECT created_at FROM apps WHERE name = :from)',
    ).run({ from, to });
  }

  /** The last `count` after `afterId`, oldest first. With `apps`, only theirs, since each was created. */
  latest(count: number, afterId: number, apps: readonly AppName[] | undefined): StoredEvent[] {
    return this.sql<StoredEvent>(
      `SELECT id, at, author, action, app, detail, exit_code AS exitCode FROM events
       WHERE id > :afterId AND (:apps IS NULL OR (
         app IN (SELECT value FROM json_each(:apps)) AND at >= (SELECT created_at FROM apps WHERE name = app)))
       ORDER BY id DESC LIMIT :count`,
    )
      .all({ count, afterId, apps: apps ? JSON.stringify(apps) : null })
      .reverse();
  }
}
