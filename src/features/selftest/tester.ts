import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { isIPv6 } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import type { Caller, Uses } from '../../commands/command.ts';
import type { Dispatch } from '../../commands/dispatcher.ts';
import { GIT_ENV } from '../../git/git.ts';
import { type RunOptions, runProgram } from '../../host/programs.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import { type Job, Output, type Write } from '../../model/output.ts';
import type { Principal } from '../../model/principal.ts';
import { fetchPage } from '../../supervisor/probes.ts';
import { BUILD_DIR, type Throwaway } from './throwaways.ts';

export type TesterNeeds = Uses<'bind' | 'proxy'>;

// git runs this line in the checkout, through a shell. Relative paths keep the data directory's name out of it.
const SSH = [
  'ssh -F /dev/null -i ../key',
  '-o IdentitiesOnly=yes -o BatchMode=yes -o ConnectTimeout=15 -o LogLevel=ERROR',
  '-o StrictHostKeyChecking=accept-new -o UserKnownHostsFile=../known_hosts -o GlobalKnownHostsFile=/dev/null',
].join(' ');
const COMMITTER = ['-c', 'user.name=Selftest', '-c', 'user.email=selftest@localhost'];

/** Does to a throwaway app what its owner would, for one step, and keeps all that this prints. */
export class Tester {
  transcript = '';
  readonly job: Job;
  private readonly checkout: string;

  constructor(
    private readonly parts: TesterNeeds,
    readonly throwaway: Throwaway,
    private readonly owner: { dispatch: Dispatch; caller: Caller; by: Principal },
    signal: AbortSignal,
  ) {
    const write: Write = async (_stream, data) => this.note(data);
    this.job = { by: owner.by, purpose: 'a selftest', out: new Output(write, 'berth'), signal };
    this.checkout = join(throwaway.directory, 'checkout');
  }

  /** Runs one of Berth's commands, and resolves to its standard output. */
  async command(words: readonly string[], input = ''): Promise<string> {
    const { signal } = this.job;
    let stdout = '';
    this.note(`$ berth ${words.join(' ')}\n`);
    const exitCode = await this.owner.dispatch(words, {
      caller: this.owner.caller,
      program: 'berth',
      stdin: Readable.from([Buffer.from(input)], { objectMode: false }),
      interactive: false,
      signal,
      write: async (stream, data) => {
        this.note(data);
        if (stream === 'stdout') stdout += Buffer.from(data).toString();
      },
    });
    signal.throwIfAborted();
    if (exitCode !== 0) throw new BerthError(`${words[0]} exited with ${exitCode}.`);
    return stdout.trim();
  }

  /** Resolves to the public half. */
  async makeKey(): Promise<string> {
    const cwd = this.throwaway.directory;
    await this.program('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', 'selftest', '-f', 'key'], {
      cwd,
    });
    return readFile(join(cwd, 'key.pub'), 'utf8');
  }

  /** Commits the files, and pushes them to that SSH port of this server. */
  async push(files: Record<string, string>, port: number): Promise<void> {
    const git = (...args: string[]): Promise<void> =>
      this.program('git', args, { cwd: this.checkout, env: { ...GIT_ENV, GIT_SSH_COMMAND: SSH } });
    await mkdir(join(this.checkout, BUILD_DIR), { recursive: true });
    for (const [name, text] of Object.entries(files))
      await writeFile(join(this.checkout, BUILD_DIR, name), text);
    await git('-c', 'init.defaultBranch=master', 'init', '--quiet');
    await git('add', '--all');
    await git(...COMMITTER, 'commit', '--quiet', '--message=Selftest');
    const address = this.ownAddress();
    const host = isIPv6(address) ? `[${address}]` : address;
    await git('push', `ssh://berth@${host}:${port}/${this.throwaway.app}`, 'master');
  }

  /** Fetches a path through the proxy, and throws unless the answer is one of the texts. */
  async visit(path: string, ...expected: string[]): Promise<void> {
    const late = (): Error => new Error('no answer in time');
    const request = {
      address: this.ownAddress(),
      port: this.parts.proxy.httpPort,
      host: this.throwaway.hostname,
      path,
      https: false,
      headers: [],
    };
    const { status, body } = await withDeadline(
      { ms: LIMITS.healthMs, late, signal: this.job.signal },
      (signal) => fetchPage({ ...request, signal }),
    ).catch((error) => {
      this.job.signal.throwIfAborted();
      throw new BerthError(`GET ${path} on port ${request.port} failed: ${messageOf(error)}.`);
    });
    if (status === 200 && expected.includes(body.trim())) return;
    throw new BerthError(
      `GET ${path} on port ${request.port} answered ${status} with ${shown(body.trim())}, and not ${expected.map(shown).join(' or ')}.`,
    );
  }

  private async program(file: string, args: readonly string[], options: RunOptions): Promise<void> {
    this.note(`$ ${file} ${args.join(' ')}\n`);
    const { signal } = this.job;
    const { exitCode, stdout, stderr } = await runProgram(file, args, {
      ...options,
      signal,
      endsWithParent: true,
    });
    this.note(stdout + stderr);
    if (exitCode !== 0) throw new BerthError(`${file} exited with ${exitCode}.`);
  }

  private note(data: string | Uint8Array): void {
    this.transcript += Buffer.from(data).toString();
  }

  private ownAddress(): string {
    const { bind } = this.parts;
    return bind === undefined || bind === '0.0.0.0' || bind === '::' ? '127.0.0.1' : bind;
  }
}
