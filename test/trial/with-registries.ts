// Runs a command in a network of its own, from which only the hosts in BERTH_TRIAL_REGISTRIES can be reached.
// The inner process opens a listener for each host and hands it to the outer one, which has the machine's network.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

// From the range that is set aside for tests.
const addressAt = (index) => `198.19.0.${index + 1}`;
const NAME_SERVER = addressAt(200);

async function exitCodeOf(child) {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => child.kill(signal));
  return (await once(child, 'exit'))[0] ?? 1;
}

function outside(command) {
  const again = [process.execPath, ...process.execArgv, import.meta.filename, '--inside', ...command];
  const child = spawn('scripts/lib/isolated', again, { stdio: ['inherit', 'inherit', 'inherit', 'ipc'] });
  child.on('message', (registry: any, listener: any) =>
    listener.on('connection', (client) => pipeline(client, connect(registry), client, () => {})),
  );
  return exitCodeOf(child);
}

async function inside([file, ...args]) {
  const own = (address) => execFileSync('ip', ['address', 'add', address, 'dev', 'lo']);
  const records = [];
  for (const [index, name] of process.env.BERTH_TRIAL_REGISTRIES.trim().split(/\s+/).entries()) {
    const [host, port = '443'] = name.split(':');
    own(addressAt(index));
    const listener = createServer().listen(Number(port), addressAt(index));
    await once(listener, 'listening');
    await new Promise((sent) => process.send({ host, port: Number(port) }, listener, sent));
    listener.close();
    records.push(`--host-record=${host},${addressAt(index)}`);
  }
  own(NAME_SERVER);
  const directory = mkdtempSync('/tmp/berth-names.');
  writeFileSync(`${directory}/resolv.conf`, `nameserver ${NAME_SERVER}\n`);
  execFileSync('mount', ['--bind', `${directory}/resolv.conf`, '/etc/resolv.conf']);
  const options = ['--no-daemon', '--no-resolv', '--no-hosts', '--local=/#/', '--bind-interfaces'];
  const names = spawn('dnsmasq', [...options, `--listen-address=${NAME_SERVER}`, ...records], {
    stdio: 'ignore',
    detached: true,
  });
  try {
    return await exitCodeOf(spawn(file, args, { stdio: 'inherit' }));
  } finally {
    names.kill();
    rmSync(directory, { recursive: true });
  }
}

const args = process.argv.slice(2);
process.exit(await (args[0] === '--inside' ? inside(args.slice(1)) : outside(args)));
