/** Why Berth has no such command, and the one to type in its place. */
export interface Replacement {
  why: string;
  instead?: string | undefined;
}

const DATABASE = '(postgres|redis|mariadb|mysql|mongo)';

// The first that matches holds. $1 is the kind of database.
const REPLACED: [name: string, why: string, instead?: string][] = [
  [
    'builder-herokuish:.*',
    'herokuish has no setting here but its image',
    'buildpacks:set-property <app> stack <image>',
  ],
  [
    'builder-(?:nixpacks|railpack):.*',
    'Berth detects the language itself. See what it would build with',
    'builder:plan <app>',
  ],
  [
    'builder-lambda:.*',
    'Berth does not build Lambda functions. An app that serves HTTP is built by one of',
    'builders:list',
  ],
  [
    'buildpacks:detect',
    'Each build says which buildpack took the app. See the last with',
    'builds:output <app>',
  ],
  ['builds:(?:prune|set)', 'The last 20 builds of each app are kept, and older ones go by themselves.'],
  ['builds:(?:info|report)', "A build's record is in", 'builds:list <app>'],
  [
    '(?:caddy|haproxy|openresty|traefik):.*|proxy:set',
    'Berth has one proxy, which uses nginx if that is installed. Its settings are in',
    'help nginx:set',
  ],
  ['events:o(?:n|ff)', 'Events are always recorded. See them with', 'events'],
  ['git:auth-status', 'A login can be set again at any time, with', 'git:auth <host> <user>'],
  [
    'git:status',
    'The server keeps no working copy that could differ from the repository. See that with',
    'git:report <app>',
  ],
  [
    'git:unlock',
    'No lock outlasts its command. A deploy that is under way is ended with',
    'builds:cancel <app>',
  ],
  [
    'http-auth:(?:add-domain|remove-domain|set-domains)',
    'A password holds for every domain of an app, or another domain would be a way round it.',
  ],
  ['logs:vector-.*', 'Berth sends logs on by itself, with', 'drains:add <name> <url> --app <app>'],
  [
    'maintenance:custom-page-export',
    'Every visitor gets that page during maintenance, so it can be saved with curl.',
  ],
  [
    'maintenance:custom-page-remove',
    'Go back to the plain page with',
    'maintenance:custom-page --clear <app>',
  ],
  ['network:info', 'See the networks and their apps with', 'network:list'],
  ['network:rebuild(?:all)?', "Berth stores no container's address, so none can be out of date."],
  [
    'nginx:(?:start|stop|reload)|proxy:clear-config',
    'Berth starts and reloads its own nginx. To wait until that has every change, run',
    'proxy:build-config',
  ],
  ['plugin:.*', 'Berth has no plugins. See what is built in with', 'plugin:list'],
  ['ps:retire|run:retire', 'Containers are stopped and removed by themselves when their time is up.'],
  ['registry:auth-status', 'See the logins with', 'registry:report'],
  ['repo:gc', 'git packs each repository by itself. To free disk space, run', 'disk:prune'],
  ['repo:purge-cache', 'Build with nothing from the cache with', 'ps:rebuild --no-cache <app>'],
  ['report', 'The state of the server and of every app is in', 'doctor'],
  [
    'scheduler-k3s:.*',
    'Berth spreads apps over servers with Docker Swarm, and not with k3s. See',
    'help cluster',
  ],
  ['shell', "Each command is one call of ssh. For a shell in an app's container, run", 'run <app>'],
  ['storage:exec', 'A one-off container has the storage of its app', 'run <app>'],
  [
    'storage:(?:info|set|migrate|wait|annotations:.*|labels:.*)',
    'Storage is a plain directory with no settings. See each with',
    'storage:list-entries',
  ],
  [
    'trace:o(?:n|ff)',
    'There are no shell scripts to trace. "journalctl -u berth" on the server has the log, and faults are found by',
    'doctor',
  ],
  [
    `${DATABASE}:(?:un|re)?expose`,
    'A database has no open port. From a project\'s folder on your computer, "berth $1:tunnel <service>" reaches it.',
  ],
  [
    `${DATABASE}:backup-(?:(?:de)?auth|(?:un)?set-.*encryption)`,
    'Dumps leave the server, encrypted, with the backups of',
    'backup:setup <repository>',
  ],
  [
    `${DATABASE}:backup-(?:logs|schedule-cat)`,
    "The schedule, and the last dump's result, are in",
    '$1:info <service>',
  ],
  [
    `${DATABASE}:(?:(?:create|destroy)-(?:database|user)|set-user-password)`,
    'A service has one database and one login. Make another with',
    '$1:create <service>',
  ],
  [
    `${DATABASE}:certificate`,
    'A database is reached only by its own apps, or through ssh, so there is no certificate to trust.',
  ],
  [
    `${DATABASE}:(?:set|(?:un)?label|(?:un)?mount)`,
    "A database's container has only the options of",
    'help $1:create',
  ],
  [`${DATABASE}:link-migrate`, 'Links have always been networks here.'],
  [`${DATABASE}:pause`, 'A stopped database keeps its container too', '$1:stop <service>'],
  [`${DATABASE}:reset`, 'To start afresh, link a new database, made with', '$1:create <service>'],
  [
    `${DATABASE}:upgrade-cleanup`,
    'An upgrade removes the old files by itself, and keeps a dump in',
    '$1:backups <service>',
  ],
];

/** For the commands that Dokku documents and Berth does not have. */
export function replacementOf(name: string): Replacement | undefined {
  for (const [pattern, why, instead] of REPLACED) {
    const [found, kind = ''] = new RegExp(`^(?:${pattern})$`).exec(name) ?? [];
    if (found) return { why: why.replace('$1', kind), instead: instead?.replace('$1', kind) };
  }
  return undefined;
}
