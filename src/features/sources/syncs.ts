import type { Uses } from '../../commands/command.ts';
import { BUILDER } from '../../deploy/building/settings.ts';
import { warnIfNoLongerFollowed } from '../../deploy/deploy.ts';
import { GIT } from '../../deploy/settings.ts';
import { forgetCheckout } from '../../git/checkout.ts';
import { isBehind } from '../../git/quarantine.ts';
import { describeRemote } from '../../git/remote-url.ts';
import { withStaging } from '../../git/staging.ts';
import { fetchRef } from '../../git/sync.ts';
import type { FollowedBranch } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { SERVER } from '../../model/principal.ts';
import { HEADS, USUAL_BRANCHES } from '../../model/refs.ts';
import { commitOf, type Release } from '../../model/release.ts';

type Needs = Uses<'commits' | 'deployer' | 'pendingRefs' | 'remotes'>;

export interface SyncOptions {
  build: 'never' | 'always' | 'if-changed';
  mayRemember: boolean;
}

/** Brings another git server's ref into the deploy branch. */
export class SyncDeploys {
  constructor(private readonly parts: Needs) {}

  /** Resolves to undefined if nothing was built. The branch moves only if all goes well. */
  run(app: AppName, named: FollowedBranch, options: SyncOptions, outer: Job): Promise<Release | undefined> {
    const { store, apps, commits, deployer, remotes } = this.parts;
    const followed = this.asTrusted(app, named, outer);
    const origin = describeRemote(followed.remote);
    const repository = apps.repository(app);
    return apps.withLock(app, outer, (lock) =>
      withStaging(repository, async ({ env, quarantine, accept }) => {
        await deployer.admit(lock, outer);
        outer.out.step(`Fetching ${origin}`);
        const fetched = await lock.lettingRollbacksIn(() => fetchRef(followed, remotes, env, outer.signal));
        const { commit } = fetched;
        const known = await apps.deployBranchOf(app);
        const branch = known ?? ((options.mayRemember && fetched.branch) || 'master');
        const remember = !known && !USUAL_BRANCHES.includes(branch);
        const tip = (await repository.refs()).get(HEADS + branch);
        // What an earlier sync brought is still where it came from.
        const wasPushed = tip && tip !== commit && store.followed.of(app)?.kind !== 'git';
        if (wasPushed && !(await isBehind(tip, commit, env)))
          outer.out.warn(
            `${branch} has commits here that ${origin} lacks. They are kept: git fetch deploy ${await repository.keep(tip)}`,
          );
        const isLive = commitOf(store.releases.current(app)?.source)?.commit === commit;
        if (options.build === 'always' || (options.build === 'if-changed' && !isLive)) {
          const wanted = {
            source: { kind: 'git-sync', commit, branch, origin } as const,
            quarantine,
            followed,
            remember,
          };
          const release = await commits.deploy(
            lock,
            `git-sync ${origin} ${commit.slice(0, 7)}`,
            wanted,
            outer,
          );
          await this.parts.pendingRefs.settle(lock);
          return release;
        }
        await accept(branch, commit);
        await forgetCheckout(repository);
        warnIfNoLongerFollowed(app, store.followed.of(app), followed, outer);
        store.followed.set(app, followed);
        if (outer.by.may('use', SERVER)) store.settings.set(app, BUILDER.changedByLimitedKey, undefined);
        if (remember) store.settings.set(app, GIT.deployBranch, branch);
        const next = isLive
          ? 'which is already live'
          : `and not built. To deploy it: ${outer.out.program} ps:rebuild ${app}`;
        outer.out.step(`${branch} is at ${commit.slice(0, 7)}, ${next}`);
        return undefined;
      }),
    );
  }

  /** A limited key may sync again from where an administrator did. */
  private asTrusted(app: AppName, named: FollowedBranch, { by }: Job): FollowedBranch {
    const known = this.parts.store.followed.of(app);
    if (by.may('use', SERVER)) return named;
    const isKnown =
      known?.kind === 'git' && known.remote.url === named.remote.url && !known.remote.publicOnly;
    return { ...named, remote: isKnown ? known.remote : { ...named.remote, publicOnly: true } };
  }
}
