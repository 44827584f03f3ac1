import type { AppJson } from '../model/app-json/parse.ts';
import type { FollowedSource } from '../model/followed.ts';
import type { Job } from '../model/output.ts';
import type { Principal } from '../model/principal.ts';
import type { Candidate, Source } from '../model/release.ts';
import type { Procfile, Services } from '../model/services.ts';
import type { Tasks } from '../model/tasks.ts';
import type { BuildOrder } from './building/app-builder.ts';

/** One way for new code to arrive, such as a push or a jar's URL. */
export interface CodeSource<Found extends Code | undefined> {
  /** What builds:list shows. */
  label: string;
  /** Resolves to undefined if the code that it finds runs already. */
  fetch(job: Job): Promise<Found>;
}

export type Code = CodeOrigin & (Files | ReadyImage | Promoted);

/** Where code came from. All of it is stored in the release's own transaction, so a failed deploy leaves none. */
export interface CodeOrigin {
  source: Source;
  /** The cause of the release. Without it, the cause is a deploy. */
  why?: Pick<Candidate, 'cause' | 'reason'>;
  /** What the app follows from now on. */
  followed: FollowedSource | undefined;
  /** Holds git objects that are not in the app's repository yet. */
  quarantine?: string | undefined;
  alsoStore?(): void;
}

type Declared = Pick<AppJson, 'tasks' | 'warnings'>;

interface Files {
  appJson: Declared;
  build: Omit<BuildOrder, 'config'>;
  /** The build runs with the rights of whoever chose the files, which may be fewer than the deployer's. */
  by?: Principal;
  /** These replace the process types that the build finds. */
  processes?: Procfile;
}

interface ReadyImage {
  appJson: Declared;
  imageId: string;
  processes: Procfile;
}

/** Another release's services, as they are. */
interface Promoted {
  appJson: { tasks: Tasks; warnings: [] };
  services: Services;
}
