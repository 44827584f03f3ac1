import { PINS } from '../model/pins.ts';
import { listening } from './listening.ts';
import type { Project } from './plan.ts';
import { becomeAppUser, copyAll, copyFromBuild, type Lines, runStage } from './recipe.ts';

const SLIM_IMAGE = PINS.debianImage.value(PINS.debianStable.value);

/** Where the build stage leaves its programs. */
export const BUILT = '/home/app/bin';

/**
 * Runs compiled programs from /app/bin, beside the repository's files, which they often read.
 * `image` is for programs that load libraries which only the build image has.
 */
export function nativeStage(project: Project, member: string, image = SLIM_IMAGE): Lines {
  return [
    runStage(project.settings, image),
    becomeAppUser(),
    // The slim image trusts no certificate authority.
    'COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/',
    'ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt',
    copyAll(),
    copyFromBuild(BUILT, `/app/${member}bin`),
    member !== '' && `WORKDIR /app/${member}`,
    `ENV PATH=/app/${member}bin:$PATH`,
    listening(project.tree),
  ];
}
