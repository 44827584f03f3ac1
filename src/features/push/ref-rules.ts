import type { BranchToDeploy } from '../../deploy/commits.ts';
import type { RefUpdate } from '../../git/hook.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { quoteWord } from '../../lib/words.ts';
import { LIMITS } from '../../model/limits.ts';
import { HEADS, USUAL_BRANCHES } from '../../model/refs.ts';

export interface PushContext {
  /** The repository's refs before the push. */
  refs: ReadonlyMap<string, string>;
  deployBranch: string | undefined;
  /** The branch of the current release. */
  liveBranch: string | undefined;
  /** Whether a feature serves the branches that do not deploy the app. */
  servesOtherBranches?: boolean;
}

/** What a push deploys to the app itself, if anything. Throws if the push is refused. */
export function chooseBranch(
  updates: readonly RefUpdate[],
  context: PushContext,
): BranchToDeploy | undefined {
  refuseWhatGitWould(updates, context.refs);
  const { deployBranch, liveBranch } = context;
  const branches = updates
    .filter(({ ref }) => ref.startsWith(HEADS))
    .map(({ ref, to }) => ({ branch: ref.slice(HEADS.length), commit: to }));

  const kept = deployBranch ?? liveBranch;
  if (branches.some(({ branch, commit }) => branch === kept && !commit)) {
    throw new BerthError(`${kept} is the deploy branch, so it cannot be deleted.`, {
      advice: 'To remove the whole app, run',
      command: 'apps:destroy <app>',
    });
  }

  const pushed = branches.flatMap(({ branch, commit }) => (commit ? [{ branch, commit }] : []));
  const deployable = deployableBranches(context);
  const [chosen] = deployable.flatMap((name) => pushed.filter(({ branch }) => branch === name));
  if (chosen) return { ...chosen, remember: false };
  refuseTagInPlaceOfBranch(updates, deployable, context.refs);
  const [first] = pushed;
  if (!first || context.servesOtherBranches) return undefined;
  if (kept === undefined && pushed.length === 1) return { ...first, remember: true };

  const names = listed(
    pushed.slice(0, 5).map(({ branch }) => branch),
    'and',
  );
  const refspec = quoteWord(`${first.branch}:${deployable[0]}`);
  // After `git push deploy main:master` the server knows only the name master, which the clone may lack.
  const byCommit = quoteWord(`${first.commit.slice(0, 12)}:${HEADS}${deployable[0]}`);
  throw new BerthError(
    `Nothing was stored: this app deploys ${listed(deployable, 'or')}, and you pushed ${names}.`,
    {
      advice: [
        `To deploy ${first.branch}, run: git push deploy ${refspec}`,
        `If it has another name in your clone, run: git push deploy ${byCommit}`,
        'To serve every other branch as a preview, run',
      ].join('\n'),
      command: 'previews:enable <app>',
    },
  );
}

/** Given `v1:master`, git makes a tag called master, which then also takes every `HEAD:master`. */
function refuseTagInPlaceOfBranch(
  updates: readonly RefUpdate[],
  deployable: readonly string[],
  refs: ReadonlyMap<string, string>,
): void {
  const [{ ref = '', to } = {} as Partial<RefUpdate>, ...others] = updates;
  const branch = deployable.find((name) => ref === `refs/tags/${name}`);
  if (!branch || !to || others.length > 0) return;
  const refspecs = [`${to.slice(0, 12)}^{}:${HEADS}${branch}`, ...(refs.has(ref) ? [`:${ref}`] : [])];
  throw new BerthError(`Nothing was deployed: git took ${branch} for a tag, and Berth deploys branches.`, {
    advice: `To deploy that commit${refs.has(ref) ? ' and remove the tag from the server' : ''}, run: git push deploy ${refspecs.map(quoteWord).join(' ')}`,
  });
}

export function deployableBranches({ deployBranch, liveBranch }: PushContext): string[] {
  return deployBranch ? [deployBranch] : [...new Set([liveBranch ?? [], USUAL_BRANCHES].flat())];
}

/** git makes these checks only after the hook, when the deploy would be live already. */
export function refuseWhatGitWould(updates: readonly RefUpdate[], refs: ReadonlyMap<string, string>): void {
  const long = updates.find(({ ref }) => Buffer.byteLength(ref) > LIMITS.push.refNameBytes);
  if (long) {
    throw new BerthError(`${shown(long.ref)} is longer than ${LIMITS.push.refNameBytes} bytes.`, {
      advice: 'Push it under a shorter name.',
    });
  }
  const names = new Set([...refs.keys(), ...updates.map(({ ref }) => ref)]);
  const parents = new Map(
    [...names].flatMap((name) => parentsOf(name).map((parent) => [parent, name] as const)),
  );
  for (const { ref, from, to } of updates) {
    if (refs.get(ref) !== from) {
      throw new BerthError(`${ref} changed on the server during this push.`, {
        advice: 'Run "git pull", then push again.',
      });
    }
    if (!to) continue;
    if (!/^refs\/[^/]+\/./.test(ref)) {
      throw new BerthError(`${shown(ref)} is not a name that git stores.`, {
        advice: 'Push to a branch: git push deploy HEAD:refs/heads/master',
      });
    }
    const clash = parents.get(ref) ?? parentsOf(ref).find((parent) => names.has(parent));
    if (clash) {
      throw new BerthError(`${ref} and ${clash} cannot both exist.`, {
        advice: `Delete one in a push of its own: git push deploy --delete ${quoteWord(clash)}`,
      });
    }
  }
}

function parentsOf(ref: string): string[] {
  return [...ref.matchAll(/\//g)].map((slash) => ref.slice(0, slash.index));
}
