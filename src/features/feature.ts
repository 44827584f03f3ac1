import type { AnyCommand, Command, DaemonParts } from '../commands/command.ts';
import type { Check } from '../commands/verdict.ts';
import type { Extensions } from '../containers/extensions.ts';
import type { BackgroundJob } from '../host/background.ts';
import type { Settings } from '../model/settings.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { TableClass } from '../store/table.ts';
import type { Cards } from '../web/cards.ts';
import type { Routes } from '../web/routes.ts';

/** The parts that the `open` of each of these features makes. */
type PartsOf<Features extends readonly unknown[]> = Features extends readonly [infer First, ...infer Rest]
  ? (First extends { open?(...args: never[]): infer Own } ? Own : never) & PartsOf<Rest>
  : unknown;

interface Members<Given, Own> {
  commands?: readonly Command<Given & Own>[];
  /** Each of these two says what a clone, a preview, a restore, a rename and a destroy do with it. */
  settings?: readonly Settings[];
  tables?: readonly TableClass[];
  /** Makes the feature's own parts, and subscribes them to events. */
  open?(parts: Given, all: OpenFeatures): Own;
  /** Its answers to the questions that the core asks about an app. */
  extensions?(parts: Given & Own): Partial<Extensions>;
  /** Runs before the daemon takes any command. */
  prepare?(parts: Given & Own): Promise<void> | void;
  jobs?(parts: Given & Own): BackgroundJob[];
  /** What `doctor` asks, by the name of each check. Those that are `watched` also feed `status` and the alerts. */
  checks?(parts: Given & Own): Record<string, Check>;
  /** What `status` tells an administrator besides the problems. */
  summary?(parts: Given & Own): Summary;
  /** What it serves at berth.<domain>. */
  routes?(parts: Given & Own): Routes;
  /** What it adds to the dashboard. It is called at the first visit, and imports their code then, to keep the idle daemon small. */
  cards?(parts: Given & Own): Promise<Cards>;
  /** Takes the place of plain Docker. */
  runtime?(installation: string): Runtime;
}

/** One folder in features/. Its functions get the daemon's parts, those of the features that it `uses`, and its own. */
export type Feature<Own extends object = object, Used extends readonly unknown[] = []> = Members<
  DaemonParts & PartsOf<Used>,
  Own
> &
  (Used extends [] ? { uses?: undefined } : { uses: Used });

export type AnyFeature = Members<DaemonParts, object> & { uses?: readonly AnyFeature[] | undefined };

export interface Summary {
  /** The fields that it adds to the JSON. */
  json: object;
  line: string;
  /** Ends the line, after a colon and what the caller types in front of a command. */
  command?: string;
}

export class OpenFeatures {
  /** A feature comes after those that it uses. */
  private readonly opened = new Map<AnyFeature, { own: object; parts: DaemonParts }>();

  constructor(
    private readonly features: readonly AnyFeature[],
    private readonly daemon: DaemonParts,
  ) {
    for (const feature of features) this.open(feature);
  }

  partsOf<Own extends object>(feature: { open?(...args: never[]): Own }): Own {
    return this.open(feature as AnyFeature).own as Own;
  }

  partsFor(command: AnyCommand): DaemonParts {
    return this.open(this.features.find(({ commands }) => commands?.includes(command)) as AnyFeature).parts;
  }

  async prepare(): Promise<void> {
    for (const [feature, { parts }] of this.opened) await feature.prepare?.(parts);
  }

  jobs(): BackgroundJob[] {
    return this.gather((feature, parts) => feature.jobs?.(parts)).flat();
  }

  checks(): Record<string, Check> {
    return Object.assign({}, ...this.gather((feature, parts) => feature.checks?.(parts)));
  }

  summaries(): Summary[] {
    return this.gather((feature, parts) => feature.summary?.(parts));
  }

  routes(): Routes[] {
    return this.gather((feature, parts) => feature.routes?.(parts));
  }

  cards(): Promise<Cards[]> {
    return Promise.all(this.gather((feature, parts) => feature.cards?.(parts)));
  }

  /** It opens those that the feature uses first, so the order of the list does not matter. */
  private open(feature: AnyFeature): { own: object; parts: DaemonParts } {
    const known = this.opened.get(feature);
    if (known) return known;
    const { store, extensions } = this.daemon;
    const used = (feature.uses ?? []).map((other) => this.open(other).own);
    const given: DaemonParts = Object.assign({}, this.daemon, ...used);
    store.lifecycles.declare(feature.tables ?? [], feature.settings ?? []);
    const own = feature.open?.(given, this) ?? {};
    const parts = { ...given, ...own };
    Object.assign(extensions, feature.extensions?.(parts));
    this.opened.set(feature, { own, parts });
    return { own, parts };
  }

  private gather<T>(read: (feature: AnyFeature, parts: DaemonParts) => T | undefined): T[] {
    return [...this.opened]
      .map(([feature, { parts }]) => read(feature, parts))
      .filter((each) => each !== undefined);
  }
}
