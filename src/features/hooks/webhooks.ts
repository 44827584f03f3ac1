// What the webhooks of GitHub, GitLab, Gitea, Forgejo, Gogs and Bitbucket say has happened.
import type { IncomingHttpHeaders } from 'node:http';
import { dig, jsonIn, listAt, textAt } from '../../lib/data.ts';

const EVENT_HEADERS = [
  'x-github-event',
  'x-gitlab-event',
  'x-forgejo-event',
  'x-gitea-event',
  'x-gogs-event',
  'x-event-key',
];
const PING = /^(?:diagnostics:)?ping$/;
// Bitbucket Data Center has the last two names. The other services' names all have "push" in them.
const PUSH = /push|^repo:refs_changed$|^mirror:repo_synchronized$/i;
const NO_COMMIT = /^0+$/;

export interface Push {
  kind: 'push';
  /** The full names of the refs that were made or moved, such as refs/heads/main. Deleted refs are left out. */
  refs: string[];
  /** Bitbucket does not say. */
  defaultBranch: string | undefined;
}

/** `call` is a request that names no ref, as from a script. `other` is an event such as a pull request. */
export type HookEvent = Push | { kind: 'call' | 'ping' | 'other' };

export function eventOf(headers: IncomingHttpHeaders, json: string): HookEvent {
  const name = EVENT_HEADERS.map((header) => headers[header]?.toString()).find(Boolean);
  if (name && PING.test(name)) return { kind: 'ping' };
  if (name && !PUSH.test(name)) return { kind: 'other' };
  const payload = jsonIn(json);
  const refs = singleRefIn(payload) ?? bitbucketCloudRefsIn(payload) ?? bitbucketDataCenterRefsIn(payload);
  if (!refs) return { kind: 'call' };
  const defaultBranch =
    textAt(payload, 'repository', 'default_branch') ?? textAt(payload, 'project', 'default_branch');
  return { kind: 'push', refs, defaultBranch };
}

/**
 * Whether the push moved the ref that `git:sync` was given, or with no ref the default branch.
 * `askServer` resolves to the full name of what a fetch would get. It is called only if the push leaves that open.
 */
export async function movesRef(
  { refs, defaultBranch }: Push,
  ref: string | undefined,
  askServer: () => Promise<string | undefined>,
): Promise<boolean> {
  if (ref === undefined || ref === 'HEAD') {
    if (defaultBranch) return refs.includes(`refs/heads/${defaultBranch}`);
    if (!refs.some((each) => each.startsWith('refs/heads/'))) return false;
    const name = await askServer();
    // A server that does not name its default branch leaves no way to rule the push out.
    return name === undefined || name === 'HEAD' || refs.includes(name);
  }
  if (refs.includes(`refs/heads/${ref}`) || refs.includes(ref)) return true;
  // A fetch takes the tag only if there is no branch of that name.
  const tag = `refs/tags/${ref}`;
  return refs.includes(tag) && (await askServer()) === tag;
}

/** Every service but Bitbucket sends one webhook for each ref. */
function singleRefIn(payload: unknown): string[] | undefined {
  const ref = textAt(payload, 'ref');
  if (!ref?.startsWith('refs/')) return undefined;
  const isDeleted = dig(payload, 'deleted') === true || NO_COMMIT.test(textAt(payload, 'after') ?? '');
  return isDeleted ? [] : [ref];
}

function bitbucketCloudRefsIn(payload: unknown): string[] | undefined {
  if (!Array.isArray(dig(payload, 'push', 'changes'))) return undefined;
  return listAt(payload, 'push', 'changes').flatMap((change) => {
    // A deleted ref has null for `new`.
    const name = textAt(change, 'new', 'name');
    if (!name) return [];
    return textAt(change, 'new', 'type')?.endsWith('tag') ? `refs/tags/${name}` : `refs/heads/${name}`;
  });
}

function bitbucketDataCenterRefsIn(payload: unknown): string[] | undefined {
  const refOf = (change: unknown): string | undefined =>
    textAt(change, 'ref', 'id') ?? textAt(change, 'refId');
  const changes = listAt(payload, 'changes');
  // A mirror lists no change at all when there are too many.
  if (!changes.some(refOf)) return undefined;
  return changes
    .filter((change) => dig(change, 'type') !== 'DELETE')
    .flatMap((change) => refOf(change) ?? []);
}
