import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir, sshOptions } from './berth.ts';
import { eventually, run, start, succeed } from './processes.ts';

const cache = (name) => join(process.env.BERTH_TEST_CACHE, name);
const shell = (script, ...args) => succeed(run('bash', ['-euc', script, '-', ...args]));

// systemd-nspawn mounts them read-only, and Docker has to write there.
const WRITABLE_CGROUPS = `[Unit]
Before=docker.service containerd.service
[Service]
Type=oneshot
ExecStart=/bin/sh -c 'for each in /sys/fs/cgroup /sys/fs/cgroup/*/; do mount -o remount,bind,rw "$each" || true; done'
[Install]
WantedBy=multi-user.target
`;

/** A bare Debian under systemd, as a provider hands one over: sshd, and a user `owner` with sudo. One runs at a time. */
export class Machine {
  root = join(scratchDir(), 'root');
  knownHosts = join(scratchDir(), 'known_hosts');
  nspawn;
  init;

  constructor(
    public system,
    public subnet,
  ) {}

  get address() {
    return `${this.subnet}.2`;
  }

  static async start(system, subnet, ownersKey) {
    const self = new Machine(system, subnet);
    await shell('cp -a "$1" "$2"', cache(`${system}/root`), self.root);
    self.write('/etc/systemd/system/writable-cgroups.service', WRITABLE_CGROUPS);
    // Or sudo would ask DNS for the machine's own name.
    self.write('/etc/hostname', 'localhost\n');
    self.write('/etc/hosts', '127.0.0.1 localhost\n');
    self.write('/etc/sudoers.d/owner', 'owner ALL=(ALL) NOPASSWD: ALL\n');
    self.write('/home/owner/.ssh/authorized_keys', ownersKey.text);
    await shell(
      `chroot "$1" useradd --password '*' --shell /bin/bash owner
      chroot "$1" systemctl --quiet enable writable-cgroups
      mkdir "$1/home/owner/berth"
      cp -a "$2/." "$1/home/owner/berth"
      chroot "$1" chown -R owner: /home/owner
      cp -a "$3/cache" "$1/root/.npm"`,
      self.root,
      process.env.BERTH_TEST_CHECKOUT,
      cache(process.env.BERTH_TEST_OWN_PACKAGES),
    );
    await self.boot();
    return self;
  }

  write(path, content) {
    mkdirSync(join(this.root, path, '..'), { recursive: true });
    writeFileSync(join(this.root, path), content);
  }

  has(path) {
    return existsSync(join(this.root, path));
  }

  async boot() {
    const mirrors = {
      packages: `${this.system}/packages`,
      node: 'node-downloads',
      busybox: 'busybox',
    };
    const binds = Object.entries(mirrors).map(([name, from]) => `--bind-ro=${cache(from)}:/srv/${name}`);
    const options =
      '--boot --private-network --register=no --keep-unit --capability=all --console=pipe --timezone=off --resolv-conf=off';
    this.nspawn = start('systemd-nspawn', [...options.split(' '), ...binds, '-D', this.root], {
      keepStdin: true,
      env: {
        SYSTEMD_NSPAWN_UNIFIED_HIERARCHY: existsSync('/sys/fs/cgroup/cgroup.controllers') ? '1' : '0',
        SYSTEMD_SECCOMP: '0',
        SYSTEMD_NSPAWN_API_VFS_WRITABLE: '1',
      },
    });
    const { pid } = this.nspawn.child;
    await eventually(() => {
      if (this.nspawn.code !== undefined) throw new Error(`it did not boot:\n${this.nspawn.output}`);
      this.init = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim();
      if (!readFileSync(`/proc/${this.init}/comm`, 'utf8').startsWith('systemd\n'))
        throw new Error('no init');
    });
    await shell(
      `link=vps$1
      ip link add "$link" type veth peer name eth0 netns "$1"
      ip address add "$2.1/24" dev "$link" && ip link set "$link" up
      nsenter -t "$1" -n sh -c "ip address add $2.2/24 dev eth0 && ip link set eth0 up && ip route add default via $2.1"`,
      this.init,
      this.subnet,
    );
    await eventually(async () => {
      const { output } = await this.run('systemctl is-system-running --wait');
      if (!/^(running|degraded)/.test(output)) throw new Error(`${output}\n${this.nspawn.output}`);
    }, 60_000);
  }

  /** As root, on the console. */
  run(script, options = {}) {
    const env = ['PATH=/usr/local/bin:/usr/sbin:/usr/bin', 'HOME=/root', 'LANG=C.UTF-8'];
    return run('nsenter', ['-a', '-t', this.init, 'env', '-i', ...env, 'sh', '-c', script], options);
  }

  ok(script, options = {}) {
    return succeed(this.run(script, options));
  }

  sshArgs(key, port = 22) {
    return sshOptions(port, key.path, this.knownHosts);
  }

  startSsh(user, key, command, { port = 22, flags = [], ...options }: any = {}) {
    return start('ssh', [...this.sshArgs(key, port), ...flags, `${user}@${this.address}`, command], options);
  }

  /** As the owner types it over SSH, with the mirrors in place of the internet. SQLite only has to work. */
  install(key, options = '', nodeMirror = '/srv/node') {
    const registry = readFileSync(cache(`${process.env.BERTH_TEST_OWN_PACKAGES}/registry`), 'utf8').trim();
    const env = `NODE_MIRROR=file://${nodeMirror} npm_config_offline=true npm_config_registry=${registry} npm_config_better_sqlite3_local_prebuilds=/prebuilt CFLAGS=-O0 CXXFLAGS=-O0`;
    return this.startSsh('owner', key, `cd berth && sudo ${env} scripts/install ${options}`).done;
  }

  /** From the tests' own engine, in place of a registry. */
  async loadImages(...tags) {
    await shell(
      'set -o pipefail; init=$1; shift; docker save "$@" | nsenter -a -t "$init" env -i /usr/bin/docker load',
      this.init,
      ...tags,
    );
  }

  /** The SQLite that the installer has compiled, as its makers publish a prebuilt one. Resolves to its path and bytes. */
  async packSqlite() {
    const path = await this.ok(`cd /opt/berth/current/node_modules/better-sqlite3 && mkdir /prebuilt &&
      path=/prebuilt/$(/opt/berth/current/node -p '"better-sqlite3-v" + require("./package.json").version + "-node-v" + process.versions.modules + "-linux-" + process.arch').tar.gz &&
      tar -czf $path build/Release/better_sqlite3.node && echo $path`);
    return [path, readFileSync(join(this.root, path))];
  }

  async powerOff() {
    if (this.nspawn.code !== undefined) return;
    // For a booted machine, this is an orderly shutdown.
    this.nspawn.child.kill('SIGTERM');
    await this.nspawn.done;
  }

  async reboot() {
    await this.run('systemctl reboot');
    await this.nspawn.done;
    await this.boot();
  }
}
