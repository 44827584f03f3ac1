import { createHash } from 'node:crypto';
import { BerthError } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import type { AppName } from '../../model/names.ts';
import { type DockerApi, DockerRefusal, ignoring } from './api.ts';
import { identityOf, LABEL, ownedBy } from './labels.ts';
import { freeSubnet, isFree, routedSubnets } from './subnets.ts';

const CREATE_ATTEMPTS = 10;
// An old release's containers and one-offs end in their own time.
const CONTAINER_GONE = /no such container|marked for removal/i;

/** One bridge network for each app. Docker's firewall keeps them apart. */
export class DockerNetworks {
  private readonly creations = new Locks<'all'>();

  constructor(
    private readonly api: DockerApi,
    private readonly installation: string,
  ) {}

  nameOf(app: AppName): string {
    return `berth-${this.installation}-${app}`;
  }

  async ensure(app: AppName): Promise<string> {
    await this.ensureNamed(
      this.nameOf(app),
      { [LABEL.installation]: this.installation, [LABEL.app]: app },
      false,
    );
    return this.nameOf(app);
  }

  /** No app's name starts with an underscore, and a task's network may have only 63 characters. */
  overlayOf(app: AppName, isEncrypted: boolean): string {
    const hash = createHash('sha256').update(app).digest('hex').slice(0, 16);
    return this.nameOf(`_${hash}${isEncrypted ? '-ipsec' : ''}` as AppName);
  }

  /** A network cannot be encrypted afterwards, so an app may have one of each kind. */
  overlaysOf(app: AppName): string[] {
    return [this.overlayOf(app, false), this.overlayOf(app, true)];
  }

  async ensureOverlay(app: AppName, isEncrypted: boolean): Promise<string> {
    const options = {
      Name: this.overlayOf(app, isEncrypted),
      Driver: 'overlay',
      Attachable: true,
      CheckDuplicate: true,
      ...(isEncrypted && { Options: { encrypted: '' } }),
      Labels: { [LABEL.installation]: this.installation, [LABEL.overlayOf]: app },
    };
    await this.creations.take(
      'all',
      async () =>
        (await this.exists(options.Name)) || this.api.call((docker) => docker.createNetwork(options)),
    );
    return options.Name;
  }

  async removeOverlays(app: AppName): Promise<void> {
    for (const name of this.overlaysOf(app)) if (await this.exists(name)) await this.remove(name);
  }

  /** Those of apps that are gone. Resolves to whether one is still in use. */
  async removeStrayOverlays(): Promise<boolean> {
    const filters = { label: [`${LABEL.installation}=${this.installation}`] };
    const all = await this.api.call((docker) => docker.listNetworks({ filters }));
    const stray = all
      .flatMap(({ Labels }) => (Labels?.[LABEL.overlayOf] as AppName) ?? [])
      .filter((app) => !all.some(({ Name }) => Name === this.nameOf(app)));
    return (await Promise.allSettled(stray.map((app) => this.removeOverlays(app)))).some(
      ({ status }) => status === 'rejected',
    );
  }

  /** With `subnets`, it gets the first of those that is free. */
  async ensureNamed(
    name: string,
    labels: Record<string, string>,
    isInternal: boolean,
    subnets?: readonly string[],
  ): Promise<void> {
    if (await this.exists(name)) return;
    await this.creations.take(
      'all',
      async () => (await this.exists(name)) || this.create(name, labels, isInternal, subnets),
    );
  }

  async apps(): Promise<AppName[]> {
    const networks = await this.api.call((docker) =>
      docker.listNetworks({ filters: ownedBy(this.installation) }),
    );
    return networks.map((network) => identityOf(network.Labels ?? {}).app);
  }

  async join(name: string, containerId: string, aliases: readonly string[]): Promise<void> {
    const options = { Container: containerId, EndpointConfig: { Aliases: [...aliases] } };
    await this.api
      .call((docker) => docker.getNetwork(name).connect(options))
      .catch(unless(/already/, CONTAINER_GONE));
  }

  async leave(name: string, containerId: string): Promise<void> {
    await this.api
      .call((docker) => docker.getNetwork(name).disconnect({ Container: containerId, Force: true }))
      .catch(unless(/not connected|not found|no such/i, CONTAINER_GONE));
  }

  /** Whatever is still on it is taken off. */
  async remove(name: string): Promise<void> {
    const network = await this.api.call((docker) => docker.getNetwork(name).inspect()).catch(ignoring(404));
    for (const id of Object.keys(network?.Containers ?? {})) await this.leave(name, id);
    await this.api.call((docker) => docker.getNetwork(name).remove()).catch(ignoring(404));
  }

  async exists(name: string): Promise<boolean> {
    const inspection = this.api.call((docker) => docker.getNetwork(name).inspect());
    return (await inspection.catch(ignoring(404))) !== undefined;
  }

  private async create(
    name: string,
    labels: Record<string, string>,
    isInternal: boolean,
    subnets: readonly string[] | undefined,
  ): Promise<void> {
    const refused: string[] = [];
    for (;;) {
      const taken = [...refused, ...(await this.dockerSubnets()), ...(await routedSubnets())];
      const subnet = subnets ? subnets.find((each) => isFree(each, taken)) : freeSubnet(taken);
      if (!subnet) {
        throw new BerthError(
          subnets
            ? `${subnets.join(' and ')} are in use.`
            : 'No private address range is left for another app.',
          {
            advice: 'See what holds them with "docker network ls" and "ip route", and free one.',
          },
        );
      }
      try {
        await this.api.call((docker) =>
          docker.createNetwork({
            Name: name,
            Internal: isInternal,
            CheckDuplicate: true,
            Driver: 'bridge',
            IPAM: { Driver: 'default', Config: [{ Subnet: subnet }] },
            Labels: labels,
          }),
        );
        return;
      } catch (error) {
        // Another program took the subnet since it was chosen.
        const wasTaken = error instanceof DockerRefusal && /overlap/i.test(error.reason);
        if (!wasTaken || refused.push(subnet) >= CREATE_ATTEMPTS) throw error;
      }
    }
  }

  private async dockerSubnets(): Promise<string[]> {
    const networks = await this.api.call((docker) => docker.listNetworks());
    return networks.flatMap((network) => network.IPAM?.Config ?? []).flatMap(({ Subnet }) => Subnet ?? []);
  }
}

function unless(...reasons: RegExp[]): (error: unknown) => void {
  return (error) => {
    if (!(error instanceof DockerRefusal && reasons.some((reason) => reason.test(error.reason)))) throw error;
  };
}
