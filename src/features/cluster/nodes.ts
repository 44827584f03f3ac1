import type { Uses } from '../../commands/command.ts';
import type { Depth, Verdict } from '../../commands/verdict.ts';
import { orOk } from '../../commands/verdict.ts';
import { sleep } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { dynoKey, dynoName } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import type { Release } from '../../model/release.ts';
import type { Scheduling } from './scheduling.ts';
import { SCHEDULER } from './settings.ts';
import type { SwarmRuntime } from './swarm/swarm-runtime.ts';
import type { Cluster, ClusterNode } from './swarm/types.ts';
import { takesWork } from './swarm/types.ts';

const POLL_MS = 250;
const SETTINGS = [SCHEDULER.selected, SCHEDULER.encrypt] as const;

type Needs = Uses<'releases'> & { swarm: SwarmRuntime; scheduling: Scheduling };

/** Moves apps into the cluster, out of it, and off one of its nodes. Each move is a rollout, so no request is lost. */
export class Nodes {
  readonly cluster: Cluster;
  private isManager = false;

  constructor(private readonly parts: Needs) {
    this.cluster = parts.swarm.cluster;
  }

  /** Each with the dynos that it runs, such as shop/web.2, and whether the traffic of all those is encrypted. */
  async all(): Promise<(ClusterNode & { dynos: string[]; isEncrypted: boolean })[]> {
    const { swarm, scheduling } = this.parts;
    const nodes = await this.cluster.nodes();
    const containers = await swarm.list();
    const plain = await swarm.plainApps();
    const encrypts = await scheduling.encrypts(undefined);
    return nodes
      .map((node) => {
        const there = containers.filter((each) => each.running && each.node === node.id);
        const dynos = there.map((each) => `${each.app}/${dynoName(each)}`).sort();
        const isEncrypted = there.length > 0 ? !there.some(({ app }) => plain.includes(app)) : encrypts;
        return { ...node, dynos, isEncrypted };
      })
      .sort((a, b) => Number(b.isOwn) - Number(a.isOwn) || a.name.localeCompare(b.name));
  }

  async check(depth: Depth): Promise<Verdict[]> {
    const { cluster } = this;
    // Docker starts several programs to answer, which a server with no cluster is spared.
    const mayBeUsed = this.isManager || this.parts.store.settings.isSetAnywhere(SCHEDULER.selected);
    if (depth === 'glance' && !mayBeUsed) return [];
    this.isManager = (await cluster.ownNode()) !== undefined;
    if (!this.isManager) return [];
    const nodes = await cluster.nodes();
    const down = nodes
      .filter(({ isUp, availability }) => !isUp && availability !== 'drain')
      .map(
        ({ id, name }): Verdict => ({
          status: 'fail',
          message: `The node ${name} is down.`,
          advice: 'See what runs where with',
          command: 'cluster:nodes',
          problem: { kind: 'node', subject: id },
        }),
      );
    return orOk(down, `None of the ${nodes.length} nodes is down`);
  }

  async require(named: string): Promise<ClusterNode> {
    const found = (await this.cluster.nodes()).filter(({ id, name, address }) =>
      [id, name, address].includes(named),
    );
    if (found.length === 1) return found[0] as ClusterNode;
    throw new BerthError(
      found.length > 1
        ? `${found.length} nodes are called ${shown(named)}.`
        : `There is no node ${shown(named)}.`,
      { advice: 'See their names and ids with', command: 'cluster:nodes' },
    );
  }

  /** `change` stores the setting, which is undone if the app then fails to start. Resolves to the release that was moved, if any. */
  select(app: AppName, change: () => void, job: Job): Promise<Release | undefined> {
    const { store, swarm, apps, releases, scheduling } = this.parts;
    return apps.withLock(app, job, async (lock, { dynos, stopped }) => {
      const before = SETTINGS.map((name) => store.settings.get(app, name));
      change();
      try {
        const current = store.releases.current(app);
        const reason = await scheduling.whyLocal(app, current);
        // Those of an earlier move may still be finishing their requests.
        const kept = dynos.map(dynoKey);
        const isInCluster = (await swarm.list(app)).some(
          (each) => each.group && kept.includes(dynoKey(each)),
        );
        const moves = isInCluster !== (scheduling.isSelected(app) && !reason);
        const changesNetwork =
          isInCluster && (await scheduling.encrypts(app)) === (await swarm.plainApps()).includes(app);
        if (current && !stopped && (moves || changesNetwork))
          return await releases.relaunch(lock, current, {}, job);
        if (reason) job.out.step(`${app} stays on this server, since ${reason}`);
        return undefined;
      } catch (error) {
        for (const [at, name] of SETTINGS.entries()) store.settings.set(app, name, before[at]);
        throw error;
      }
    });
  }

  /** Swarm's own drain stops tasks without waiting for their requests or their successors, so it comes last. */
  async drain({ id, name, availability }: ClusterNode, job: Job): Promise<void> {
    const { store, swarm, apps, releases } = this.parts;
    const left = async (app?: AppName) =>
      (await swarm.list(app)).filter(({ node, running }) => running && node === id);
    const isLast = !(await this.cluster.nodes()).some((node) => node.id !== id && takesWork(node));
    if (isLast && (await left()).length > 0)
      throw new BerthError(`No other node could take what ${name} runs.`, {
        advice: 'Add one with',
        command: 'cluster:join-command',
      });
    if (availability === 'active') await this.cluster.setAvailability(id, 'pause');
    for (const app of new Set((await left()).map((each) => each.app))) {
      if (!apps.exists(app)) continue;
      await apps.withLock(app, job, async (lock, { dynos, stopped }) => {
        const there = (await left(app)).map(dynoKey);
        const current = store.releases.current(app);
        if (!current || stopped || !dynos.some((dyno) => there.includes(dynoKey(dyno)))) return;
        job.out.step(`Moving ${app} off ${name}`);
        await releases.relaunch(lock, current, { keeps: (dyno) => !there.includes(dynoKey(dyno)) }, job);
      });
    }
    if ((await left()).length > 0) job.out.step('Waiting for the requests in flight there');
    while ((await left()).length > 0) await sleep(POLL_MS, job.signal);
    await this.cluster.setAvailability(id, 'drain');
  }
}
