import type { RolloutId } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Identity } from '../runtime.ts';

/** Running containers are found by these, so they are part of the data format. */
export const LABEL = {
  installation: 'berth.installation',
  app: 'berth.app',
  rollout: 'berth.rollout',
  processType: 'berth.process-type',
  /** Containers of format 1 lack it, and are each the first. */
  index: 'berth.index',
  /** The number of the release that it was started for. Containers from before format 9 lack it. */
  release: 'berth.release',
  /** On the relay of a replica from before the gateway: its service. */
  service: 'berth.service',
  /** On a service: its count when it is not stopped, its network's name, and its /24 at the gateway with its ports. */
  dynos: 'berth.dynos',
  overlay: 'berth.overlay',
  gateway: 'berth.gateway',
  /** On an app's network across the cluster, in place of `app`. */
  overlayOf: 'berth.overlay-of',
  /** On a network that apps share. */
  network: 'berth.network',
  /** JSON: for each base image, when it was last known to be the newest of its name. */
  bases: 'berth.bases',
  /** On images. It differs from `installation` because a container run by hand inherits its image's labels. */
  builtBy: 'berth.built-by',
  /** On a container that is made only to read an image's files, and never started. */
  readBy: 'berth.read-by',
  /** On a container that runs one of the server's programs for Berth. */
  toolOf: 'berth.tool-of',
  /** On a builder's image: the directory that describes it. */
  builder: 'berth.builder',
} as const;

export function ownedBy(installation: string, app?: AppName): { label: string[] } {
  return { label: [`${LABEL.installation}=${installation}`, app ? `${LABEL.app}=${app}` : LABEL.app] };
}

export function labelsOf(
  installation: string,
  { app, rollout, type, index, release }: Identity & { release?: number },
): Record<string, string> {
  return {
    [LABEL.installation]: installation,
    [LABEL.app]: app,
    [LABEL.rollout]: rollout,
    [LABEL.processType]: type,
    [LABEL.index]: String(index),
    ...(release && { [LABEL.release]: String(release) }),
  };
}

export function identityOf(labels: Record<string, string>): Identity {
  return {
    app: labels[LABEL.app] as AppName,
    rollout: labels[LABEL.rollout] as RolloutId,
    type: labels[LABEL.processType] ?? '',
    index: Number(labels[LABEL.index] || 1),
  };
}

export function imageRepository(installation: string): string {
  return `berth-${installation}`;
}
