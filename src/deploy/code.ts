import type { AppJson } from '../model/app-json/parse.ts';
import type { FollowedSource } from '../model/followed.ts';
import type { Job } from '../model/output.ts';
import type { Principal } from '../model/principal.ts';
import type { Processes, Source } from '../model/release.ts';
import type { BuildOrder } from './building/app-builder.ts';

/** One way for new code to arrive, such as a push or a jar's URL. */
export interface CodeSource<Found extends Code | undefined> {
  /** What builds:list shows. */
  label: string;
  /** Resolves to undefined if the code that it finds runs already. */
  fetch(job: Job): Promise<Found>;
}

export type Code = CodeOrigin & { appJson: Pick<AppJson, 'tasks' | 'warnings'> } & (Files | ReadyImage);

/** Where code came from. All of it is stored in the release's own transaction, so a failed deploy leaves none. */
export interface CodeOrigin {
  source: Source;
  /** Left out, it is "deploy". */
  reason?: string;
  /** What the app follows from now on. */
  followed: FollowedSource | undefined;
  /** Holds git objects that are not in the app's repository yet. */
  quarantine?: string | undefined;
  alsoStore?(): void;
}

interface Files {
  build: Omit<BuildOrder, 'config'>;
  /** With the rights of whoever chose the files, which may be less than those of whoever deploys them now. */
  by?: Principal;
  /** In place of those that the build finds. */
  processes?: Processes;
}

interface ReadyImage {
  imageId: string;
  processes: Processes;
}
