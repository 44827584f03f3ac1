import type { SharedNetworks } from '../runtime.ts';
import { LABEL } from './labels.ts';
import type { DockerNetworks } from './networks.ts';

/** Networks that several apps are on. They lead nowhere else, so joining one changes no container's way out. */
export class DockerSharedNetworks implements SharedNetworks {
  constructor(
    private readonly networks: DockerNetworks,
    private readonly installation: string,
  ) {}

  async join(name: string, containerId: string, aliases: readonly string[]): Promise<void> {
    const labels = { [LABEL.installation]: this.installation, [LABEL.network]: name };
    await this.networks.ensureNamed(this.nameOf(name), labels, true);
    await this.networks.join(this.nameOf(name), containerId, aliases);
  }

  leave(name: string, containerId: string): Promise<void> {
    return this.networks.leave(this.nameOf(name), containerId);
  }

  remove(name: string): Promise<void> {
    return this.networks.remove(this.nameOf(name));
  }

  /** No app's name has an underscore. */
  private nameOf(name: string): string {
    return `berth-${this.installation}_${name}`;
  }
}
