import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import { runProgram } from '../host/programs.ts';
import { publicAddressOf } from '../host/public-hosts.ts';
import { withScratch } from '../host/scratch.ts';
import { describeDuration } from '../lib/amounts.ts';
import { withDeadline } from '../lib/cancellation.ts';
import { BerthError, type ErrorDetails } from '../lib/errors.ts';
import { quoteWord } from '../lib/words.ts';
import type { HostCredentials } from '../model/credentials.ts';
import type { GitRemote } from '../model/followed.ts';
import { LIMITS } from '../model/limits.ts';
import { GIT_ENV, gitArgs } from './git.ts';
import { describeRemote, hostOf, isHttp } from './remote-url.ts';

const SILENCE_S = LIMITS.fetch.silenceMs / 1000;
const SETTINGS = {
  'credential.helper': 'store',
  'fetch.unpackLimit': '1',
  'gc.auto': '0',
  'maintenance.auto': 'false',
  'http.lowSpeedLimit': '1',
  'http.lowSpeedTime': String(SILENCE_S),
};

/** Talks to other git servers, with the deploy key, the allowed hosts and the logins from git:auth. */
export class GitRemotes {
  constructor(
    private readonly dir: DataDir,
    private readonly credentials: () => HostCredentials[],
  ) {}

  /** `args` are options and refspecs. */
  fetch(remote: GitRemote, args: string[], env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<string> {
    const [options, refspecs] = [true, false].map((is) => args.filter((arg) => arg.startsWith('--') === is));
    const fetch = ['fetch', '--quiet', '--no-tags', '--no-recurse-submodules', ...(options ?? [])];
    return this.run(remote, [...fetch, '--', remote.url, ...(refspecs ?? [])], env, signal);
  }

  /** The lines of `git ls-remote --symref`. */
  async list(
    remote: GitRemote,
    patterns: string[],
    env: NodeJS.ProcessEnv,
    signal: AbortSignal,
  ): Promise<string[]> {
    return (
      await this.run(remote, ['ls-remote', '--symref', '--', remote.url, ...patterns], env, signal)
    ).split('\n');
  }

  private run(
    remote: GitRemote,
    args: string[],
    env: NodeJS.ProcessEnv,
    parent: AbortSignal,
  ): Promise<string> {
    const ms = LIMITS.fetch.totalMs;
    const late = (): Error =>
      new BerthError(`Fetching ${describeRemote(remote)} was stopped after ${describeDuration(ms)}.`, {
        advice: 'Check that server, and try again.',
      });
    return withScratch(this.dir, async (home) => {
      await writeFile(join(home, '.git-credentials'), this.credentialLine(remote), { mode: 0o600 });
      const all = { ...this.environment(), ...env, HOME: home };
      const settings = { ...SETTINGS, ...(remote.publicOnly && (await confinedTo(remote))) };
      const result = await withDeadline({ ms, late, signal: parent }, (signal) =>
        runProgram('git', gitArgs(args, settings), { env: all, signal }),
      );
      if (result.exitCode !== 0) throw this.explain(remote, result.stderr);
      return result.stdout.trimEnd();
    });
  }

  /** git gives it only to that origin, whatever a redirect says. */
  private credentialLine(remote: GitRemote): string {
    if (!isHttp(remote)) return '';
    const { protocol, host, hostname } = new URL(remote.url);
    const stored = (name: string): HostCredentials | undefined =>
      this.credentials().find((login) => login.host === name);
    const login = remote.credentials ?? (remote.publicOnly ? undefined : (stored(host) ?? stored(hostname)));
    return login
      ? `${protocol}//${[login.user, login.password].map(encodeURIComponent).join(':')}@${host}\n`
      : '';
  }

  private environment(): NodeJS.ProcessEnv {
    const { deployKey, knownHosts } = this.dir;
    // ssh splits these two at spaces, and expands %.
    const path = (file: string): string => `"${file.replaceAll('%', '%%')}"`;
    const options = [
      'BatchMode=yes',
      'StrictHostKeyChecking=yes',
      'UpdateHostKeys=no',
      'IdentitiesOnly=yes',
      `IdentityFile=${existsSync(deployKey) ? path(deployKey) : 'none'}`,
      `UserKnownHostsFile=${path(knownHosts)}`,
      `ConnectTimeout=${SILENCE_S}`,
      `ServerAliveInterval=${SILENCE_S / 3}`,
    ];
    const inherited = Object.entries(process.env).filter(([name]) =>
      /^(?:GIT_SSL_CA|SSL_CERT_|.*_proxy$)/i.test(name),
    );
    return {
      ...Object.fromEntries(inherited),
      ...GIT_ENV,
      GIT_ALLOW_PROTOCOL: 'https:http:ssh:git',
      GIT_TERMINAL_PROMPT: '0',
      GIT_SSH_COMMAND: ['ssh', '-F', '/dev/null', ...options.flatMap((each) => ['-o', each])]
        .map(quoteWord)
        .join(' '),
    };
  }

  private explain(remote: GitRemote, stderr: string): BerthError {
    const host = hostOf(remote);
    const details = (): ErrorDetails => {
      if (/Host key verification failed/.test(stderr))
        return { advice: `To trust the key that ${host} has now, run`, command: `git:allow-host ${host}` };
      if (/could not read (?:Username|Password)|Authentication failed|error: 40[13]/.test(stderr))
        return {
          advice: 'Give it a login, with the password or token as input',
          command: `git:auth ${host} <user>`,
        };
      if (isHttp(remote) || !/Permission denied|not found|not exist/i.test(stderr))
        return { advice: 'Check it with "git ls-remote <url>", and try again.' };
      const command = existsSync(this.dir.deployKey) ? 'git:public-key' : 'git:generate-deploy-key';
      return { advice: "Give that repository Berth's deploy key, which you get from", command };
    };
    const lines = stderr
      .replaceAll(remote.url, describeRemote(remote))
      .split(/[\r\n]+/)
      .filter(
        (line) =>
          /\w/.test(line) &&
          !/^(?:Please make sure|and the repository exists|fatal: Could not read from)/.test(line),
      );
    const said = lines
      .slice(-3)
      .join('\n')
      .replace(/[^\P{Cc}\n]/gu, '')
      .slice(0, 1000);
    return new BerthError(`Cannot fetch ${describeRemote(remote)}:\n${said}`, details());
  }
}

/** Settings that keep git to one public address. The deploy key and git:auth open every app's repository, so neither is used. */
async function confinedTo(remote: GitRemote): Promise<Record<string, string>> {
  if (!isHttp(remote)) {
    throw new BerthError(
      `For a limited key, Berth fetches only over HTTPS, and not ${describeRemote(remote)}.`,
      {
        advice: "Use its https:// URL, or have an administrator's key do this once for the app.",
      },
    );
  }
  const { hostname, port, protocol } = new URL(remote.url);
  const { address, family } = await publicAddressOf(hostname);
  const pinned = `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}:${family === 6 ? `[${address}]` : address}`;
  return {
    'http.followRedirects': 'false',
    ...(!hostname.startsWith('[') && { 'http.curloptResolve': pinned }),
  };
}
