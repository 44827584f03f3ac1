import type { Uses } from '../../commands/command.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { PortMapping } from '../../model/port-mappings.ts';
import { mappedWebPort } from '../../model/port-mappings.ts';
import type { LiveRoutes } from './live-routes.ts';
import { PortTable } from './port-table.ts';

type Needs = Uses<'containers' | 'releases'> & { routes: LiveRoutes };

/** Changes an app's mappings. If that changes the app's $PORT, it is started anew, and the mappings hold only if it answers. */
export function mapPorts(
  app: AppName,
  edit: (mappings: PortMapping[]) => PortMapping[],
  { store, apps, containers, releases, routes }: Needs,
  job: Job,
): Promise<void> {
  const ports = store.table(PortTable);
  return apps.withLock(app, job, async (lock, { stopped }) => {
    const before = ports.of(app);
    const mappings = edit(before);
    const current = store.releases.current(app);
    try {
      await routes.openPorts(mappings.map(({ hostPort }) => hostPort));
      const isMoved = current && !stopped && mappedWebPort(mappings) !== mappedWebPort(before);
      if (isMoved && (await containers.launchOf(current, mappings)).ports.main !== current.port)
        await releases.relaunch(
          lock,
          current,
          { mappings, alsoStore: () => ports.replace(app, mappings) },
          job,
        );
      else ports.replace(app, mappings);
    } finally {
      await routes.openPorts().catch(() => {});
    }
  });
}
