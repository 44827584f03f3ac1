// The real installer on bare machines. The tests are one story, and each goes on from the one before.
// With BERTH_TEST_SERVER=debian-13-rust, the first machine has Rust's coreutils and sudo too.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { makeKey, Repo, scratchDir } from '../../support/berth.ts';
import { buildStacks } from '../../support/buildpack-images.ts';
import { importStandIn } from '../../support/engine.ts';
import { fetchFrom, steadyLoad } from '../../support/http.ts';
import { Machine } from '../../support/machine.ts';
import { eventually, run, succeed } from '../../support/processes.ts';
import { serverJar } from '../../support/zips.ts';

const INSTALL_MS = 900_000;
const { version: VERSION } = JSON.parse(
  readFileSync(join(process.env.BERTH_TEST_CHECKOUT, 'package.json'), 'utf8'),
);
const [owner, colleague, stranger] = [await makeKey(), await makeKey(), await makeKey()];
const backup = join(scratchDir(), 'backup.tar');
const repositoryTar = join(scratchDir(), 'repository');
let vps;
let repo;
let recoveryLines;
let prebuiltSqlite;
beforeAll(() => Promise.all([buildStacks(), importStandIn('postgres:17')]), INSTALL_MS);
afterAll(() => vps?.powerOff());

const berth = (command, { key = owner, user = 'berth', ...options }: any = {}) =>
  vps.startSsh(user, key, command, options).done;
const page = async (host, path = '/') => (await fetchFrom(80, host, path, { host: vps.address })).body;
const daemonPid = () => vps.ok('systemctl show --value --property MainPID berth');

async function push(url, port, text) {
  repo.berth = { sshArgs: () => vps.sshArgs(owner, port) };
  await repo.commit(site(text, 'USER 1234'));
  const result = await repo.git('push', url, 'master');
  await succeed(result);
  return result.output;
}

test('what is in the way is named, and nothing is changed', { timeout: INSTALL_MS }, async () => {
  vps = await Machine.start(process.env.BERTH_TEST_SERVER ?? 'debian-12', '198.51.100', owner);
  expect(await vps.ok('command -v docker nginx node git g++ || echo bare')).toBe('bare');
  await vps.ok('systemd-run --unit squatter /srv/busybox/bin/busybox httpd -f -p 80');
  const refused = await vps.install(owner, '--domain apps.test');
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringContaining(
      'Port 80 is in use by busybox. Stop it with "systemctl disable --now squatter.service"',
    ),
  ]);
  await vps.ok('systemctl stop squatter');

  await vps.ok('mkdir /var/lib/containerd && mount -t tmpfs -o size=50m tmpfs /var/lib/containerd');
  expect((await vps.install(owner)).stderr).toContain('/var/lib/containerd has 50 MB free');
  await vps.ok('umount /var/lib/containerd');

  vps.write('/tmp.key', readFileSync(owner.path));
  for (const [options, phrase] of [
    ['--admin-key /tmp.key', 'is a private key'],
    ['--domain https://apps.test/', 'is not a domain'],
    ['--http-port 99999', 'is not a port'],
    ['--domian apps.test', 'There is no option'],
  ])
    expect(await vps.install(owner, options)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(phrase),
    });
  expect([vps.has('/opt/berth'), vps.has('/etc/berth'), vps.has('/usr/bin/git')]).toEqual([
    false,
    false,
    false,
  ]);
});

test('a Node that does not match its checksum is not installed', { timeout: INSTALL_MS }, async () => {
  await vps.ok(
    'mkdir /forged && cp -r /srv/node/latest* /forged && for each in /forged/*/*.gz; do echo >> $each; done',
  );
  const { code, stderr } = await vps.install(owner, '--domain apps.test', '/forged');
  expect([code, stderr]).toEqual([1, expect.stringContaining('does not match its checksum')]);
  expect(await vps.ok('find /opt/berth -name node -type f')).toBe('');
});

