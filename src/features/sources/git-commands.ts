import type { Command, Uses } from '../../commands/command.ts';
import { pipedInput, readSecret } from '../../commands/input.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { REV_ENV_VAR } from '../../containers/settings.ts';
import { GIT } from '../../deploy/settings.ts';
import { parseRemote } from '../../fetch/http.ts';
import { parseGitRemote } from '../../git/remote-url.ts';
import type { SshIdentity } from '../../git/ssh-identity.ts';
import { parseRefName } from '../../git/sync.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { checkCredentials, parseLoginHost } from '../../model/credentials.ts';
import { parseImageReference } from '../../model/image-reference.ts';
import { commitOf } from '../../model/release.ts';
import type { Announcer } from '../domains/index.ts';
import type { ArchiveDeploys } from './archives.ts';
import type { Repairs } from './repairs.ts';
import { ARCHIVE } from './settings.ts';
import type { Sources } from './sources.ts';
import type { SyncDeploys } from './syncs.ts';

type Needs = Uses & {
  announcer: Announcer;
  archives: ArchiveDeploys;
  repairs: Repairs;
  sources: Sources;
  sshIdentity: SshIdentity;
  syncs: SyncDeploys;
};

// Dokku makes a commit of an image, and its GitHub Action sends these for it.
const COMMITTER = ['[<name>]', '[<email>]'];
const ARCHIVE_TYPES = ['tar', 'tar.gz', 'tgz', 'zip'];

