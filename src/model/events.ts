import type { Events } from '../lib/events.ts';
import type { Dyno } from './dynos.ts';
import type { FollowedSource } from './followed.ts';
import type { AppName } from './names.ts';
import type { Job } from './output.ts';
import type { Release } from './release.ts';
import type { TrashItem } from './trash.ts';

/** What can happen in the daemon. A feature subscribes when it is opened. */
export type DaemonEvents = Events<{
  /** New code is live, and the app's lock is free. The command waits for the handlers, which must not reject. */
  deployed: { release: Release; followedBefore: FollowedSource | undefined; job: Job };
  /** New code did not go live, and nobody had cancelled it. The handlers must not reject. */
  deployFailed: { app: AppName; error: unknown; job: Job };
  /** The container starts once the handlers have ended, and not if one rejects. A one-off container has no dyno. */
  containerCreated: { app: AppName; id: string; dyno: Dyno | undefined };
  /** A dyno has passed its checks, or needs none. It goes live only if no handler rejects. */
  containerChecked: { app: AppName; id: string; dyno: Dyno };
  /** A dyno ended unasked. A worker that exits with 0 has only finished its work. */
  crashed: { release: Release; dyno: Dyno };
  /** One of the app's old containers has been removed. */
  containerRetired: { app: AppName };
  /** The app has left the store. The handlers must not reject. */
  appDestroyed: { app: AppName };
  /** The supervisor has changed which of the app's containers can take requests. */
  trafficChanged: { app: AppName };
  /** The route table has other hostnames or certificates. */
  hostnamesChanged: undefined;
  /** A request has come for an app that is asleep. */
  wakeRequested: { app: AppName };
  /** Berth has its own ports. The daemon says that it is ready once the handlers have ended. */
  listening: undefined;
  /** An item of the trash is gone for good. The handlers must not reject. */
  trashDeleted: { item: TrashItem };
  /** A backup has replaced the data and the keys. */
  restored: undefined;
}>;