test('one command leaves a server that is ready for a push', { timeout: INSTALL_MS }, async () => {
  const printed = await succeed(vps.install(owner, '--domain apps.test --dokku-user'));
  expect(printed).toMatch(/ apps\.test +A +198\.51\.100\.2\n +\*\.apps\.test +A +198\.51\.100\.2\n/);
  expect(printed).toContain('git remote add deploy berth@apps.test:hello\n    git push deploy HEAD\n');
  expect(printed).toMatch(/Compiling SQLite[\s\S]*sudo berth selftest.*$/);
  prebuiltSqlite = await vps.packSqlite();
  expect(await vps.ok(`ps -o uid= -p ${await daemonPid()}`)).toBe(await vps.ok('id -u berth'));
  expect(await vps.ok(`grep NoNewPrivs /proc/${await daemonPid()}/status`)).toMatch(/1$/);
  expect(await vps.ok('journalctl --unit berth --output cat')).toMatch(/"proxy":"nginx".*Berth is ready/);
  await vps.loadImages('busybox');
});

test("the server has the npm package's files, and knows their commit", async () => {
  const filesIn = (root) =>
    readdirSync(root, { recursive: true })
      .filter((path) => !/^node(?:$|_modules\/)/.test(path))
      .sort();
  const release = join(vps.root, await vps.ok('readlink /opt/berth/current'));
  expect(filesIn(release)).toEqual(filesIn(process.env.BERTH_TEST_INSTALLED));
  const commit = await succeed(
    run('git', ['-C', process.env.BERTH_TEST_CHECKOUT, 'rev-parse', '--short=7', 'HEAD']),
  );
  expect(await vps.ok('berth version')).toBe(`berth version ${VERSION}\ncommit ${commit}`);
});

test('a push goes live through port 22 and through 2222, and a domain can be added', async () => {
  repo = new Repo({ sshArgs: () => [] }, 'hello');
  await repo.ok('init', '-q', '-b', 'master');
  expect(await push(`berth@${vps.address}:hello`, 22, 'by 22')).toContain('http://hello.apps.test');
  expect(await page('hello.apps.test')).toBe('by 22');
  await push(`ssh://berth@${vps.address}:2222/hello`, 2222, 'by 2222');
  expect(await page('hello.apps.test')).toBe('by 2222');
  await succeed(berth('domains:add hello www.shop.test', { user: 'dokku' }));
  expect(await page('www.shop.test')).toBe('by 2222');
});

test.each([
  {
    app: 'by-detection',
    images: ['node:24-slim'],
    says: 'Building with Node 24',
    files: {
      'package.json': '{ "scripts": { "start": "node main.js" } }',
      'main.js': `require('http').createServer((_, response) => response.end('built')).listen(process.env.PORT)`,
    },
  },
  {
    app: 'by-uberjar',
    images: ['eclipse-temurin:21-jre'],
    says: 'Java 21',
    files: { 'app-standalone.jar': serverJar('built') },
  },
  {
    app: 'by-herokuish',
    images: ['gliderlabs/herokuish:latest-24'],
    builder: 'herokuish',
    says: 'gliderlabs/herokuish',
    files: { 'pages.txt': 'built' },
  },
  {
    app: 'by-pack',
    images: ['heroku/builder:24', 'heroku/heroku:24'],
    builder: 'pack',
    says: 'heroku/builder',
    files: { 'pages.txt': 'built' },
  },
])(
  '$app is built and served, from a branch called main',
  { timeout: INSTALL_MS },
  async ({ app, images, builder, says, files }) => {
    await vps.loadImages(...images);
    await succeed(berth(`apps:create ${app}`));
    if (builder) await succeed(berth(`builder:set ${app} selected ${builder}`));
    const own = new Repo({ sshArgs: () => vps.sshArgs(owner) }, app);
    await own.ok('init', '-q', '-b', 'main');
    await own.ok('remote', 'add', 'deploy', `berth@${vps.address}:${app}`);
    expect(await own.pushed(files)).toContain(says);
    expect((await page(`${app}.apps.test`)).trim()).toBe('built');
    await succeed(berth(`apps:destroy --force ${app}`));
    await vps.ok(`docker rmi ${images.join(' ')}`);
  },
);