export const gitCommands: readonly Command<Needs>[] = [
  setCommand({ ...GIT, ...ARCHIVE }, 'Change which branch deploys, and more. No value clears the property', {
    example: 'shop deploy-branch production',
    appliedBy: (name) => (name === REV_ENV_VAR ? 'ps:restart' : undefined),
  }),
  {
    name: 'git:repair',
    about:
      "Check every file of an app's repository, and mend it. One that cannot be mended is kept aside, so that a push can start afresh",
    access: 'admin',
    args: ['<app>'],
    refusesPreviews: true,
    run: (call, { repairs }) => repairs.repair(call.app, call),
  },
  reportCommand({
    namespace: 'git',
    settings: { ...GIT, ...ARCHIVE },
    about: "Show an app's branch and commit",
    fields: {
      'computed-deploy-branch': {
        about: 'The one that is set, or else the last deployed',
        read: async (app, { apps }) => (await apps.deployBranchOf(app)) ?? 'master',
      },
      sha: {
        about: 'The commit of the current release',
        read: (app, { store }) => commitOf(store.releases.current(app)?.source)?.commit,
      },
      'last-updated-at': {
        about: 'When new code last went live, in seconds since 1970',
        read(app, { store }) {
          const deploy = store.releases.all(app).find(({ cause }) => cause.kind === 'deploy');
          return deploy && Math.floor(deploy.createdAt / 1000);
        },
      },
      'source-image': {
        about: 'The image that it was deployed from',
        read(app, { store }) {
          const source = store.releases.current(app)?.source;
          return source?.kind === 'docker-image' ? source.reference : undefined;
        },
      },
    },
  }),
  {
    name: 'git:initialize',
    about: "Make an app's repository, which its first push does too",
    access: 'app',
    refusesPreviews: true,
    deploys: true,
    args: ['<app>'],
    run: (call, { apps }) => apps.withLock(call.app, call, () => apps.repository(call.app).ensure()),
  },
  {
    name: 'git:from-image',
    event: 'args',
    deploys: true,
    about: 'Deploy an image, and pull its tag again at each ps:restart',
    access: 'app',
    refusesPreviews: true,
    args: ['<app>', '<image>', ...COMMITTER],
    flags: { force: { about: 'Make a release even if the image has not changed' } },
    async run(call, { sources, announcer }) {
      await sources.followImage(
        call.app,
        parseImageReference(call.args[0] ?? ''),
        call.flags.has('force'),
        call,
      );
      await announcer.announce(call.app, call);
    },
  },
  {
    name: 'git:load-image',
    event: 'args',
    deploys: true,
    about: 'Deploy an image from "docker save" on standard input',
    example: 'shop shop:v2 < image.tar',
    // The input may hold any tag, a base image's too.
    access: 'admin',
    refusesPreviews: true,
    args: ['<app>', '<image>', ...COMMITTER],
    async run(call, { sources, announcer }) {
      const reference = parseImageReference(call.args[0] ?? '');
      await sources.loadImage(call.app, reference, pipedInput(call, 'The image'), call);
      await announcer.announce(call.app, call);
    },
  },
  {
    name: 'git:from-archive',
    deploys: true,
    about: 'Commit and deploy the files of a tar, tar.gz or zip, from a URL or with -- from standard input',
    example: 'shop https://example.com/shop.tar.gz',
    access: 'app',
    refusesPreviews: true,
    args: ['<app>', '<url>|--', ...COMMITTER],
    flags: { 'archive-type': { about: 'Not needed, since the content tells', value: 'tar|tar.gz|zip' } },
    async run(call, { archives, announcer }) {
      const [where = '', name, email] = call.args;
      const type = call.flags.get('archive-type') ?? 'tar';
      if (!ARCHIVE_TYPES.includes(type))
        throw new BerthError(`${shown(type)} is not a type of archive.`, {
          advice: 'Use tar, tar.gz or zip.',
        });
      const from = ['--', '-'].includes(where)
        ? pipedInput(call, 'The archive')
        : parseRemote(where, {
            advice: 'Send a file as input',
            command: `git:from-archive ${call.app} -- < <file>`,
          });
      await archives.run(
        call.app,
        from,
        { name: name || call.by.name, email: email || 'berth@localhost' },
        call,
      );
      await announcer.announce(call.app, call);
    },
  },
  {
    name: 'git:sync',
    deploys: true,
    about: 'Fetch a branch, tag or commit from another git server into the deploy branch',
    example: '--build shop https://git.example.com/shop.git main',
    access: 'app',
    refusesPreviews: true,
    args: ['<app>', '<repository>', '[<ref>]'],
    flags: {
      build: { about: 'Deploy it too' },
      'build-if-changes': { about: 'Deploy it unless it is live already' },
      'skip-deploy-branch': { about: "In a new app, store it as master whatever the branch's name" },
    },
    async run(call, { syncs, announcer }) {
      const { app, flags } = call;
      const [url = '', ref] = call.args;
      const followed = {
        kind: 'git' as const,
        remote: parseGitRemote(url),
        ...(ref && { ref: parseRefName(ref) }),
      };
      const build = flags.has('build') ? 'always' : flags.has('build-if-changes') ? 'if-changed' : 'never';
      const release = await syncs.run(
        app,
        followed,
        { build, mayRemember: !flags.has('skip-deploy-branch') },
        call,
      );
      if (release) await announcer.announce(app, call);
    },
  },
  {
    name: 'git:auth',
    about:
      'Store a login for fetching over HTTPS, with the password as standard input if left out. A host alone forgets it',
    example: 'git.example.com ada < token.txt',
    access: 'admin',
    args: ['<host>', '[<user>]', '[<password>]'],
    async run(call, { store }) {
      const [server = '', user, given] = call.args;
      const host = parseLoginHost(server);
      if (user === undefined)
        return call.out.step(
          `${store.credentials.remove(undefined, 'git', host) ? 'Forgot the' : 'There is no'} login to ${host}`,
        );
      const password = given ?? (await readSecret(call, 'The password'));
      store.credentials.set(undefined, 'git', { host, ...checkCredentials({ user, password }) });
      call.out.step(`Stored the login to ${host}`);
    },
  },
  {
    name: 'git:allow-host',
    event: 'args',
    about: 'Trust the SSH keys that a git server has now',
    example: 'git.example.com',
    access: 'admin',
    args: ['<host[:port]>'],
    async run({ args: [server = ''], out, signal }, { sshIdentity }) {
      const host = parseLoginHost(server);
      const fingerprints = await sshIdentity.allowHost(host, signal);
      out.step(`Trusting these keys of ${host}. Compare them with those that it publishes`);
      for (const line of fingerprints) void out.detail(line);
    },
  },
  {
    name: 'git:generate-deploy-key',
    about: 'Make the SSH key that Berth fetches with, unless there is one, and print its public half',
    access: 'admin',
    async run({ out }, { sshIdentity }) {
      await sshIdentity.generateKey();
      out.onStderr().step('Add this as a read-only deploy key to each repository that Berth should fetch');
      out.line(sshIdentity.publicKey() ?? '');
    },
  },
  {
    name: 'git:public-key',
    event: 'none',
    about: 'Print the public half of the deploy key',
    access: 'admin',
    run({ out }, { sshIdentity }) {
      const key = sshIdentity.publicKey();
      if (key) return out.line(key);
      throw new BerthError('There is no deploy key yet.', {
        advice: 'Make one with',
        command: 'git:generate-deploy-key',
      });
    },
  },
];
