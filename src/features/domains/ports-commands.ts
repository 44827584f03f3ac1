import { requireAdministrator } from '../../commands/authorise.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { reportCommand } from '../../commands/report.ts';
import { BerthError } from '../../lib/errors.ts';
import type { AppName } from '../../model/names.ts';
import {
  describeMapping,
  type PortMapping,
  parsePortMapping,
  takesWholePort,
} from '../../model/port-mappings.ts';
import type { LiveRoutes } from './live-routes.ts';
import { mapPorts } from './map-ports.ts';
import { PortTable } from './port-table.ts';

type Needs = Uses<'containers' | 'releases'> & { routes: LiveRoutes };

type Edit = (own: PortMapping[], args: string[]) => PortMapping[];

export const portsCommands: readonly Command<Needs>[] = [
  editCommand(
    'add',
    "Send a port of the server to a port of the app's web containers. The scheme is http, https, tcp, grpc or grpcs",
    (own, args) => [
      ...own,
      ...args
        .map(parsePortMapping)
        .filter((added) => !own.map(describeMapping).includes(describeMapping(added))),
    ],
  ),
  editCommand(
    'set',
    'Replace the mappings. The container port behind 80, or else the first for HTTP, becomes $PORT',
    (_own, args) => args.map(parsePortMapping),
  ),
  {
    ...editCommand('remove', 'Remove mappings', (own, args) => {
      const unwanted = args.map((text) =>
        /^\d+$/.test(text) ? text : describeMapping(parsePortMapping(text)),
      );
      return own.filter(
        (each) => !unwanted.includes(String(each.hostPort)) && !unwanted.includes(describeMapping(each)),
      );
    }),
    args: ['<app>', '<mapping>|<host-port>...'],
  },
  { ...editCommand('clear', 'Go back to the port that Berth finds by itself', () => []), args: ['<app>'] },
  {
    name: 'ports:list',
    aliases: ['ports', 'proxy:ports'],
    about: 'List the mappings that were set. Exit 1 if there are none',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: FORMAT_FLAG,
    run(call, { store }) {
      const mappings = store.table(PortTable).of(call.app);
      if (mappings.length === 0)
        throw new BerthError('No port mappings configured for app', {
          advice: 'See the one that Berth found with',
          command: `ports:report ${call.app}`,
        });
      if (wantsJson(call))
        return call.out.json(
          mappings.map(({ scheme, hostPort, containerPort }) => ({
            scheme,
            host_port: hostPort,
            container_port: containerPort,
          })),
        );
      call.out.step(`Port mappings for ${call.app}`);
      const titles = call.flags.has('quiet') ? [] : [['-----> scheme', 'host port', 'container port']];
      call.out.line(table([...titles, ...mappings.map((each) => describeMapping(each).split(':'))]));
    },
  },
  reportCommand({
    namespace: 'ports',
    about: "Show an app's port mappings",
    fields: {
      map: {
        about: 'Those that were set',
        read: (app, { store }) => store.table(PortTable).of(app).map(describeMapping).join(' '),
      },
      'map-detected': { about: 'The one that serves it', read: detected },
    },
  }),
];

function detected(app: AppName, { store }: Needs): string {
  return `http:80:${store.releases.current(app)?.port ?? 5000}`;
}

export function requireFreePort(
  app: AppName,
  mapping: PortMapping,
  { routes, store }: Uses & { routes: LiveRoutes },
): void {
  const { scheme, hostPort, containerPort } = mapping;
  if (takesWholePort(mapping) && !routes.isExtra(hostPort))
    throw new BerthError(
      `Port ${hostPort} serves the web for every app, and ${scheme} needs a port of its own.`,
      {
        advice: `Choose another${scheme === 'grpc' ? `, or use grpcs:443:${containerPort}` : ''}.`,
      },
    );
  const portTable = store.table(PortTable);
  const rival = portTable
    .on(hostPort)
    .find((each) => each.app !== app && [each, mapping].some(takesWholePort));
  if (rival)
    throw new BerthError(`${rival.app} has port ${hostPort}, and only HTTP can share one.`, {
      advice: 'Choose another port, or free it with',
      command: `ports:remove ${rival.app} ${hostPort}`,
    });
}

function editCommand(verb: string, about: string, edit: Edit): Command<Needs> {
  return {
    name: `ports:${verb}`,
    aliases: [`proxy:ports-${verb}`],
    about,
    access: 'app',
    event: 'args',
    args: ['<app>', '<scheme:host-port:container-port>...'],
    async run(call, parts) {
      const { app, args, by, out } = call;
      const checked = (own: PortMapping[]): PortMapping[] => {
        const mappings = edit(own, args);
        if (verb === 'remove' && mappings.length === own.length) out.warn(`${app} has no such mapping`);
        const ports = mappings.map(({ hostPort }) => hostPort);
        const twice = ports.find((port, at) => ports.indexOf(port) !== at);
        if (twice)
          throw new BerthError(`Port ${twice} would be mapped twice.`, {
            advice: 'Replace all mappings with',
            command: `ports:set ${app} <mapping>...`,
          });
        const isNew = (port: number): boolean =>
          ![80, 443, ...own.map(({ hostPort }) => hostPort)].includes(port);
        const isNewlyWhole = (each: PortMapping): boolean =>
          takesWholePort(each) && !own.map(describeMapping).includes(describeMapping(each));
        if (ports.some(isNew) || mappings.some(isNewlyWhole))
          requireAdministrator(by, 'Opening a port of the server');
        for (const mapping of mappings) requireFreePort(app, mapping, parts);
        return mappings;
      };
      await mapPorts(app, checked, parts, call);
      out.step(
        `${app} has ${parts.store.table(PortTable).of(app).map(describeMapping).join(' ') || detected(app, parts)}`,
      );
    },
  };
}