/** As the installer's last line says to. */
async function expectSelftestPasses() {
  await vps.loadImages('postgres:17');
  const state = () =>
    vps.ok(
      'berth apps:list; berth ssh-keys:list; docker ps --all --quiet; cd /var/lib/berth; find . -name "*selftest*"',
    );
  const before = await state();
  const printed = await succeed(vps.startSsh('owner', owner, 'sudo berth selftest').done);
  expect(printed).toMatch(/to port 2222[\s\S]*through nginx[\s\S]*to port 22,/);
  // Only an app's request logs are removed a little after the app.
  const withoutRequestLogs = (text) => text.replace(/\n\.\/request-logs\/.*/g, '');
  expect(withoutRequestLogs(await state())).toBe(before);
  await eventually(async () => expect(await state()).toBe(before), 100_000);
}

test(
  'selftest passes inside the sandbox, through both SSH ports',
  { timeout: INSTALL_MS },
  expectSelftestPasses,
);

test('selftest says what to type when sshd takes no logins from the server itself', {
  timeout: INSTALL_MS,
}, async () => {
  const rule = 'INPUT -i lo -p tcp --dport 22 -j REJECT';
  await vps.ok(`iptables -A ${rule}`);
  expect(await berth('selftest')).toMatchObject({ code: 1, stdout: expect.stringContaining('--no-sshd') });
  expect(await succeed(berth('selftest --no-sshd'))).toContain('Push a change to port 2222');
  await vps.ok(`iptables -D ${rule}`);
});

test('port 22 has the same commands, terminals and limits, and no shell', async () => {
  const quantumSafe = ['-o', 'KexAlgorithms=sntrup761x25519-sha512@openssh.com'];
  expect(await succeed(berth('apps:list', { flags: quantumSafe }))).toContain('hello');
  expect(await succeed(berth('run hello tty', { flags: ['-tt'], keepStdin: true }))).toContain('/dev/pts/');
  expect(await berth("run hello sh -c 'cat; exit 7'", { input: 'piped' })).toMatchObject({
    code: 7,
    stdout: 'piped',
  });

  await succeed(berth('apps:create other'));
  await succeed(berth('ssh-keys:add colleague --apps other', { input: colleague.text }));
  expect((await berth('config:show other', { key: colleague })).code).toBe(0);
  for (const command of ['backup:create', 'sshd:keys x', 'id; id'])
    expect([command, (await berth(command, { key: colleague })).code]).toEqual([command, 1]);
  expect((await berth('config:show hello', { key: colleague })).code).toBe(20);
  expect((await berth('setup:link')).code).toBe(1);
  expect((await berth('apps:list', { key: stranger })).code).toBe(255);
  expect((await berth('', { flags: ['-W', '127.0.0.1:2222'] })).code).toBe(255);
  expect((await berth('sftp', { flags: ['-s'] })).code).toBe(1);
  await succeed(berth('ssh-keys:remove colleague'));
  expect((await berth('apps:list', { key: colleague })).code).toBe(255);
});

test('a client of port 22 that leaves cancels its command', async () => {
  const client = vps.startSsh('berth', owner, "run hello sh -c 'echo began; sleep 600'", { keepStdin: true });
  await client.until('began');
  client.signal('SIGKILL');
  await eventually(async () => expect(await vps.ok('docker ps --quiet | wc -l')).toBe('1'));
});

test('an app gets directories and devices that the sandbox keeps from the daemon', async () => {
  await vps.ok('mknod /dev/ttyUSB7 c 1 5 && mkdir /var/tmp/cache && echo cached > /var/tmp/cache/note');
  await succeed(berth('docker-options:add hello run --device /dev/ttyUSB7'));
  for (const mount of ['/var/tmp/cache:/cache:ro', '/opt/made:/made'])
    await succeed(berth(`storage:mount hello ${mount}`));
  await succeed(berth("run hello sh -c 'test -c /dev/ttyUSB7 && cp /cache/note /made'"));
  expect(await vps.ok('cat /opt/made/note')).toBe('cached');
  for (const target of ['/cache', '/made']) await succeed(berth(`storage:unmount hello ${target}`));
  await succeed(berth('docker-options:clear hello'));
});

