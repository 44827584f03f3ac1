import type { PlacedOption } from '../../model/docker-options.ts';
import { isSameSetting, ruleOf } from '../../model/docker-options.ts';
import type { Rows } from '../../model/lifecycle.ts';
import { NOT_FOR_PREVIEWS, WITH_APP } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import type { Store } from '../../store/store.ts';
import { Table } from '../../store/table.ts';

/** Volumes are not among these, but in the storage. */
export class DockerOptionTable extends Table {
  static readonly rows: Rows[] = [{ table: 'docker_options', ...NOT_FOR_PREVIEWS, ...WITH_APP }];

  of(app: AppName): PlacedOption[] {
    return this.sql<Omit<PlacedOption, 'type'> & { type: string | null }>(
      'SELECT name, value, phase, type FROM docker_options WHERE app = ? ORDER BY rowid',
    )
      .all(app)
      .map((row) => ({ ...row, type: row.type ?? undefined }));
  }

  replace(app: AppName, options: readonly PlacedOption[]): void {
    const rows = options.map(({ phase, type, name, value }) => [app, phase, type ?? null, name, value]);
    this.replaceRows(
      ['DELETE FROM docker_options WHERE app = ?', app],
      'INSERT INTO docker_options VALUES (?, ?, ?, ?, ?)',
      rows,
    );
  }
}

/** The app's own, and for a preview the harmless ones of its app. */
export function dockerOptionsOf(app: AppName, store: Store): PlacedOption[] {
  const table = store.table(DockerOptionTable);
  const own = table.of(app);
  const parent = store.apps.parentOf(app);
  const isOverridden = (option: PlacedOption): boolean =>
    own.some((other) => other.phase === option.phase && isSameSetting(option, other));
  const shared = parent
    ? table.of(parent).filter((each) => ruleOf(each).isShared && !isOverridden(each))
    : [];
  return [...shared, ...own];
}
