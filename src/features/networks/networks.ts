import { BerthError, shown } from '../../lib/errors.ts';
import type { Dyno } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Setting } from '../../model/settings.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import { NetworkTable } from './network-table.ts';
import { NETWORK } from './settings.ts';

const AT_CREATION: Setting[] = [NETWORK.initialNetwork, NETWORK.attachPostCreate];
const AFTER_CHECKS: Setting = NETWORK.attachPostDeploy;

/** Networks on which apps find each other as `<app>.<type>`. Apps that share none cannot reach each other. */
export class Networks {
  constructor(
    private readonly store: Store,
    private readonly runtime: Pick<Runtime, 'list' | 'sharedNetworks'>,
  ) {}

  all(): string[] {
    return this.store.table(NetworkTable).all();
  }

  of(app: AppName, settings = [...AT_CREATION, AFTER_CHECKS]): string[] {
    return [...new Set(settings.flatMap((name) => this.store.settings.list(app, name)))];
  }

  require(name: string): void {
    if (this.all().includes(name)) return;
    throw new BerthError(`There is no network ${shown(name)}.`, {
      advice: 'See those that there are with',
      command: 'network:list',
    });
  }

  create(name: string): void {
    if (!/^[a-z0-9][\w.-]{0,39}$/i.test(name))
      throw new BerthError(`${shown(name)} is not a name for a network.`, {
        advice: 'Use up to 40 letters, digits and . _ -',
      });
    if (this.all().includes(name))
      throw new BerthError(`The network ${name} exists already.`, {
        advice: 'Put an app on it with',
        command: `network:set <app> attach-post-create ${name}`,
      });
    this.store.table(NetworkTable).add(name);
  }

  requireUnused(name: string): void {
    this.require(name);
    for (const setting of [...AT_CREATION, AFTER_CHECKS]) {
      const [app] = this.store.settings.holders(setting, name);
      if (app)
        throw new BerthError(`${app} is on ${name}.`, {
          advice: 'First run',
          command: `network:set ${app} ${setting.name.split(':')[1]}`,
        });
    }
  }

  async destroy(name: string): Promise<void> {
    this.requireUnused(name);
    await this.runtime.sharedNetworks.remove(name);
    this.store.table(NetworkTable).remove(name);
  }

  /** A one-off container has no dyno, so it gets no name, and needs every network from its start. */
  async attach(
    app: AppName,
    containerId: string,
    dyno: Dyno | undefined,
    when: 'created' | 'checked',
  ): Promise<void> {
    const early = dyno ? this.of(app, AT_CREATION) : this.of(app);
    const names = when === 'created' ? early : this.of(app).filter((name) => !early.includes(name));
    for (const name of names)
      await this.runtime.sharedNetworks.join(name, containerId, dyno ? [`${app}.${dyno.type}`] : []);
  }

  /** Brings the containers that are there in line with the app's settings. */
  async update(app: AppName, before: readonly string[]): Promise<void> {
    const now = this.of(app);
    for (const { id, type } of (await this.runtime.list(app)).filter(({ group }) => !group)) {
      for (const name of before.filter((each) => !now.includes(each)))
        await this.runtime.sharedNetworks.leave(name, id);
      for (const name of now.filter((each) => !before.includes(each)))
        await this.runtime.sharedNetworks.join(name, id, [`${app}.${type}`]);
    }
  }
}