test('after a crash and after a reboot the app serves, with its storage', {
  timeout: INSTALL_MS,
}, async () => {
  await succeed(berth('storage:mount hello uploads:/www/uploads'));
  await succeed(berth('ps:restart hello'));
  await succeed(berth("run hello sh -c 'umask 077; echo kept > /www/uploads/note'"));
  await vps.ok(`kill -9 ${await daemonPid()}`);
  expect(await page('www.shop.test')).toBe('by 2222');
  await succeed(berth('apps:list'));

  await vps.reboot();
  await eventually(async () => expect(await page('www.shop.test', '/uploads/note')).toBe('kept\n'));
});

test('running it again changes nothing, and an upgrade fails no request', {
  timeout: INSTALL_MS,
}, async () => {
  const before = await daemonPid();
  expect(await succeed(vps.install(owner))).toMatch(/Berth is up to date[\s\S]*\*\.apps\.test/);
  expect(await daemonPid()).toBe(before);

  await vps.ok(`cd /home/owner/berth && sed -i '0,/"version": ".*"/s//"version": "9.9.9"/' package.json`);
  await vps.ok("sed -i 's/keepalive_timeout 75s/keepalive_timeout 76s/' /home/owner/berth/nginx/nginx.conf");
  const stop = steadyLoad(80, 'www.shop.test', 4, INSTALL_MS, {
    host: vps.address,
    method: 'GET',
    body: undefined,
  });
  const upgrade = await vps.install(owner);
  const version = await berth('version');
  const { requests, failures } = await stop();
  await succeed(upgrade);
  expect([version.stdout, requests > 0, failures]).toEqual([expect.stringContaining('9.9.9'), true, []]);
});

test("newer systems' tools work, and a firewall or a moved data directory is named", {
  timeout: INSTALL_MS,
}, async () => {
  // As OpenSSH 10.4 prints its settings, and as Ubuntu 26.04's install treats standard input.
  vps.write('/usr/local/sbin/sshd', '#!/bin/bash\nset -o pipefail\n/usr/sbin/sshd "$@" | sed "s/^./\\U&/"\n');
  vps.write(
    '/usr/local/sbin/install',
    '#!/bin/bash\n[[ $* != */dev/stdin* ]] && exec /usr/bin/install "$@"\n',
  );
  const rule = 'INPUT ! -i lo -p tcp --dport 443 -j REJECT';
  await vps.ok(`chmod +x /usr/local/sbin/sshd /usr/local/sbin/install && iptables -A ${rule}`);
  const { code, stdout, stderr } = await vps.install(owner);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/firewall closes port 443.*\n.*--dports 443 -j ACCEPT[\s\S]*berth@apps.test:hello/);
  await vps.ok(`rm /usr/local/sbin/sshd /usr/local/sbin/install && iptables -D ${rule}`);
  await succeed(berth('apps:list'));

  await vps.ok('echo BERTH_DATA_DIR=/mnt/berth >> /etc/berth/berth.env');
  expect(await vps.install(owner)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('puts the data in /mnt/berth'),
  });
  await vps.ok("sed -i '$d' /etc/berth/berth.env");
});

/** Gives the checkout a migration, and a daemon that dies once it has run that. Resolves to what undoes this. */
async function breakNextVersion() {
  const inCheckout = (line) => vps.ok(`cd /home/owner/berth && ${line}`);
  await inCheckout(`sed -i '$i "DROP TABLE domains",' src/store/migrations.ts`);
  await inCheckout(
    `sed -i "/= openStore(dir);/a if (process.pid) throw new Error('a bad build');" src/daemon.ts`,
  );
  return () => inCheckout('git -c safe.directory=$PWD checkout src');
}

