import { USUAL_BRANCHES } from '../../features/push/ref-rules.ts';
import { forgetCheckout } from '../../git/checkout.ts';
import { isBehind } from '../../git/quarantine.ts';
import { describeRemote } from '../../git/remote-url.ts';
import type { GitRemotes } from '../../git/remotes.ts';
import { withStaging } from '../../git/staging.ts';
import { fetchRef } from '../../git/sync.ts';
import type { FollowedBranch } from '../../model/followed.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { HEADS } from '../../model/previews.ts';
import { commitOf, type Release } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';
import type { Apps } from '../apps.ts';
import { type Deployer, warnIfNoLongerFollowed } from '../deploy.ts';
import type { CommitDeploys } from './commits.ts';
import type { PendingRefs } from './pending-refs.ts';

export interface SyncDeploysParts {
  store: Pick<Store, 'properties' | 'releases' | 'followed'>;
  apps: Apps;
  commits: CommitDeploys;
  deployer: Deployer;
  pendingRefs: PendingRefs;
  remotes: GitRemotes;
}

export interface SyncOptions {
  build: 'never' | 'always' | 'if-changed';
  mayRemember: boolean;
}

/** Brings another git server's ref into the deploy branch. */
export class SyncDeploys {
  constructor(private readonly parts: SyncDeploysParts) {}

  /** Resolves to undefined if nothing was built. The branch moves only if all goes well. */
  run(app: AppName, named: FollowedBranch, options: SyncOptions, outer: Job): Promise<Release | undefined> {
    const { store, apps, commits, deployer, remotes } = this.parts;
    const followed = this.asTrusted(app, named, outer);
    const origin = describeRemote(followed.remote);
    const repository = apps.repository(app);
    return apps.change(app, outer, () =>
      withStaging(repository, async ({ env, quarantine, accept }) => {
        await deployer.admit(app, outer);
        outer.out.step(`Fetching ${origin}`);
        const fetched = await fetchRef(followed, remotes, env, outer.signal);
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
          const release = await deployer.deploy(
            app,
            `git-sync ${origin} ${commit.slice(0, 7)}`,
            outer,
            (job) => commits.prepare(app, wanted, job),
          );
          await this.parts.pendingRefs.settle(app);
          return release;
        }
        await accept(branch, commit);
        await forgetCheckout(repository);
        warnIfNoLongerFollowed(app, store.followed.of(app), followed, outer);
        store.followed.set(app, followed);
        if (!outer.restricted) store.properties.set(app, 'builder:restricted', undefined);
        if (remember) store.properties.set(app, 'git:deploy-branch', branch);
        const next = isLive
          ? 'which is already live'
          : `and not built. To deploy it: ${outer.out.program} ps:rebuild ${app}`;
        outer.out.step(`${branch} is at ${commit.slice(0, 7)}, ${next}`);
        return undefined;
      }),
    );
  }

  /** A limited key may sync again from where an administrator did. */
  private asTrusted(app: AppName, named: FollowedBranch, { restricted }: Job): FollowedBranch {
    const known = this.parts.store.followed.of(app);
    if (!restricted) return named;
    const isKnown =
      known?.kind === 'git' && known.remote.url === named.remote.url && !known.remote.restricted;
    return { ...named, remote: isKnown ? known.remote : { ...named.remote, restricted } };
  }
}
