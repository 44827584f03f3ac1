import type { Rows } from '../../model/lifecycle.ts';
import { Table } from '../../store/table.ts';
import type { Alert } from './alert.ts';
import type { Episode } from './episodes.ts';

/** What is needed to go on after a restart: the problems that someone was told of, and the alerts not yet delivered. */
export class AlertTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'alert_episodes', serverRestore: 'keep-current' },
    { table: 'alert_outbox', serverRestore: 'keep-current' },
  ];

  episodes(): Episode[] {
    return this.json('SELECT episode FROM alert_episodes ORDER BY rowid');
  }

  /** By the receiver's id. */
  waiting(): Record<string, Alert[]> {
    const waiting: Record<string, Alert[]> = {};
    const select = this.sql<{ receiver: string; alert: string }>('SELECT * FROM alert_outbox ORDER BY rowid');
    for (const { receiver, alert } of select.all())
      waiting[receiver] = [...(waiting[receiver] ?? []), JSON.parse(alert)];
    return waiting;
  }

  replace(episodes: readonly Episode[], waiting: Readonly<Record<string, Alert[]>>): void {
    const episodeRows = episodes.map((episode) => [JSON.stringify(episode)]);
    const alertRows = Object.entries(waiting).flatMap(([id, alerts]) =>
      alerts.map((alert) => [id, JSON.stringify(alert)]),
    );
    this.db.transaction(() => {
      this.replaceRows(['DELETE FROM alert_episodes'], 'INSERT INTO alert_episodes VALUES (?)', episodeRows);
      this.replaceRows(['DELETE FROM alert_outbox'], 'INSERT INTO alert_outbox VALUES (?, ?)', alertRows);
    })();
  }
}