test('a version that migrates the data and does not start gives way to the one before', {
  timeout: INSTALL_MS,
}, async () => {
  // The version before is one that started although its installer was killed.
  await vps.ok("sed -i 's/9\\.9\\.9/9.9.10/' /home/owner/berth/package.json");
  vps.write(
    '/usr/local/sbin/systemctl',
    '#!/bin/sh\n[ "$*" = "restart berth" ] || exec /usr/bin/systemctl "$@"\nrm "$0"\n/usr/bin/systemctl "$@"\nkill -9 $PPID\n',
  );
  await vps.ok('chmod +x /usr/local/sbin/systemctl');
  expect((await vps.install(owner)).code).not.toBe(0);
  expect(vps.has('/opt/berth/format-before')).toBe(false);

  const mend = await breakNextVersion();
  const format = (file) =>
    vps.ok(`cd /var/lib/berth && runuser -u berth -- sqlite3 ${file} 'PRAGMA user_version'`);
  const before = Number(await format('berth.db'));
  const expectOldVersion = async (result, value) => {
    expect([result.code, result.stderr]).toEqual([
      1,
      expect.stringMatching(/back in place[\s\S]*a bad build[\s\S]*are running again/),
    ]);
    expect(await succeed(berth('version'))).toContain('9.9.10');
    expect(await succeed(berth('config:get hello LAST'))).toBe(value);
    expect(await succeed(berth('domains:report hello'))).toContain('www.shop.test');
    expect(Number(await format(/kept as (\S+),/.exec(result.stderr)[1]))).toBe(before + 1);
  };
  await succeed(berth('config:set --no-restart hello LAST=first'));
  await expectOldVersion(await vps.install(owner), 'first');

  // The installer is killed between the migration and its undoing, and is then run again.
  await succeed(berth('config:set --no-restart hello LAST=second'));
  vps.write('/usr/local/sbin/journalctl', '#!/bin/sh\nrm "$0"\nkill -9 $PPID\n');
  await vps.ok('chmod +x /usr/local/sbin/journalctl');
  expect((await vps.install(owner)).code).not.toBe(0);
  expect(Number(await format('berth.db'))).toBe(before + 1);
  await expectOldVersion(await vps.install(owner), 'second');
  await mend();
});

test('an sshd that would not take the change is left alone', { timeout: INSTALL_MS }, async () => {
  await vps.ok('echo "NoSuchOption yes" >> /home/owner/berth/systemd/sshd.conf');
  const { code, stdout, stderr } = await vps.install(owner);
  expect([code, stderr]).toEqual([0, expect.stringContaining("sshd refused Berth's settings")]);
  await vps.ok("sshd -t && sed -i '$d' /home/owner/berth/systemd/sshd.conf");
  expect(stdout).toContain('git remote add deploy');
  expect(await succeed(vps.startSsh('owner', owner, 'whoami').done)).toBe('owner');
  await succeed(berth('apps:list'));
});

test("backups go over SFTP to a real sshd, with a file that Berth's user cannot read", async () => {
  const setUp = () => berth('backup:setup sftp:owner@127.0.0.1:backups');
  const [key] = /ssh-ed25519 \S+/.exec((await setUp()).stderr);
  await vps.ok(`echo ${key} >> /home/owner/.ssh/authorized_keys`);
  recoveryLines = (await succeed(setUp())).match(/^RESTIC_.*/gm).join('\n');
  await vps.ok(
    'cd /var/lib/berth/storage/uploads && install -d -o 1234 -m 700 own && sqlite3 own/app.db "CREATE TABLE notes (text)"',
  );
  await succeed(berth('backup:run'));
  await succeed(berth('backup:verify'));
  await vps.ok(`echo 127.0.0.1 ${key} > /var/lib/berth/restic/known_hosts`);
  expect((await berth('backup:list')).stderr).toContain('another host key');
  writeFileSync(repositoryTar, await vps.ok('tar -C /home/owner -c backups | base64'));
});

