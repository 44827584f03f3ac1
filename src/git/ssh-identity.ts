import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { replaceFile } from '../host/durable.ts';
import { runProgram } from '../host/programs.ts';
import { withScratch } from '../host/scratch.ts';
import { BerthError } from '../lib/errors.ts';

const SCAN_SECONDS = 10;

/** What Berth shows to other git servers over SSH, and which of them it trusts. */
export class SshIdentity {
  constructor(private readonly dir: DataDir) {}

  publicKey(): string | undefined {
    return existsSync(this.dir.deployKey)
      ? readFileSync(`${this.dir.deployKey}.pub`, 'utf8').trim()
      : undefined;
  }

  /** A key that is there already stays, since other servers may know it. */
  generateKey(): Promise<void> {
    return withScratch(this.dir, async (scratch) => {
      const draft = join(scratch, 'key');
      const made = await runProgram('ssh-keygen', [
        '-q',
        '-t',
        'ed25519',
        '-N',
        '',
        '-C',
        'berth',
        '-f',
        draft,
      ]);
      if (made.exitCode !== 0) throw new Error(`ssh-keygen failed: ${made.stderr}`);
      if (existsSync(this.dir.deployKey)) return;
      for (const suffix of ['.pub', ''])
        replaceFile(this.dir.deployKey + suffix, readFileSync(draft + suffix, 'utf8'), 0o600);
    });
  }

  /** Trusts the keys that `host` or `host:port` has now, in place of any it had. Returns their fingerprints. */
  async allowHost(address: string, signal: AbortSignal): Promise<string[]> {
    const [host = '', port = '22'] = address.split(':');
    const scan = await runProgram('ssh-keyscan', ['-T', String(SCAN_SECONDS), '-p', port, host], { signal });
    const name = port === '22' ? host : `[${host}]:${port}`;
    const isOwn = (line: string): boolean => line.startsWith(`${name} `);
    const keys = scan.stdout.split('\n').filter(isOwn);
    if (keys.length === 0) {
      throw new BerthError(`No SSH server answered at ${host} on port ${port}.`, {
        advice: 'Check the name. For another port, write host:port.',
      });
    }
    const { knownHosts } = this.dir;
    const others = (existsSync(knownHosts) ? readFileSync(knownHosts, 'utf8') : '').split('\n');
    replaceFile(knownHosts, `${[...others.filter((line) => line && !isOwn(line)), ...keys].join('\n')}\n`);
    const listing = await runProgram('ssh-keygen', ['-l', '-f', '-'], { input: `${keys.join('\n')}\n` });
    return listing.stdout.trimEnd().split('\n');
  }
}
