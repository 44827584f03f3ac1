import type { BackgroundJob } from '../host/background.ts';
import type { AnyCommand, Command, DaemonParts } from './command.ts';
import type { Check } from './verdict.ts';

/** One folder in features/. Its functions get the daemon's parts, and those that its `open` has made. */
export interface Feature<Own extends object = object> {
  commands?: readonly Command<DaemonParts & Own>[];
  /** Makes the feature's own parts, and subscribes them to events. */
  open?(daemon: DaemonParts, others: OpenFeatures): Own;
  /** Runs before the daemon takes any command. */
  prepare?(parts: DaemonParts & Own): Promise<void>;
  jobs?(parts: DaemonParts & Own): BackgroundJob[];
  /** What `doctor` asks, by the name of each check. Those that are `watched` also feed `status` and the alerts. */
  checks?(parts: DaemonParts & Own): Record<string, Check>;
}

export class OpenFeatures {
  private readonly opened = new Map<Feature, DaemonParts>();

  constructor(
    private readonly features: readonly Feature[],
    private readonly daemon: DaemonParts,
  ) {
    for (const feature of features) this.use(feature);
  }

  /** Opens it if that has not happened yet, so the order of the list does not matter. */
  use<Own extends object>(feature: Feature<Own>): DaemonParts & Own {
    if (!this.opened.has(feature))
      this.opened.set(feature, { ...this.daemon, ...feature.open?.(this.daemon, this) });
    return this.opened.get(feature) as DaemonParts & Own;
  }

  partsFor(command: AnyCommand): DaemonParts {
    return this.use(this.features.find(({ commands }) => commands?.includes(command)) as Feature);
  }

  async prepare(): Promise<void> {
    for (const [feature, parts] of this.opened) await feature.prepare?.(parts);
  }

  jobs(): BackgroundJob[] {
    return [...this.opened].flatMap(([feature, parts]) => feature.jobs?.(parts) ?? []);
  }

  checks(): Record<string, Check> {
    return Object.assign({}, ...[...this.opened].map(([feature, parts]) => feature.checks?.(parts)));
  }
}
