import type { AppName } from '../../model/names.ts';
import type { AppNetworks } from '../runtime.ts';
import type { DockerApi } from './api.ts';
import type { DockerNetworks } from './networks.ts';

export class DockerAppNetworks implements AppNetworks {
  constructor(
    private readonly api: DockerApi,
    private readonly networks: DockerNetworks,
  ) {}

  async admitOnlyTo(
    containerId: string,
    apps: readonly AppName[],
    alias: string,
    mayStay: (app: AppName) => boolean,
  ): Promise<void> {
    const { NetworkSettings } = await this.api.call((docker) => docker.getContainer(containerId).inspect());
    const prefix = this.networks.nameOf('' as AppName);
    const joined = Object.keys(NetworkSettings.Networks).filter((name) => name.startsWith(prefix));
    const staying = joined
      .map((name) => name.slice(prefix.length) as AppName)
      .filter((app) => !app.startsWith('_') && mayStay(app));
    const overlays = apps.flatMap((app) => this.networks.overlaysOf(app));
    const wanted = [...apps, ...staying].flatMap((app) => [
      this.networks.nameOf(app),
      ...this.networks.overlaysOf(app),
    ]);
    for (const name of joined.filter((each) => !wanted.includes(each)))
      await this.networks.leave(name, containerId);
    for (const app of apps.filter((each) => !joined.includes(this.networks.nameOf(each))))
      await this.networks.join(await this.networks.ensure(app), containerId, [alias]);
    // Trouble in the cluster must not keep it from the apps that run here.
    for (const name of overlays.filter((each) => !joined.includes(each)))
      if (await this.networks.exists(name).catch(() => false))
        await this.networks.join(name, containerId, [alias]).catch(() => {});
  }
}
