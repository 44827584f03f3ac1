import { runProgram } from '../host/programs.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { listed } from '../lib/text.ts';

const USUAL_NAMES = ['deploy', 'berth', 'dokku'];

export interface Remote {
  name: string;
  url: string;
  /** Whether the person named it. */
  isNamed: boolean;
}

export interface SshTarget {
  /** `user@host`, or an alias from the person's ssh config. */
  destination: string;
  port: string | undefined;
  path: string;
}

/** The person's own git, with their settings. Undefined if it fails. */
export async function askGit(args: readonly string[]): Promise<string | undefined> {
  const result = await runProgram('git', args, { env: process.env }).catch(() => undefined);
  return result?.exitCode === 0 ? result.stdout.trimEnd() : undefined;
}

/** The remote of the current folder that leads to Berth, if it has one. */
export async function findRemote(wanted: string | undefined): Promise<Remote | undefined> {
  const listing = (await askGit(['remote', '--verbose'])) ?? '';
  const remotes = [...listing.matchAll(/^(\S+)\t(.+) \(push\)$/gm)].map(([, name = '', url = '']) => ({
    name,
    url,
    isNamed: wanted !== undefined,
  }));
  const named = (wanted ? [wanted] : USUAL_NAMES).flatMap((name) =>
    remotes.filter((each) => each.name === name),
  );
  if (named.length > 0) return named[0];
  if (wanted)
    throw new BerthError(`This folder has no git remote ${shown(wanted)}.`, {
      advice: 'See those that it has with: git remote -v',
    });
  const likely = remotes.filter(({ url }) =>
    /^(?:ssh:\/\/)?(?:berth|dokku)@|^https?:\/\/(?:[^/]*@)?berth\.[^/]+\/git\//.test(url),
  );
  if (likely.length <= 1) return likely[0];
  throw new BerthError(
    `The remotes ${listed(
      likely.map(({ name }) => name),
      'and',
    )} each lead to an app.`,
    {
      advice: `Choose one with: berth --remote ${likely[0]?.name} <command>`,
    },
  );
}

export async function requireRemote(wanted: string | undefined): Promise<Remote> {
  const remote = await findRemote(wanted);
  if (remote) return remote;
  throw noRemote();
}

export function noRemote(): BerthError {
  return new BerthError('This folder has no git remote that leads to Berth.', {
    advice: "Go to the project's folder, or add one with: berth remote:add <server>",
  });
}

/** Undefined for a URL that git does not reach by ssh. */
export function sshTargetOf(url: string): SshTarget | undefined {
  const form = url.includes('://')
    ? /^(?:git\+)?ssh:\/\/([^/@]+@)?(\[[^\]/]+\]|[^/:]+)(?::(\d+))?(\/.+)$/
    : /^([^/@:]+@)?(\[[^\]/]+\]|[^/:]+)():(.+)$/;
  const [, user = '', host, port, path = ''] = form.exec(url) ?? [];
  const destination = user + host?.replace(/^\[|\]$/g, '');
  // ssh would read it as an option.
  return host && !destination.startsWith('-') ? { destination, port: port || undefined, path } : undefined;
}
