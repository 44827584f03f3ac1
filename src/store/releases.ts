import type { Rows } from '../model/lifecycle.ts';
import { WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import type { Candidate, Release } from '../model/release.ts';
import type { Traits } from '../model/traits.ts';
import { Table } from './table.ts';

interface Row {
  app: AppName;
  number: number;
  port: number;
  config: string;
  services: string;
  cause: string;
  source: string;
  author: string;
  created_at: number;
  reason: string;
  globals: string;
  tasks: string;
}

// One row for each image of each release.
const IMAGES =
  "(SELECT DISTINCT app, number, value ->> '$[1].imageId' AS image_id FROM releases, json_each(services))";

/** Rows are added, in time dropped, and never changed. */
export class ReleaseTable extends Table {
  static readonly rows: Rows[] = [
    // An app that has releases keeps them, and the restore adds one.
    { table: 'releases', clone: 'skip', preview: 'drop', restore: 'keep-if-set', title: null, ...WITH_APP },
  ];

  current(app: AppName): Release | undefined {
    const row = this.sql<Row>(
      'SELECT releases.* FROM releases JOIN apps ON name = app AND current_release = number WHERE app = ?',
    ).get(app);
    return row && toRelease(row);
  }

  /** Those of the current release, without reading all of it. */
  traitsOf(app: AppName): Traits {
    const json = this.sql<string | null>(
      "SELECT tasks -> 'traits' FROM releases JOIN apps ON name = app AND current_release = number WHERE app = ?",
    )
      .pluck()
      .get(app);
    return JSON.parse(json ?? '{}');
  }

  find(app: AppName, number: number): Release | undefined {
    const row = this.sql<Row>('SELECT * FROM releases WHERE app = ? AND number = ?').get(app, number);
    return row && toRelease(row);
  }

  /** Newest first. */
  all(app: AppName): Release[] {
    return this.sql<Row>('SELECT * FROM releases WHERE app = ? ORDER BY number DESC').all(app).map(toRelease);
  }

  /** The current releases that this author made. */
  currentBy(author: string): Release[] {
    return this.sql<Row>(
      'SELECT releases.* FROM apps CROSS JOIN releases ON name = app AND current_release = number WHERE author = ?',
    )
      .all(author)
      .map(toRelease);
  }

  /** The number that the app's next release gets. */
  nextNumber(app: AppName): number {
    return Number(
      this.sql('SELECT coalesce(max(number), 0) + 1 FROM releases WHERE app = ?').pluck().get(app),
    );
  }

  add(candidate: Candidate, port: number): Release {
    const row = this.sql<Row>(
      `INSERT INTO releases (app, number, port, config, source, author, created_at, reason, globals, tasks, services, cause)
       VALUES (:app, :number, :port, :config, :source, :author, :now, :reason, :globals, :tasks, :services, :cause) RETURNING *`,
    ).get({
      app: candidate.app,
      number: this.nextNumber(candidate.app),
      port,
      config: JSON.stringify([...candidate.config]),
      services: JSON.stringify([...candidate.services]),
      cause: JSON.stringify(candidate.cause),
      source: JSON.stringify(candidate.source),
      author: candidate.author,
      reason: candidate.reason,
      globals: JSON.stringify([...candidate.globals]),
      tasks: JSON.stringify(candidate.tasks),
      now: Date.now(),
    });
    return toRelease(row as Row);
  }

  /** The current releases of running apps that have cron jobs. */
  withCron(): Release[] {
    return this.sql<Row>(
      `SELECT releases.* FROM releases JOIN apps ON name = app AND current_release = number
       WHERE NOT stopped AND json_array_length(tasks, '$.cron') > 0`,
    )
      .all()
      .map(toRelease);
  }

  /** For each app, the `count` images that it has run most recently, and the one for its deployed tests. */
  recentImages(count: number): string[] {
    return this.sql<string>(
      `SELECT DISTINCT image_id FROM (
         SELECT image_id, row_number() OVER (PARTITION BY app ORDER BY max(number) DESC) AS age
         FROM ${IMAGES} GROUP BY app, image_id
       ) WHERE age <= ?
       UNION SELECT tasks ->> 'verifyImage' AS id FROM releases JOIN apps ON name = app AND current_release = number
       WHERE id IS NOT NULL`,
    )
      .pluck()
      .all(count);
  }

  /** Keeps each app's newest `count`, and the last release of each of these images. */
  dropOlder(count: number, images: readonly string[]): void {
    this.sql(
      `DELETE FROM releases AS old WHERE number <= (SELECT max(number) FROM releases WHERE app = old.app) - ?
       AND (app, number) NOT IN (SELECT app, max(number) FROM ${IMAGES}
         WHERE image_id IN (SELECT value FROM json_each(?)) GROUP BY app, image_id)`,
    ).run(count, JSON.stringify(images));
  }

  /** For the same image on an engine that gives it another id. */
  renameImage(from: string, to: string): void {
    const field = (id: string): string => `"imageId":${JSON.stringify(id)}`;
    this.sql('UPDATE releases SET services = replace(services, ?, ?)').run(field(from), field(to));
  }

  appsThatRan(imageId: string): AppName[] {
    return this.sql<AppName>(`SELECT DISTINCT app FROM ${IMAGES} WHERE image_id = ?`).pluck().all(imageId);
  }

  imagesOf(app: AppName): string[] {
    return this.sql<string>(`SELECT DISTINCT image_id FROM ${IMAGES} WHERE app = ?`).pluck().all(app);
  }
}

function toRelease(row: Row): Release {
  return {
    app: row.app,
    number: row.number,
    port: row.port,
    config: new Map(JSON.parse(row.config)),
    services: new Map(JSON.parse(row.services)),
    cause: JSON.parse(row.cause),
    source: JSON.parse(row.source),
    author: row.author,
    reason: row.reason,
    globals: new Map(JSON.parse(row.globals)),
    tasks: { cron: [], env: [], formation: [], scripts: {}, verify: [], ...JSON.parse(row.tasks) },
    createdAt: row.created_at,
  };
}
