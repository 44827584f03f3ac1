import { type Dyno, dynoKey } from '../model/dynos.ts';
import type { AppName } from '../model/names.ts';
import type { App, WantedDyno } from '../model/release.ts';
import type { Container } from '../runtime/runtime.ts';

export type Step =
  | { action: 'restart'; app: AppName; dyno: WantedDyno; container: Container | undefined }
  | {
      action: 'stop' | 'retire' | 'replace';
      app: AppName;
      dyno: Dyno;
      container: Container;
      /** The other containers of its group that go with it. */
      siblings?: Container[];
    };

export interface Situation {
  apps: readonly App[];
  containers: readonly Container[];
  /** Whether someone else looks after it for now, such as a rollout that is still starting it. */
  isReserved(dyno: Dyno): boolean;
  /** Whether its restart policy says to leave it down. */
  isGivenUp(dyno: Dyno): boolean;
  mayOverlap(app: AppName, type: string): boolean;
  routedAddress(dyno: Dyno): string | undefined;
}

/** What to do so that Docker matches the database. */
export function planReconciliation({
  apps,
  containers,
  isReserved,
  isGivenUp,
  mayOverlap,
  routedAddress,
}: Situation): Step[] {
  const steps: Step[] = [];
  const unwanted = new Map(containers.map((container) => [dynoKey(container), container]));
  for (const { name: app, dynos, stopped, asleep } of apps) {
    for (const dyno of dynos.filter((each) => !isReserved(each))) {
      const container = unwanted.get(dynoKey(dyno));
      // A stopped app keeps its containers, and so its logs.
      unwanted.delete(dynoKey(dyno));
      const isRouted =
        dyno.type !== 'web' || (!!container?.address && container.address === routedAddress(dyno));
      if (stopped || (asleep && dyno.type === 'web')) {
        if (container && isActive(container)) steps.push({ action: 'stop', app, dyno, container });
      } else if (container?.running ? !isRouted : !isGivenUp(dyno))
        steps.push({ action: 'restart', app, dyno, container });
    }
  }
  for (const container of unwanted.values())
    if (!isReserved(container))
      steps.push({ action: 'retire', app: container.app, dyno: container, container });
  // A daemon that was killed in a stop-first deploy leaves the new container running, and the old one wanted.
  const hasRival = ({ app, dyno }: Step): boolean =>
    steps.some(
      (other) =>
        other.action === 'retire' &&
        isActive(other.container) &&
        other.app === app &&
        other.dyno.type === dyno.type,
    );
  return byGroup(steps).filter(
    (step) =>
      step.action !== 'restart' ||
      step.container?.running ||
      !hasRival(step) ||
      mayOverlap(step.app, step.dyno.type),
  );
}

/** Whether it runs, or will unless it is stopped. */
export function isActive({ running, isRestarting = false }: Container): boolean {
  return running || isRestarting;
}

/** The containers that leave one group do so in one step, that of the first. */
function byGroup(steps: readonly Step[]): Step[] {
  return steps.flatMap((step): Step[] => {
    if (step.action === 'restart' || !step.container.group) return [step];
    const [first, ...siblings] = steps
      .flatMap(({ action, container }) =>
        action === step.action && container && container.group === step.container.group ? container : [],
      )
      .sort((a, b) => a.index - b.index);
    return first === step.container ? [{ ...step, siblings }] : [];
  });
}
