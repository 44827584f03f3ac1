import {
  chmodSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { docker, engineDir, lines, scratchRoot } from './engine.ts';
import { fetchFrom } from './http.ts';
import { run, start, succeed } from './processes.ts';

/** Of the installed copy, and not of the checkout, so that a file which the package lacks fails the tests. */
export const BIN = join(process.env.BERTH_TEST_INSTALLED ?? '/nothing-is-installed', 'dist/main.js');

/** With BERTH_TEST_UNPRIVILEGED=1, as the tests in e2e/data/ have it, daemons run as the user nobody. */
const IS_UNPRIVILEGED = Boolean(process.env.BERTH_TEST_UNPRIVILEGED);
const NOBODY = 65_534;

export function scratchDir() {
  const path = mkdtempSync(join(scratchRoot(), 'scratch.'));
  if (IS_UNPRIVILEGED) chmodSync(path, 0o777);
  return path;
}

/** As the installer's unit runs the daemon: not as root, but in the group that may use Docker. */
function unprivileged(...words) {
  const { gid } = statSync(join(engineDir(), 'docker.sock'));
  return ['setpriv', [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, `--groups=${gid}`, ...words]] as const;
}

/** One that no other test is given, by this or by the kernel, even while nothing listens on it. */
export function claimPort() {
  for (let port = 10_000; ; port++) {
    try {
      writeFileSync(join(scratchRoot(), `port.${port}`), '', { flag: 'wx' });
      return port;
    } catch (error) {
      if (error.code !== 'EEXIST') throw error;
    }
  }
}

export async function makeKey(type = 'ed25519', ...options) {
  const path = join(scratchDir(), 'key');
  await succeed(run('ssh-keygen', ['-q', '-t', type, '-N', '', '-f', path, ...options]));
  return { path, text: readFileSync(`${path}.pub`, 'utf8') };
}

export function sshOptions(port, keyPath, knownHosts) {
  const settings = [
    'IdentitiesOnly=yes',
    'BatchMode=yes',
    'LogLevel=ERROR',
    'StrictHostKeyChecking=accept-new',
  ];
  const all = [...settings, `UserKnownHostsFile=${knownHosts}`, `IdentityFile=${keyPath}`, `Port=${port}`];
  return ['-F', '/dev/null', ...all.flatMap((setting) => ['-o', setting])];
}

/** A real daemon on its own data directory, with the clients that a user has. */
export class Berth {
  home = scratchDir();
  dataDir = join(this.home, 'data');
  bin = BIN;
  sshPort = claimPort();
  httpPort = claimPort();
  httpsPort = claimPort();
  /** BERTH_TEST_PROXY=nginx runs any suite behind nginx. */
  proxy = process.env.BERTH_TEST_PROXY ?? 'builtin';
  isRoot = !IS_UNPRIVILEGED;
  pastLog = '';
  daemon;
  key;
  hostKey;

  static async start(args = [], settings = {}, env = {}) {
    const berth = Object.assign(new Berth(), settings);
    berth.key = await makeKey();
    await berth.start(args, env);
    return berth;
  }

  async start(args = [], env = {}) {
    this.pastLog = this.log;
    const ports = ['--bind', '127.0.0.1', '--ssh-port', `${this.sshPort}`, '--http-port', `${this.httpPort}`];
    ports.push('--https-port', `${this.httpsPort}`, '--proxy', this.proxy);
    const flags = [
      '--data-dir',
      this.dataDir,
      '--admin-key',
      `${this.key.path}.pub`,
      '--domain',
      'berth.test',
    ];
    const words = ['serve', ...flags, ...ports, ...args];
    if (this.isRoot) this.daemon = start(this.bin, words, { env, cwd: this.home });
    else
      this.daemon = start(...unprivileged(this.bin, ...words), {
        env: { HOME: this.home, ...env },
        cwd: this.home,
      });
    await this.daemon.until(/Berth is ready.*\n/);
    const ready = JSON.parse(lines(this.daemon.stdout).find((line) => line.includes('Berth is ready')));
    this.hostKey = ready.hostKey;
  }

  get log() {
    return this.pastLog + (this.daemon?.output ?? '');
  }

  stop(signal = 'SIGTERM') {
    if (this.daemon.code === undefined) this.daemon.child.kill(signal);
    return this.daemon.done;
  }

  /** Removes its apps and databases, and fails if the daemon ever met an error that it did not expect. */
  async dispose() {
    if (this.daemon.code !== undefined) await this.start();
    for (const app of JSON.parse(await succeed(this.local(['apps:list', '--format', 'json'])))) {
      // A preview has gone with its app.
      const result = await this.local(['apps:destroy', '--force', app]);
      if (result.code !== 20) await succeed(result);
    }
    const entries = readdirSync(join(this.dataDir, 'databases'));
    for (const entry of entries.filter((each) => !each.startsWith('.'))) {
      const [, kind, name] = /^(\w+)-(.+)\./.exec(entry);
      await succeed(this.local([`${kind}:destroy`, '--force', name]));
    }
    if (entries.length > 0) await succeed(this.local(['trash:empty']));
    const { code } = await this.stop('SIGINT');
    const stray = lines(this.log).filter((line) => !line.startsWith('{') || line.includes('internal error'));
    if (code !== 0 || stray.length > 0)
      throw new Error(`the daemon exited with ${code}:\n${stray.join('\n')}`);
  }

  sshArgs(key = this.key) {
    return sshOptions(this.sshPort, key.path, join(this.home, 'known_hosts'));
  }

  startSsh(command, { key, flags = [], ...options }: any = {}) {
    return start(
      'ssh',
      [...this.sshArgs(key), ...flags, 'dokku@127.0.0.1', '--', ...(command ? [command] : [])],
      options,
    );
  }

  ssh(command, options = {}) {
    return this.startSsh(command, options).done;
  }

  /** Resolves to its standard output, or throws. */
  ok(command, options = {}) {
    return succeed(this.ssh(command, options));
  }

  async json(command) {
    return JSON.parse(await this.ok(`${command} --format json`));
  }

  /** Resolves to what a command that has to fail printed. */
  async refused(command, options = {}) {
    const { code, output } = await this.ssh(command, options);
    if (code !== 1) throw new Error(`exited with ${code}, not 1:\n${output}`);
    return output;
  }

  local(args, options = {}) {
    return run(this.bin, args, { env: { BERTH_DATA_DIR: this.dataDir }, ...options });
  }

  get(app, path = '/', options = {}) {
    return fetchFrom(this.httpPort, app.includes('.') ? app : `${app}.berth.test`, path, options);
  }

  async page(app, path = '/') {
    const { status, body } = await this.get(app, path);
    if (status !== 200) throw new Error(`${app}${path} answered ${status}: ${body}`);
    return body.trim();
  }

  /** App names are unique across the test files, which share the engine. */
  async containers(app) {
    return lines(await docker('ps', '--all', '--quiet', '--filter', `label=berth.app=${app}`));
  }

  async repo(app, files = {}, branch = 'master') {
    const repo = new Repo(this, app);
    await repo.ok('init', '-q', '-b', branch);
    await repo.ok('remote', 'add', 'deploy', `dokku@127.0.0.1:${app}`);
    await repo.commit(files);
    return repo;
  }

  async deployed(app, files) {
    const repo = await this.repo(app, files);
    await succeed(repo.push());
    return repo;
  }
}

export class Repo {
  dir = scratchDir();

  constructor(
    public berth,
    public app,
  ) {}

  startGit(args, env = {}) {
    const identity = ['-c', 'user.name=Test', '-c', 'user.email=test@localhost'];
    const ssh = `ssh ${this.berth.sshArgs().join(' ')}`;
    return start('git', [...identity, ...args], {
      cwd: this.dir,
      env: { GIT_SSH_COMMAND: ssh, GIT_CONFIG_GLOBAL: '/dev/null', ...env },
    });
  }

  /** `berth` on a computer that has this folder and no daemon. */
  startLaptop(args, options = {}) {
    const env = { GIT_SSH_COMMAND: `ssh ${this.berth.sshArgs().join(' ')}`, GIT_CONFIG_GLOBAL: '/dev/null' };
    return start(BIN, args, { cwd: this.dir, env, ...options });
  }

  laptop(...args) {
    return this.startLaptop(args).done;
  }

  git(...args) {
    return this.startGit(args).done;
  }

  ok(...args) {
    return succeed(this.git(...args));
  }

  /** A value is the file's content, `{ link }`, or null to delete it. Resolves to the commit's id. */
  async commit(files = {}) {
    for (const [name, content] of Object.entries<any>(files)) {
      const path = join(this.dir, name);
      rmSync(path, { force: true, recursive: true });
      if (content === null) continue;
      mkdirSync(dirname(path), { recursive: true });
      if (typeof content === 'object' && 'link' in content) symlinkSync(content.link, path);
      else writeFileSync(path, content, { mode: name.endsWith('.sh') ? 0o755 : 0o644 });
    }
    await this.ok('add', '-A', '-f');
    await this.ok('commit', '-q', '--allow-empty', '-m', `Change ${crypto.randomUUID()}`);
    return this.ok('rev-parse', 'HEAD');
  }

  startPush(...args) {
    return this.startGit(['push', 'deploy', ...(args.length > 0 ? args : ['HEAD'])]);
  }

  push(...args) {
    return this.startPush(...args).done;
  }

  /** Resolves to what a push that has to fail printed. */
  async refusedPush() {
    const { code, output } = await this.push();
    // git exits with 128 when it is refused before it has sent anything.
    if (code !== 1 && code !== 128) throw new Error(`the push exited with ${code}:\n${output}`);
    return output;
  }

  /** Resolves to what a push that has to succeed printed. */
  async pushed(files = undefined) {
    if (files) await this.commit(files);
    const result = await this.push();
    await succeed(result);
    return result.output;
  }

  async remoteRef(ref = 'refs/heads/master') {
    return (await this.ok('ls-remote', 'deploy', ref)).split('\t')[0];
  }
}

/** A scratch directory that holds these files. */
export function directoryOf(files) {
  const root = scratchDir();
  for (const [name, content] of Object.entries<string>(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}
