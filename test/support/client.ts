import { join } from 'node:path';
import { scratchDir } from './berth.ts';
import { run, succeed } from './processes.ts';

/** Installs the light client from that server as docs/client.md says, with no registry. Resolves to the directory of `berth`. */
export async function installClient(berth) {
  const cwd = scratchDir();
  const line = 'ssh "$@" client:pack > berth.tgz && npm install --global --offline ./berth.tgz';
  const env = { npm_config_prefix: cwd, npm_config_cache: scratchDir() };
  await succeed(run('sh', ['-c', line, '-', ...berth.sshArgs(), 'berth@127.0.0.1'], { cwd, env }));
  return join(cwd, 'bin');
}
