// Runs each `$` line of docs/tutorial.md, and looks for the lines below it in what that prints. install.test.ts has step 1.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { asLines, KEYS, startBucket } from '../../support/backups.ts';
import { Berth, scratchDir } from '../../support/berth.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { importStandIn, PROJECT } from '../../support/engine.ts';
import { MIRROR } from '../../support/mirror.ts';
import { startPebble } from '../../support/pebble.ts';
import { run, succeed } from '../../support/processes.ts';
import { startHook } from '../../support/receivers.ts';

function stepsOf(page) {
  const text = readFileSync(join(PROJECT, page), 'utf8');
  return [...text.matchAll(/^ {4}\$ (.*)\n((?: {4}(?!\$ ).*\n)*)/gm)].map(([, command, printed]) => ({
    command,
    lines: printed.split('\n').filter((line) => !/^\s*(?:\.\.\.)?$/.test(line)),
  }));
}

/** Times, sizes and ids differ from run to run. */
const evened = (line) =>
  line
    .replace(/(RESTIC_PASSWORD=|New data: |Disk: ).*/, '$1')
    .replace(/\d{4}-\d\d-\d\dT\S+Z|\d+ \w+ ago/g, '#')
    .replace(/\b[\da-f]{7,}\b|(?<![v\w]|far: )\d[\d.]*(?: ?(?:[KMG]i?B|bytes|ms|s)\b)?/g, '#')
    .replace(/\s+/g, ' ')
    .trim();

test('the tutorial works as it is written, and prints what it shows', { timeout: 600_000 }, async () => {
  const home = scratchDir();
  const [authority, bucket, phone] = [
    await makeAuthority(scratchDir()),
    await startBucket(),
    await startHook(),
  ];
  await importStandIn('postgres:17');
  const berth = await Berth.start(
    ['--domain', 'apps.example.com'],
    { sshPort: 22, httpPort: 80, httpsPort: 443, proxy: 'nginx' },
    { NODE_EXTRA_CA_CERTS: authority.rootPath },
  );
  const pebble = await startPebble({ base: 14_100, authority, httpPort: 80, lifeSeconds: 90 * 86_400 });
  onTestFinished(() =>
    berth.dispose().finally(() => Promise.all([pebble.stop(), phone.close(), bucket.close()])),
  );

  // Loopback stands in for DNS, Let's Encrypt, npm's registry, the bucket and the phone.
  await berth.ok(`letsencrypt:set --global server ${pebble.directory}`);
  await berth.ok(`config:set --global NPM_CONFIG_REGISTRY=${MIRROR}/example/`);
  const standIns = [
    ['s3:https://s3.example.com/my-bucket', bucket.url],
    ['https://ntfy.sh/your-secret-topic', `${phone.url}/topic --type ntfy`],
    ['https://ntfy.sh', phone.url],
  ];
  const here = (text) => standIns.reduce((each, [real, local]) => each.replaceAll(real, local), text);
  const ssh = await succeed(run('which', ['ssh']));
  mkdirSync(join(home, 'bin'));
  for (const [name, text] of Object.entries({
    'bin/ssh': `#!/bin/sh\nexec ${ssh} ${berth.sshArgs().join(' ')} -o HostName=127.0.0.1 "$@"\n`,
    '.curlrc': `silent\nshow-error\nconnect-to "::127.0.0.1:"\ncacert = ${home}/root.pem\n`,
    '.gitconfig': '[user]\nname = Test\nemail = test@localhost\n',
    'root.pem': pebble.root,
    'keys.txt': asLines(KEYS),
  }))
    writeFileSync(join(home, name), text, { mode: 0o755 });
  const env = {
    HOME: home,
    PATH: `${home}/bin:${process.env.PATH}`,
    npm_config_prefix: home,
    npm_config_offline: 'true',
  };
  let cwd = join(home, 'berth');
  cpSync(join(PROJECT, 'examples'), join(cwd, 'examples'), { recursive: true });

  const steps = stepsOf('docs/tutorial.md');
  expect(steps.length).toBeGreaterThan(20);
  for (const { command, lines } of steps) {
    if (command.startsWith('cd ')) cwd = join(cwd, command.slice(3));
    const output = await succeed(run('bash', ['-c', `{ ${here(command)}; } 2>&1`], { cwd, env }));
    const shown = [...lines, ...(stepsOf('README.md').find((each) => each.command === command)?.lines ?? [])];
    expect(output.split('\n').map(evened), `${command}\n${output}`).toEqual(
      expect.arrayContaining(shown.map(here).map(evened)),
    );
  }
  expect(phone.at('/topic')).toHaveLength(1);
});
