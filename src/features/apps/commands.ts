import { confirm } from '../../commands/arguments.ts';
import { requireAdministrator } from '../../commands/authorise.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, NO_APPS, wantsJson } from '../../commands/formats.ts';
import { limitedPrincipals } from '../../commands/principals.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError, EXIT } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { parseAppName } from '../../model/names.ts';
import { revisionOf } from '../../model/release.ts';
import { DatabaseTable } from '../databases/index.ts';
import type { Announcer } from '../domains/index.ts';
import { DomainTable, PathRouteTable } from '../domains/index.ts';
import { nameOf, type OneOffs } from '../run/index.ts';
import type { Storage } from '../storage/index.ts';
import { MountTable } from '../storage/index.ts';
import { CertificateTable } from '../tls/index.ts';
import type { AppCopies } from './copies.ts';
import { APPS } from './settings.ts';

type Needs = Uses<'sessions'> & {
  announcer: Announcer;
  storage: Storage;
  copies: AppCopies;
  oneOffs: OneOffs;
};

export const appsCommands: readonly Command<Needs>[] = [
  {
    name: 'apps:create',
    about: 'Create an app. A first push does this too',
    access: 'admin',
    args: ['<new-app>'],
    run(call, { apps }) {
      const app = parseAppName(call.args[0] ?? '');
      apps.create(app);
      call.namedApp = app;
      call.out.step(`Creating ${app}...`);
    },
  },
  {
    name: 'apps:list',
    aliases: ['apps'],
    about: 'List the apps',
    access: 'app',
    event: 'none',
    flags: FORMAT_FLAG,
    run(call) {
      if (wantsJson(call)) return call.out.json(call.apps);
      call.out.header('My Apps');
      if (call.apps.length === 0) call.out.warn(NO_APPS);
      else call.out.line(call.apps.join('\n'));
    },
  },
  {
    name: 'apps:exists',
    about: 'Exit 0 if the app exists, and 20 if not',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    // The dispatcher has already refused an app that does not exist.
    run: () => 0,
  },
  {
    name: 'apps:destroy',
    about:
      'Move an app to the trash with its repository, config and domains, and delete its containers and previews. Its storage and databases stay',
    access: 'admin',
    args: ['<app>'],
    flags: { force: { about: "Do not ask for the app's name first" } },
    async run(call, { apps, sessions, storage, store }) {
      const { app, out } = call;
      const domainTable = store.table(DomainTable);
      const paths = domainTable.of(app).flatMap((hostname) => store.table(PathRouteTable).on(hostname));
      const belongings = [
        'repository',
        'config',
        'domains',
        ...(store.table(CertificateTable).uploaded(app) ? ['uploaded certificate'] : []),
      ];
      const previews = store.apps.childrenOf(app).length > 0 ? ' Its previews are deleted for good.' : '';
      await confirm(
        call,
        store.apps.parentOf(app)
          ? `This deletes ${app} for good, with its config and domains.`
          : `This moves ${app} to the trash, with its ${listed(belongings, 'and')}.${previews}`,
        app,
        `apps:destroy --force ${app}`,
      );
      const mountTable = store.table(MountTable);
      const sources = new Set(mountTable.of(app).map(({ source }) => source));
      const keys = store.grants.keysOf(app);
      const databases = store.table(DatabaseTable).reachedBy(app);
      await apps.destroy(app, call);
      // A tail goes by the name, which another app may take.
      for (const key of keys) sessions.close(key);
      out.step(`Destroyed ${app}`);
      for (const path of paths.filter((each) => each.app !== app))
        out.warn(`The path route ${path.hostname}${path.prefix}, to ${path.app}, has gone with its domain.`);
      for (const { kind, name } of databases)
        out.step(`Kept the database ${name}. To delete it: ${out.program} ${kind}:destroy ${name}`);
      for (const source of sources)
        out.step(
          `Kept ${storage.pathOf(source)}${source.startsWith('/') ? '' : `. To delete it: ${out.program} storage:destroy ${source}`}`,
        );
    },
  },
  {
    name: 'apps:rename',
    about: 'Rename an app and its default hostnames, with no gap at its other domains',
    access: 'admin',
    refusesPreviews: true,
    args: ['<app>', '<new-name>'],
    flags: { 'skip-deploy': { about: 'Leave it stopped' } },
    async run(call, { sessions, copies, oneOffs, store }) {
      const to = parseAppName(call.args[0] ?? '');
      const running = oneOffs.of(call.app).map(nameOf);
      await copies.rename(call.app, to, { deploy: !call.flags.has('skip-deploy') }, call);
      call.out.step(`Renamed ${call.app} to ${to}. Change the last part of your git remote's URL to match`);
      if (running.length > 0)
        call.out.warn(
          `This ends ${listed(running, 'and')}. To start a command again: ${call.out.program} run:detached ${to} <command>`,
        );
      for (const key of store.grants.keysOf(to)) sessions.close(key);
      Object.assign(call, { namedApp: to, eventDetail: ['from', call.app] });
    },
  },
  {
    name: 'apps:clone',
    about:
      "Copy an app's repository, config and settings, but not its domains, storage, databases or networks, and run its image",
    access: 'admin',
    refusesPreviews: true,
    event: 'args',
    args: ['<app>', '<new-name>'],
    flags: {
      'skip-deploy': { about: 'Do not start it' },
      'ignore-existing': { about: 'Exit 0 if the new name is taken' },
    },
    async run(call, { apps, copies, announcer }) {
      const { app, flags, out } = call;
      const to = parseAppName(call.args[0] ?? '');
      if (flags.has('ignore-existing') && apps.exists(to)) return out.warn('Name is already taken');
      out.step(`Cloning ${app} to ${to}`);
      if (await copies.clone(app, to, { deploy: !flags.has('skip-deploy') }, call))
        await announcer.announce(to, call);
    },
  },
  {
    name: 'apps:lock',
    about: 'Refuse new code until apps:unlock. Restarts, config changes and rollbacks still work',
    access: 'app',
    args: ['<app>'],
    run(call, parts) {
      const { app, by, out } = call;
      requireOwnLock(call, parts);
      parts.store.apps.setLock(app, by.name);
      out.step('Deploy lock created');
    },
  },
  {
    name: 'apps:unlock',
    about: 'Lift the lock of apps:lock. Exit 1 if there was none',
    access: 'app',
    args: ['<app>'],
    run(call, parts) {
      const { app, out } = call;
      const { apps, store } = parts;
      requireOwnLock(call, parts);
      if (!apps.require(app).lockedBy) {
        throw new BerthError(`Unable to remove deploy lock: ${app} has none.`, {
          advice: 'A deploy frees the app by itself when it ends. To end one now, run',
          command: `builds:cancel ${app}`,
        });
      }
      store.apps.setLock(app, undefined);
      out.step('Deploy lock removed');
    },
  },
  {
    name: 'apps:locked',
    about: 'Exit 0 if the app is locked or a deploy is under way, and 1 if not',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    run({ app, out }, { apps }) {
      if (apps.isLocked(app)) return out.line('Deploy lock exists');
      out.warn('Deploy lock does not exist');
      return EXIT.failure;
    },
  },
  setCommand(APPS, 'Change a setting about all apps', { example: '--global disable-autocreation true' }),
  reportCommand({
    namespace: 'apps',
    prefix: 'app',
    about: 'Show where an app came from and what it runs',
    fields: {
      status: {
        about: 'serving, starting, asleep, down, stopped or undeployed',
        read: (app, { apps }) => apps.statusOf(app),
      },
      release: {
        about: 'The number of the current release',
        read: (app, { apps }) => apps.require(app).release,
      },
      'created-at': {
        about: 'When it was created, in seconds since 1970',
        read: (app, { apps }) => Math.floor(apps.require(app).createdAt / 1000),
      },
      'deploy-source': {
        about: 'How the current release arrived',
        read: (app, { store }) => store.releases.current(app)?.source.kind,
      },
      'deploy-source-metadata': {
        about: 'The commit, checksum or digest of the current release',
        read(app, { store }) {
          const source = store.releases.current(app)?.source;
          return source && revisionOf(source);
        },
      },
      dir: { about: 'Its repository on the server', read: (app, { apps }) => apps.repository(app).path },
      locked: {
        about: 'Whether it is locked, or a deploy is under way',
        read: (app, { apps }) => apps.isLocked(app),
      },
    },
  }),
];

function requireOwnLock({ app, by }: Call, { apps, store }: Needs): void {
  const { lockedBy } = apps.require(app);
  if (lockedBy && !limitedPrincipals(store).some(({ name }) => name === lockedBy))
    requireAdministrator(by, `Changing the lock that ${lockedBy} set`);
}
