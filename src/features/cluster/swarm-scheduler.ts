import type { Uses } from '../../commands/command.ts';
import type { Launch } from '../../containers/containers.ts';
import type { Ending, Placement, Proposal, Restart, Scheduler } from '../../containers/scheduler.ts';
import { PS } from '../../containers/settings.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Dyno, Formation } from '../../model/dynos.ts';
import { checkFormation, dynoKey, dynoName, quantityOf } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { DAEMON } from '../../model/output.ts';
import type { Container } from '../../runtime/runtime.ts';
import type { LiveRoutes } from '../domains/index.ts';
import type { ClusterRepairs } from './repairs.ts';
import type { Published, Scheduling } from './scheduling.ts';
import type { SwarmRuntime } from './swarm/swarm-runtime.ts';
import type { ClusterSpec } from './swarm/types.ts';

type Needs = Uses<'containers' | 'localScheduler'> & {
  clusterRepairs: ClusterRepairs;
  routes: LiveRoutes;
  scheduling: Scheduling;
  swarm: SwarmRuntime;
};

/** Runs each process type of an app in the cluster as one Swarm service, and leaves other apps to the local scheduler. */
export class SwarmScheduler implements Scheduler {
  constructor(private readonly parts: Needs) {}

  checkFormation(app: AppName, formation: Formation): void {
    checkFormation(formation, this.parts.scheduling.isSelected(app));
  }

  async place(proposal: Proposal): Promise<Placement> {
    const { scheduling, routes } = this.parts;
    const { app } = proposal.release;
    const usesCluster = await scheduling.usesCluster(app, proposal.release);
    let published: Published | undefined;
    return {
      kept: await this.keepable(proposal, usesCluster),
      joinsKept: usesCluster,
      extraStartMs: usesCluster ? LIMITS.cluster.startMs : 0,
      deliver: async (launch, job) => {
        const image = await scheduling.publish(launch.release, job);
        published = image;
        return image ? { ...launch, remote: (dyno) => this.specOf(launch, image, dyno) } : launch;
      },
      async afterSwitch({ out }) {
        // A new service has other addresses, and the app depends on the daemon until nginx has been reloaded for them.
        if (published) await routes.confirm().catch((error) => out.warn(messageOf(error)));
      },
      afterFailure(error, { out }) {
        if (published) scheduling.forget(app);
        if (published?.isEncrypted && /did not (?:answer|listen) on port/.test(messageOf(error)))
          out.warn(
            `If the app does listen, the nodes' firewall may block ESP (IP protocol 50). Allow it, or run: ${out.program} scheduler:set --global encrypt false`,
          );
      },
    };
  }

  /** Swarm counts a replica's failures itself, by the policy that its service was started with. */
  mayRestart(container: Container, ending: Ending): boolean {
    const exitCode = container.group ? 0 : ending.exitCode;
    return ending.isRestarting || this.parts.localScheduler.mayRestart(container, { ...ending, exitCode });
  }

  async restart(restart: Restart, signal: AbortSignal): Promise<string> {
    const { store, localScheduler, scheduling } = this.parts;
    const { release, dyno, found } = restart;
    if (found?.group) {
      restart.onStart();
      return this.awaitReplica(release.app, found, signal);
    }
    // Only a rollout makes a service. This server has the image, whatever has become of the cluster.
    const id = await localScheduler.restart(restart, signal);
    if (id !== found?.id && (await scheduling.usesCluster(release.app, release).catch(() => false))) {
      const detail = `${dynoName(dyno)} has no service in the cluster, and runs on this server until the next ps:restart`;
      store.events.add({ author: DAEMON, action: 'scheduler', app: release.app, detail, exitCode: 1 });
    }
    return id;
  }

  /** Stopping a replica would end those that stay too. Its removal gives it its time to exit. */
  async stopForRemoval(container: Container, graceMs: number): Promise<void> {
    if (!container.group) await this.parts.localScheduler.stopForRemoval(container, graceMs);
  }

  replaceGroup(app: AppName, container: Container): Promise<unknown> | undefined {
    return container.group ? this.parts.clusterRepairs.replace(app, container) : undefined;
  }

  /** Swarm restarts a replica by itself, unless the policy that its service has says no. */
  private async awaitReplica(app: AppName, replica: Container, signal: AbortSignal): Promise<string> {
    const { swarm, clusterRepairs } = this.parts;
    try {
      await swarm.start(replica.id, signal);
      return replica.id;
    } catch (error) {
      signal.throwIfAborted();
      if (!(await swarm.state(replica.id))?.isRestarting)
        await unlessAborted(clusterRepairs.replace(app, replica), signal);
      throw error;
    }
  }

  /** A service changes only as a whole, or in its count. So the unchanged dynos of a type stay either all or not at all. */
  private async keepable(
    { release, running, unchanged, formation }: Proposal,
    usesCluster: boolean,
  ): Promise<Dyno[]> {
    const { swarm } = this.parts;
    const containers = unchanged.length > 0 ? await swarm.list(release.app) : [];
    const serviceOf = (dyno: Dyno): string | undefined =>
      containers.find((each) => dynoKey(each) === dynoKey(dyno))?.group;
    const canStay = async (type: string): Promise<boolean> => {
      const before = running.filter((dyno) => dyno.type === type);
      const after = quantityOf(formation, type);
      const staying = unchanged.filter((dyno) => dyno.type === type).length;
      const [service, ...others] = new Set(before.map(serviceOf));
      if (staying === before.length && staying === after) return true;
      if (!service && others.length === 0) return !usesCluster || staying === after;
      const isResize = usesCluster && others.length === 0 && staying === Math.min(before.length, after);
      return isResize && swarm.canResize(String(service), before.length, after);
    };
    const types: string[] = [];
    for (const type of new Set(unchanged.map((dyno) => dyno.type))) if (await canStay(type)) types.push(type);
    return unchanged.filter(({ type }) => types.includes(type));
  }

  private specOf({ release, ports, mappings }: Launch, image: Published, { type }: Dyno): ClusterSpec {
    const { containers, store } = this.parts;
    const checks = release.services.get(type)?.checks ?? [];
    const checked = checks.flatMap(({ probe }) => ('port' in probe ? (probe.port ?? []) : []));
    const served =
      type === 'web'
        ? [ports.main, ...ports.fallbacks, ...mappings.map(({ containerPort }) => containerPort)]
        : [];
    return {
      ...image,
      ports: [...new Set([...served, ...checked, ...(checks.length > 0 ? [ports.main] : [])])],
      stopMs: containers.stopMs(release.app),
      restartPolicy: store.settings.computed(release.app, PS.restartPolicy),
    };
  }
}
