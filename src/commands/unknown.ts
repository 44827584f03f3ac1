import { LFS_WAY_ROUND } from '../git/lfs.ts';
import { BerthError, shown } from '../lib/errors.ts';
import type { AnyCommand } from './command.ts';
import { replacementOf } from './replaced.ts';

// Commands that people know from Dokku or guess at, under the Berth command that comes closest.
// A bare namespace stands for all the commands in it that are not named.
const NEAREST = new Map(
  Object.entries({
    'access:list': 'access acl',
    'app-json:report': 'app-json',
    'apps:destroy': 'apps:delete apps:remove',
    'apps:report': 'apps report',
    'artifact:report': 'artifact artifacts',
    'builder:report': 'builder builder-dockerfile builder-pack',
    'builders:list': 'builders',
    'buildpacks:list': 'buildpacks',
    'backup:report': 'backup',
    'backup:list': 'backups',
    'import:dokku': 'import',
    'builds:list': 'builds',
    'builds:output': 'builds:logs builds:log',
    'checks:report': 'checks',
    'config:set': 'config:add',
    'config:show': 'config',
    'config:unset': 'config:remove',
    'cron:list': 'cron',
    'disk:prune': 'disk',
    'docker-options:report': 'docker-options',
    'http-auth:report': 'http-auth',
    'redirect:report': 'redirect',
    'domains:report': 'domains',
    'certs:add': 'certs global-cert',
    'letsencrypt:list': 'letsencrypt',
    'maintenance:report': 'maintenance',
    'nginx:report': 'nginx',
    'proxy:report': 'proxy',
    'routes:list': 'routes',
    'git:report': 'git',
    'network:report': 'network',
    'ports:report': 'ports',
    'postgres:help': 'postgres pg addons',
    'postgres:connect': 'pg:psql',
    'redis:help': 'redis',
    'mariadb:help': 'mariadb',
    'mysql:help': 'mysql',
    'mongo:help': 'mongo mongodb',
    'dashboard:login': 'dashboard',
    'ps:report': 'ps',
    'scheduler-docker-local:report': 'scheduler-docker-local',
    'cluster:nodes': 'cluster swarm',
    'scheduler:report': 'scheduler',
    'registry:login': 'registry',
    'releases:list': 'releases',
    'resource:report': 'resource',
    'ssh-keys:list': 'ssh-keys',
    'storage:mount': 'storage',
    events: 'events',
    logs: 'logs',
    run: 'run',
  }).flatMap(([nearest, names]) => names.split(' ').map((name) => [name, nearest] as const)),
);

const TYPO_DISTANCE = 2;

export function unknownCommand(name: string, table: readonly AnyCommand[]): BerthError {
  const label = /^[\w:-]{1,60}$/.test(name) ? `\`${name}\`` : shown(name);
  const message = `${label} is not a berth command.`;
  if (name === 'git-lfs-authenticate' || name === 'git-lfs-transfer') {
    return new BerthError('Berth does not store Git LFS files.', {
      advice: LFS_WAY_ROUND,
    });
  }
  const typed = name.slice(0, 60).toLowerCase();
  const { why, instead } = replacementOf(typed) ?? {};
  if (why) return new BerthError(message, { advice: why, ...(instead && { command: instead }) });
  const [closest] = (NEAREST.has(typed) && typed.includes(':') ? [] : table)
    .filter((command) => !command.hidden)
    .map((command) => ({ name: command.name, distance: editDistance(typed, command.name) }))
    .sort((a, b) => a.distance - b.distance);
  if (closest && closest.distance <= Math.min(TYPO_DISTANCE, typed.length / 3)) {
    return new BerthError(message, { advice: 'Did you mean', command: closest.name });
  }
  const [namespace = ''] = typed.split(':');
  const byVerb = table.find((command) => !command.hidden && command.name.endsWith(`:${typed}`));
  if (byVerb) return new BerthError(message, { advice: 'Did you mean', command: byVerb.name });
  const nearest = NEAREST.get(typed) ?? NEAREST.get(namespace);
  if (nearest) {
    return new BerthError(message, {
      advice: 'The nearest that Berth has is',
      command: nearest,
    });
  }
  return new BerthError(message, {
    advice: `${name.includes(':') ? '' : 'There is no shell here. '}See the commands with`,
    command: 'help',
  });
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 1; row <= a.length; row++) {
    const costs = [row];
    for (let column = 1; column <= b.length; column++) {
      const replace = (above[column - 1] ?? 0) + Number(a[row - 1] !== b[column - 1]);
      costs.push(Math.min(replace, (above[column] ?? 0) + 1, (costs[column - 1] ?? 0) + 1));
    }
    above = costs;
  }
  return above[b.length] ?? 0;
}
