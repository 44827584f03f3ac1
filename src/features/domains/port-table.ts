import type { Rows } from '../../model/lifecycle.ts';
import { INHERITED, NOT_FOR_PREVIEWS, WITH_APP } from '../../model/lifecycle.ts';
import type { AppName } from '../../model/names.ts';
import type { PortMapping } from '../../model/port-mappings.ts';
import { Table } from '../../store/table.ts';

export class PortTable extends Table {
  static readonly rows: Rows[] = [
    { table: 'port_mappings', where: 'host_port IN (80, 443)', ...INHERITED, preview: 'add', ...WITH_APP },
    {
      table: 'port_mappings',
      where: "host_port NOT IN (80, 443) AND scheme NOT IN ('tcp', 'grpc')",
      ...NOT_FOR_PREVIEWS,
      ...WITH_APP,
    },
    // These take a whole port of the server, which only one app can have.
    {
      table: 'port_mappings',
      where: "host_port NOT IN (80, 443) AND scheme IN ('tcp', 'grpc')",
      ...NOT_FOR_PREVIEWS,
      clone: 'drop',
      ...WITH_APP,
    },
  ];

  of(app: AppName): PortMapping[] {
    return this.sql<PortMapping>(
      'SELECT scheme, host_port AS hostPort, container_port AS containerPort FROM port_mappings WHERE app = ? ORDER BY rowid',
    ).all(app);
  }

  replace(app: AppName, mappings: readonly PortMapping[]): void {
    this.db.transaction(() => {
      this.sql('DELETE FROM port_mappings WHERE app = ?').run(app);
      for (const mapping of mappings)
        this.sql('INSERT INTO port_mappings VALUES (:app, :scheme, :hostPort, :containerPort)').run({
          app,
          ...mapping,
        });
    })();
  }

  /** Every app's mapping of one port of the server. */
  on(hostPort: number): (PortMapping & { app: AppName })[] {
    return this.sql<PortMapping & { app: AppName }>(
      'SELECT app, scheme, host_port AS hostPort, container_port AS containerPort FROM port_mappings WHERE host_port = ?',
    ).all(hostPort);
  }

  hostPorts(): number[] {
    return this.sql<number>('SELECT DISTINCT host_port FROM port_mappings').pluck().all();
  }
}
