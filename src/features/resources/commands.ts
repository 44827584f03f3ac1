import { cpus } from 'node:os';
import { warnOfUnknownTypes } from '../../commands/arguments.ts';
import { requireAdministrator } from '../../commands/authorise.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { reportCommand } from '../../commands/report.ts';
import { sayWhenApplied } from '../../commands/set-command.ts';
import { BerthError } from '../../lib/errors.ts';
import { parseProcessType } from '../../model/dynos.ts';
import { amountOf, checkResources, EVERY_TYPE, RESOURCES, type ResourceKind } from '../../model/resources.ts';
import { ResourceTable } from './resource-table.ts';

const TYPE_FLAG = {
  'process-type': { about: 'Only for this type, such as web, run or cron', value: '<type>' },
};

export const resourceCommands: readonly Command<Uses<'processes'>>[] = [
  changeCommand('limit', "Cap each container's memory and processor use, or with no amounts print the caps"),
  clearCommand('limit', 'Remove the caps'),
  changeCommand('reserve', 'Say what each container should keep when the server runs short'),
  clearCommand('reserve', 'Remove the reservations'),
  reportCommand({
    namespace: 'resource',
    about: 'Show the limits and reservations. --resource-web.limit.memory and its like pick one',
    more: {
      flags: /^resource-[\w-]+\.(?:limit|reserve)\.[\w-]+$/,
      read: (app, { store }) =>
        store
          .table(ResourceTable)
          .of(app)
          .map(({ type, kind, resource, value }) => [`resource-${type}.${kind}.${resource}`, value]),
    },
  }),
];

function typeOf({ flags }: Call): string | undefined {
  const type = flags.has('process-type') ? parseProcessType(flags.get('process-type') ?? '') : undefined;
  if (type !== 'build') return type;
  throw new BerthError(
    'Builds have one limit for the whole server, and already yield the processor to apps.',
    {
      advice: 'Limit their memory with',
      command: 'builder:set --global max-memory 1g',
    },
  );
}

function changeCommand(kind: ResourceKind, about: string): Command<Uses<'processes'>> {
  const resources = RESOURCES.filter((resource) => kind === 'limit' || resource !== 'memory-swap');
  const flags = {
    cpu: { about: 'Cores, such as 0.5. "clear" removes one amount', value: '<cores>' },
    memory: { about: 'Such as 512m or 2g. A bare number is megabytes', value: '<size>' },
    ...(kind === 'limit' && {
      'memory-swap': { about: 'Memory and swap together (no swap), or -1 for any', value: '<size>' },
    }),
  };
  return {
    name: `resource:${kind}`,
    about,
    access: 'app',
    deploys: true,
    args: ['<app>'],
    flags: { ...TYPE_FLAG, ...flags },
    run(call, parts) {
      const { app, out } = call;
      const type = typeOf(call) ?? EVERY_TYPE;
      const given = resources.filter((resource) => call.flags.has(resource));
      const isOwn = (each: { type: string; kind: string }): boolean =>
        each.type === type && each.kind === kind;
      const resourceTable = parts.store.table(ResourceTable);
      const settings = resourceTable
        .of(app)
        .filter((each) => !isOwn(each) || !given.some((name) => name === each.resource));
      for (const resource of given) {
        const value = call.flags.get(resource)?.trim() ?? '';
        if (!['clear', '', '0'].includes(value) && amountOf(resource, value))
          settings.push({ type, kind, resource, value });
      }
      call.eventDetail =
        given.length > 0
          ? given.map((resource) => `${type}.${resource}=${call.flags.get(resource)}`)
          : 'none';
      if (given.length > 0) {
        // A limit is there to protect the other apps.
        requireAdministrator(call.by, `Changing resource:${kind}`);
        checkResources(settings, cpus().length);
        parts.store.table(ResourceTable).replace(app, settings);
        warnOfUnknownTypes(call, [type], parts);
      }
      out.header(`resource ${kind}s ${app} information${type === EVERY_TYPE ? '' : ` (${type})`}`);
      for (const resource of resources)
        void out.detail(
          `${resource}: ${settings.find((each) => isOwn(each) && each.resource === resource)?.value ?? ''}`.trimEnd(),
        );
      if (given.length > 0) sayWhenApplied('ps:restart', call, parts);
    },
  };
}

function clearCommand(kind: ResourceKind, about: string): Command<Uses<'processes'>> {
  return {
    name: `resource:${kind}-clear`,
    about,
    access: 'admin',
    args: ['<app>'],
    flags: TYPE_FLAG,
    run(call, parts) {
      const type = typeOf(call);
      const resourceTable = parts.store.table(ResourceTable);
      const rest = resourceTable
        .of(call.app)
        .filter((each) => each.kind !== kind || (type ?? each.type) !== each.type);
      checkResources(rest, cpus().length);
      parts.store.table(ResourceTable).replace(call.app, rest);
      call.out.step(`Cleared the ${kind}s of ${call.app}${type ? ` for ${type}` : ''}`);
      sayWhenApplied('ps:restart', call, parts);
    },
  };
}
