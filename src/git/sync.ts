import { BerthError, shown } from '../lib/errors.ts';
import type { FollowedBranch } from '../model/followed.ts';
import { git } from './git.ts';
import { describeRemote } from './remote-url.ts';
import type { GitRemotes } from './remotes.ts';

const FETCHED = 'refs/incoming/wanted';

export interface FetchedRef {
  commit: string;
  /** Its name on the other server, if it is a branch. */
  branch: string | undefined;
}

export function parseRefName(text: string): string {
  if (/^[^-\s\p{Cc}~^:?*[\\][^\s\p{Cc}~^:?*[\\]{0,199}$/u.test(text) && !text.includes('..')) return text;
  throw new BerthError(`${shown(text)} is not a branch, a tag or a commit.`, {
    advice: 'Give a name such as main.',
  });
}

export interface FoundRef {
  /** What to fetch: HEAD, or a full name such as refs/heads/main. */
  name: string;
  /** The same, but for HEAD the default branch, if the server names it. */
  target: string;
}

/** Asks the other server what the ref means there. A branch wins over a tag of the same name. */
export async function findRef(
  { remote, ref }: FollowedBranch,
  remotes: GitRemotes,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<FoundRef | undefined> {
  const names = ref === undefined ? ['HEAD'] : [`refs/heads/${ref}`, `refs/tags/${ref}`, ref];
  const lines = await remotes.list(remote, names, env, signal);
  const name = names.find((each) => lines.some((line) => line.endsWith(`\t${each}`)));
  if (name === undefined) return undefined;
  const defaultBranch = name === 'HEAD' ? /^ref: (\S+)\tHEAD$/m.exec(lines.join('\n'))?.[1] : undefined;
  return { name, target: defaultBranch ?? name };
}

/** Fetches a branch, a tag, a commit, or with no ref what a clone would check out. */
export async function fetchRef(
  followed: FollowedBranch,
  remotes: GitRemotes,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<FetchedRef> {
  const { remote, ref } = followed;
  const found = await findRef(followed, remotes, env, signal);
  const resolve = (name: string): Promise<string> =>
    git(['rev-parse', '--verify', '--quiet', `${name}^{commit}`], { env }).catch(() => {
      throw new BerthError(
        `${describeRemote(remote)} has no ${ref === undefined ? 'default branch' : `branch, tag or commit ${shown(ref)}`}.`,
        {
          advice: 'See what it has with "git ls-remote <url>", and name one of those after the URL.',
        },
      );
    });
  if (found) {
    await remotes.fetch(remote, [`+${found.name}:${FETCHED}`], env, signal);
    return { commit: await resolve(FETCHED), branch: /^refs\/heads\/(.+)/.exec(found.target)?.[1] };
  }
  const isId = /^[0-9a-f]{4,40}$/i.test(ref ?? '');
  // Not every server gives out a commit by its id, and none by a short one.
  if (isId)
    await remotes.fetch(
      remote,
      ['+refs/heads/*:refs/all/heads/*', '+refs/tags/*:refs/all/tags/*'],
      env,
      signal,
    );
  return { commit: await resolve(isId ? String(ref) : FETCHED), branch: undefined };
}