test('an uninstall keeps the data, unless told otherwise', { timeout: INSTALL_MS }, async () => {
  const remote = [...vps.sshArgs(owner), `berth@${vps.address}`];
  await succeed(run('sh', ['-c', 'to=$1; shift; ssh "$@" backup:create > "$to"', '-', backup, ...remote]));

  expect(await succeed(vps.install(owner, '--uninstall'))).toContain('Their data stays');
  await eventually(async () =>
    expect(await vps.ok('docker ps --all --quiet; pgrep -u berth; true')).toBe(''),
  );
  expect([vps.has('/opt/berth'), vps.has('/var/lib/berth/berth.db')]).toEqual([false, true]);
  await succeed(vps.install(owner));
  await eventually(async () => expect(await page('www.shop.test', '/uploads/note')).toBe('kept\n'));

  const purged = await succeed(vps.install(owner, '--uninstall --purge'));
  await vps.ok(`${/docker builder prune.*/.exec(purged)[0]} --force`);
  expect(
    await vps.ok(
      "getent passwd berth dokku; find /etc /var/lib /opt -iname '*berth*'; docker images | grep berth; true",
    ),
  ).toBe('');
});

test("a second machine, with Rust's coreutils and sudo, no domain and no key, gets every app from the backup", {
  timeout: INSTALL_MS,
}, async () => {
  const { knownHosts } = vps;
  await vps.powerOff();
  vps = await Machine.start('debian-13-rust', '198.51.100', owner);
  expect(await vps.ok('df --version; sudo --version')).toMatch(/uutils[\s\S]*sudo-rs/);
  vps.write(...prebuiltSqlite);
  // The owner logs in by another file, so the installer finds no key.
  await vps.ok(`mv /home/owner/.ssh/authorized_keys /home/owner/.ssh/authorized_keys2`);
  const printed = await succeed(vps.install(owner));
  expect(printed).toMatch(/http:\/\/<app>.198-51-100-2.sslip.io[\s\S]*shares one quota/);
  expect(printed).not.toContain('Compiling SQLite');
  const [, token] = /http:\/\/198\.51\.100\.2\/berth-setup#(\S+)/.exec(printed);
  const body = String(new URLSearchParams({ token, key: colleague.text }));
  const done = await fetchFrom(80, vps.address, '/berth-setup', { host: vps.address, method: 'POST', body });
  expect(done.body).toContain('git remote add deploy berth@198-51-100-2.sslip.io:hello');

  vps.write('/repository.txt', readFileSync(repositoryTar));
  await vps.ok('base64 --decode /repository.txt | tar -x -C /mnt');
  vps.write('/recovery', 'RESTIC_PASSWORD=wrong');
  const restore = () => vps.install(owner, '--restore /mnt/backups < /recovery');
  expect(await restore()).toMatchObject({ code: 1, stderr: expect.stringContaining('not the password') });
  vps.write('/recovery', recoveryLines);
  expect(await succeed(restore())).toContain('The apps are back');
  expect(await vps.ok('sqlite3 /var/lib/berth/storage/uploads/own/app.db .tables')).toBe('notes');
  await succeed(
    berth('backup:restore --app hello --as twin', { key: colleague, input: readFileSync(backup) }),
  );
  expect(await page('twin.198-51-100-2.sslip.io', '/uploads/note')).toBe('kept\n');
  expect(await page('www.shop.test', '/uploads/note')).toBe('kept\n');
  expect(await page('hello.198-51-100-2.sslip.io')).toBe('by 2222');
  await succeed(berth("run hello sh -c 'echo more >> /www/uploads/note'"));

  // With the old server's host key known, and the old server's key to log in.
  const ownKnownHosts = vps.knownHosts;
  vps.knownHosts = knownHosts;
  await vps.loadImages('busybox');
  await push(`ssh://berth@${vps.address}:2222/hello`, 2222, 'moved');
  vps.knownHosts = ownKnownHosts;
  expect([await page('www.shop.test'), await page('www.shop.test', '/uploads/note')]).toEqual([
    'moved',
    'kept\nmore\n',
  ]);
});

test("selftest passes with Rust's coreutils", { timeout: INSTALL_MS }, expectSelftestPasses);
