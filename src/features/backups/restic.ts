import { accessSync, constants, realpathSync } from 'node:fs';
import { appendFile, mkdir } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import type { Uses } from '../../commands/command.ts';
import { SshIdentity } from '../../git/ssh-identity.ts';
import { runProgram } from '../../host/programs.ts';
import { onAbort } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Mount } from '../../model/mounts.ts';
import { DAEMON, type Job } from '../../model/output.ts';
import type { Destination } from './destination.ts';
import { explain, type ResticError } from './restic-errors.ts';

/** The first that compresses, and so the first that reads what a newer one writes. */
const OLDEST_MINOR_VERSION = 14;
const COMPLAINTS_KEPT = 8000;
const SILENTLY = 'exec "$@" >/dev/null';
// restic exits as soon as ssh does, at times before it has passed on ssh's reason. Its -o takes no double quotes.
const LINGERING = "sh -c 'set -f; $@ || sleep 1' sh";
const SSH_OPTIONS = [
  'BatchMode=yes',
  'IdentitiesOnly=yes',
  'IdentityFile=/own/ssh_key',
  'UserKnownHostsFile=/own/known_hosts',
  'StrictHostKeyChecking=accept-new',
  'LogLevel=ERROR',
  'ConnectTimeout=15',
  'ServerAliveInterval=30',
];
// Standard input stays open for as long as the daemon lives.
const UNTIL_INPUT_ENDS = `"$@" </dev/null &
(read -r _; exit 1) <&0 >/dev/null 2>&1 &
wait -n; code=$?; kill -KILL $(jobs -p) 2>/dev/null; exit $code`;

type Needs = Uses<'dir' | 'runtime'>;

export interface ResticCall {
  args: string[];
  /** Its working directory, which it sees as /work. */
  directory?: string;
  isWritable?: boolean;
  mounts?: Mount[];
  input?(): AsyncIterable<Buffer>;
  alsoFine?: number;
  /** Gets each line of its standard error. */
  onComplaint?(line: string): void;
  /** Its output is read and checked, but not sent to the daemon. */
  isSilent?: boolean;
  /** A container outlives a daemon that is killed. With this, restic does not. */
  endsWithDaemon?: boolean;
}

/**
 * Runs restic on one repository. It runs as root in a container, since storage has files that Berth's user cannot read.
 * Secrets go in its environment, which only root can see.
 */
export class Restic {
  /** Known once it has run. */
  canWriteHoles = false;
  private binary: string | undefined;

  constructor(
    private readonly parts: Needs,
    readonly destination: Destination,
  ) {}

  /** The key that logs in over SFTP. It is not the deploy key, which git's hosts are told of. */
  get identity(): SshIdentity {
    const { dir } = this.parts;
    return new SshIdentity({ ...dir, deployKey: join(dir.restic, 'ssh_key') });
  }

  run(call: ResticCall, job: Job): Promise<string> {
    return text(this.stream(call, job));
  }

  async *stream(call: ResticCall, job: Job): AsyncGenerator<Buffer> {
    try {
      yield* this.attempt(call, job);
    } catch (error) {
      if ((error as ResticError).reason !== 'locked') throw error;
      // This removes only the locks of programs that have ended, such as one that a kill or a power cut left.
      await text(this.attempt({ args: ['unlock'] }, job));
      yield* this.attempt(call, job);
    }
  }

