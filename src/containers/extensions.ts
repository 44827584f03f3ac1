import type { PlacedOption } from '../model/docker-options.ts';
import type { Mount } from '../model/mounts.ts';
import type { AppName } from '../model/names.ts';
import type { Job } from '../model/output.ts';
import type { PortMapping } from '../model/port-mappings.ts';
import type { ResourceSetting } from '../model/resources.ts';
import type { Image } from '../runtime/runtime.ts';
import type { Scheduler } from './scheduler.ts';

/** Copies files out of an app's old containers, which all have to be stopped first. */
export type Rescue = (job: Job) => Promise<void>;

/** The questions that the core asks about an app. One feature answers each, and without it the default holds. */
export interface Extensions {
  /** Throws if a new app cannot have that name. `except` is the app that is being renamed to it. */
  checkName(name: AppName, except: AppName | undefined): void;
  /** Runs in the transaction that creates the app. */
  setUp(app: AppName): void;
  /** The Host header for the app's checks. */
  hostOf(app: AppName): string;
  portsOf(app: AppName): readonly PortMapping[];
  optionsOf(app: AppName): readonly PlacedOption[];
  resourcesOf(app: AppName): readonly ResourceSetting[];
  /** A container's mounts, with paths on the server as their sources, and writable by the image's user. */
  mountsFor(app: AppName, type: string, phases: readonly Mount['phase'][], image: Image): Promise<Mount[]>;
  /** Makes sure that what the app keeps in the image's VOLUMEs outlasts this rollout. */
  keepVolumes(app: AppName, image: Image, isNewCode: boolean, job: Job): Promise<Rescue | undefined>;
  scheduler: Scheduler;
}

export const DEFAULT_EXTENSIONS: Omit<Extensions, 'scheduler'> = {
  checkName: () => {},
  setUp: () => {},
  hostOf: () => 'localhost',
  portsOf: () => [],
  optionsOf: () => [],
  resourcesOf: () => [],
  mountsFor: async () => [],
  keepVolumes: async () => undefined,
};
