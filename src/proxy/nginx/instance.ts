import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { runProgram } from '../../host/programs.ts';
import { BerthError } from '../../lib/errors.ts';

const POLL_MS = 20;
const RELOAD_MS = 30_000;
const STATUS_MS = 2000;

/** Berth's own nginx, which outlives the daemon, and is found again by the files in its directory. */
export class Instance {
  private readonly config: string;

  constructor(private readonly dir: string) {
    this.config = join(dir, 'nginx.conf');
  }

  /** Undefined unless its master runs. A pid file may be from before a reboot. */
  pid(): number | undefined {
    const pid = this.recordedPid();
    const title = read(`/proc/${pid}/cmdline`);
    return title.startsWith('nginx: master') && title.includes(`-c ${this.config}`) ? pid : undefined;
  }

  /** That of the configuration which its newest workers have. */
  async generation(): Promise<string | undefined> {
    const request = get({
      socketPath: join(this.dir, 'status.sock'),
      agent: false,
      signal: AbortSignal.timeout(STATUS_MS),
    });
    return once(
      request.on('error', () => {}),
      'response',
    )
      .then(([response]) => text(response as IncomingMessage))
      .catch(() => undefined);
  }

  /** It takes the place of the present one only if nginx accepts it. */
  async install(program: string, config: string): Promise<void> {
    const candidate = join(this.dir, 'next.conf');
    writeFileSync(candidate, config, { mode: 0o600 });
    await this.run(
      program,
      ['-t', '-q', '-c', candidate],
      'nginx refused its new configuration, and keeps the one it has',
    );
    renameSync(candidate, this.config);
  }

  /** Why nginx would not take that configuration, if it would not. */
  async refusalOf(program: string, config: string): Promise<string | undefined> {
    const candidate = join(this.dir, 'trial.conf');
    writeFileSync(candidate, config, { mode: 0o600 });
    return this.complaintOf(program, ['-t', '-q', '-c', candidate]);
  }

  hasConfig(): boolean {
    return existsSync(this.config);
  }

  async start(program: string): Promise<void> {
    await this.endOrphans();
    rmSync(join(this.dir, 'status.sock'), { force: true });
    await this.run(program, ['-c', this.config], 'nginx did not start');
    // The process that stays writes its pid after the first has ended.
    await until(() => this.pid() !== undefined, STATUS_MS);
  }

  async reload(generation: string): Promise<void> {
    signal(this.pid(), 'SIGHUP');
    if (await until(async () => (await this.generation()) === generation, RELOAD_MS)) return;
    throw new BerthError('nginx did not take up its new configuration.', {
      advice: 'See why with',
      command: 'nginx:error-logs --global',
    });
  }

  /** Its ports are free at once, and requests in flight get `graceMs`. */
  async stop(graceMs: number): Promise<void> {
    for (const name of ['SIGQUIT', 'SIGTERM'] as const) {
      signal(this.pid(), name);
      if (await until(() => this.pid() === undefined, graceMs)) break;
    }
    await this.endOrphans();
  }

  private recordedPid(): number {
    return Number(read(join(this.dir, 'nginx.pid')));
  }

  /** The workers of a master that was killed go on holding the ports. They are in its process group. */
  private async endOrphans(): Promise<void> {
    const group = this.recordedPid();
    const isOrphan = (pid: string): boolean => {
      const [, , state, , ownGroup] = read(`/proc/${pid}/stat`).split(' ');
      return (
        state !== 'Z' &&
        Number(ownGroup) === group &&
        read(`/proc/${pid}/cmdline`).startsWith('nginx: worker')
      );
    };
    // If anything runs under that pid, it is another program, and the workers are its own.
    const orphans =
      group && read(`/proc/${group}/cmdline`) === '' ? readdirSync('/proc').filter(isOrphan) : [];
    for (const pid of orphans) signal(Number(pid), 'SIGTERM');
    await until(() => !orphans.some(isOrphan), STATUS_MS);
  }

  private async run(program: string, args: string[], failure: string): Promise<void> {
    const why = await this.complaintOf(program, args);
    if (why === undefined) return;
    throw new BerthError(`${failure}: ${why}`, {
      advice: 'If the cause is not plain, report it, and use --proxy builtin meanwhile.',
    });
  }

  private async complaintOf(program: string, args: string[]): Promise<string | undefined> {
    // With a relative prefix, nginx need not walk the whole path each time that it reads a link.
    const { exitCode, stderr } = await runProgram(program, ['-p', './', ...args], {
      cwd: this.dir,
      env: { TZ: 'UTC' },
    });
    return exitCode === 0 ? undefined : (/\[emerg\] (?:\d+#\d+: )?(.*)/.exec(stderr)?.[1] ?? stderr.trim());
  }
}

function read(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}

function signal(pid: number | undefined, name: NodeJS.Signals): void {
  try {
    if (pid) process.kill(pid, name);
  } catch {
    // It has just ended.
  }
}

async function until(isDone: () => boolean | Promise<boolean>, ms: number): Promise<boolean> {
  for (const deadline = performance.now() + ms; performance.now() < deadline; await delay(POLL_MS))
    if (await isDone()) return true;
  return false;
}