  private async *attempt(call: ResticCall, job: Job): AsyncGenerator<Buffer> {
    const { dir, runtime } = this.parts;
    const { location, secrets } = this.destination;
    const { args, directory = dir.restic, isWritable = false, mounts = [], input, alsoFine = 0 } = call;
    this.binary ??= await this.prepare();
    const stop = new AbortController();
    const release = onAbort(job.signal, () => stop.abort(job.signal.reason));
    const complaints = new Complaints(job, call, () => stop.abort());
    const argv = ['/restic', ...this.optionsForSsh(), ...args];
    const script = call.endsWithDaemon ? UNTIL_INPUT_ENDS : call.isSilent && SILENTLY;
    const lifeline = new PassThrough();
    const own: Mount[] = [
      { source: this.binary, target: '/restic', readOnly: true },
      { source: dir.restic, target: '/own', readOnly: false },
      ...['/etc/passwd', '/etc/ssl/certs'].map((path) => ({ source: path, target: path, readOnly: true })),
      ...(location.kind === 'directory'
        ? [{ source: location.url, target: '/repository', readOnly: false }]
        : []),
    ];
    const env = {
      ...secrets,
      RESTIC_REPOSITORY: location.kind === 'directory' ? '/repository' : location.url,
      RESTIC_CACHE_DIR: '/own/cache',
      TMPDIR: '/own/tmp',
      RESTIC_PROGRESS_FPS: '0.1',
    };
    try {
      yield* runtime.tools.stream(
        {
          argv: script ? ['bash', '-c', script, 'restic', ...argv] : argv,
          directory,
          isWritable,
          mounts: [...own, ...mounts],
          env,
          alsoFine,
          isOnHost: true,
          ...(input && { input: input() }),
          ...(call.endsWithDaemon && { input: lifeline }),
          onComplaint: (data) => complaints.take(data),
        },
        stop.signal,
      );
    } catch (error) {
      job.signal.throwIfAborted();
      throw explain(complaints.text, error, this.destination, { dir, publicKey: this.identity.publicKey() });
    } finally {
      lifeline.end();
      release();
    }
  }

  private optionsForSsh(): string[] {
    const { location } = this.destination;
    if (location.kind !== 'sftp') return [];
    const settings = SSH_OPTIONS.map((option) => `-o ${option}`);
    return [
      '-o',
      `sftp.command=${LINGERING} ssh -F /dev/null ${settings.join(' ')} -p ${location.port} -l ${location.user} ${location.host} -s sftp`,
    ];
  }

  /** Resolves to restic's path. */
  private async prepare(): Promise<string> {
    const { dir } = this.parts;
    const path = (process.env.PATH ?? '')
      .split(delimiter)
      .map((each) => join(each, 'restic'))
      .find(isProgram);
    const [, major, minor] =
      (path && /^restic (\d+)\.(\d+)/.exec((await runProgram(path, ['version'])).stdout)) || [];
    if (!path || !(Number(major) > 0 || Number(minor) >= OLDEST_MINOR_VERSION))
      throw new BerthError(
        `Backups need restic 0.${OLDEST_MINOR_VERSION} or newer, and the server has ${path ? 'an older one' : 'none'}.`,
        {
          advice: 'Run scripts/install again, or install restic on the server.',
        },
      );
    this.canWriteHoles = Number(major) > 0 || Number(minor) > OLDEST_MINOR_VERSION;
    await mkdir(join(dir.restic, 'tmp'), { recursive: true, mode: 0o700 });
    await appendFile(join(dir.restic, 'known_hosts'), '');
    if (this.destination.location.kind === 'sftp' && !this.identity.publicKey())
      await this.identity.generateKey();
    return realpathSync(path);
  }
}

/** restic's standard error. A newer restic repeats a refused request for 15 minutes, which is too long to wait. */
class Complaints {
  text = '';
  private rest = '';
  private readonly failingSince = new Map<string, number>();

  constructor(
    private readonly job: Job,
    private readonly call: ResticCall,
    private readonly giveUp: () => void,
  ) {}

  take(data: Buffer): void {
    const { unattendedRetryMs, retryMs } = LIMITS.backups;
    this.text = (this.text + data).slice(-COMPLAINTS_KEPT);
    const lines = (this.rest + data).split('\n');
    this.rest = lines.pop() ?? '';
    for (const line of lines) {
      this.call.onComplaint?.(line);
      const [, request, seconds] = /^(.+) returned error, retrying after (?:([\d.]+)s:)?/.exec(line) ?? [];
      if (!request) continue;
      const since = this.failingSince.get(request) ?? performance.now();
      this.failingSince.set(request, since);
      const untilNextTry = performance.now() - since + Number(seconds ?? 0) * 1000;
      if (untilNextTry > (this.job.by.name === DAEMON ? unattendedRetryMs : retryMs)) this.giveUp();
    }
  }
}

function isProgram(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
