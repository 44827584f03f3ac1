import type { Config } from '../model/config.ts';
import type { Rows } from '../model/lifecycle.ts';
import { NOT_FOR_PREVIEWS, WITH_APP } from '../model/lifecycle.ts';
import type { AppName } from '../model/names.ts';
import { Table } from './table.ts';

/** The config that an app's next release gets. What runs now is in its current release. No app means the global config. */
export class ConfigTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'config', ...NOT_FOR_PREVIEWS, ...WITH_APP },
    { table: 'preview_config', clone: 'skip', preview: 'drop', restore: 'bring-back', ...WITH_APP },
    { table: 'global_config', serverRestore: 'bring-back' },
  ];

  of(app: AppName | undefined): Config {
    if (!app)
      return new Map(
        this.sql<[string, string]>('SELECT key, value FROM global_config ORDER BY key').raw().all(),
      );
    const select = this.sql<[string, string]>('SELECT key, value FROM config WHERE app = ? ORDER BY key');
    return new Map(select.raw().all(app));
  }

  /** What lies under an app's own config. A child app has what its parent gives it there, and nothing of the server's. */
  globalsFor(app: AppName | undefined): Config {
    const parent = this.sql<AppName | null>('SELECT parent FROM apps WHERE name = ?')
      .pluck()
      .get(app ?? '');
    return parent ? this.forChildrenOf(parent) : this.of(undefined);
  }

  forChildrenOf(app: AppName): Config {
    return new Map(
      this.sql<[string, string]>('SELECT key, value FROM preview_config WHERE app = ? ORDER BY key')
        .raw()
        .all(app),
    );
  }

  replaceForChildren(app: AppName, config: Config): void {
    this.db.transaction(() => {
      this.sql('DELETE FROM preview_config WHERE app = ?').run(app);
      for (const [key, value] of config)
        this.sql('INSERT INTO preview_config VALUES (?, ?, ?)').run(app, key, value);
    })();
  }

  replace(app: AppName | undefined, config: Config): void {
    this.db.transaction(() => {
      if (app) this.sql('DELETE FROM config WHERE app = ?').run(app);
      else this.sql('DELETE FROM global_config').run();
      for (const [key, value] of config) {
        if (app) this.sql('INSERT INTO config VALUES (?, ?, ?)').run(app, key, value);
        else this.sql('INSERT INTO global_config VALUES (?, ?)').run(key, value);
      }
    })();
  }
}
