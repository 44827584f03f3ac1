import { posix } from 'node:path';
import { readJarFacts } from '../build/jvm/jar-facts.ts';
import { openZip } from '../host/zip.ts';
import { BerthError } from '../lib/errors.ts';
import { type Download, type FollowedArtifact, publicUrl } from '../model/followed.ts';
import type { Job } from '../model/output.ts';
import { type Checksum, findChecksum, matches, parseChecksum, verify } from './checksum.ts';
import { download, fetchText } from './download.ts';
import { describeFile, sniff } from './file-kind.ts';
import { parseRemote, type Remote } from './http.ts';
import { resolveCoordinates } from './maven-repository.ts';

export interface FetchedArtifact {
  download: Download;
  version: string | undefined;
}

/** Asks for the artifact, and saves it at `path` unless it is the one that is known. */
export async function fetchArtifact(
  followed: FollowedArtifact,
  path: string,
  known: Download | undefined,
  { out, signal }: Job,
): Promise<FetchedArtifact> {
  const { remote, version } = followed.maven
    ? await resolveCoordinates(followed, followed.maven, signal)
    : { remote: followed, version: undefined };
  out.step(`Asking for ${publicUrl(remote.url)}`);
  const expected = await expectedChecksum(followed, remote, signal);
  const isSameVersion =
    known?.validators.location === publicUrl(remote.url) && !!version && !version.endsWith('-SNAPSHOT');
  // A pinned checksum is ours, so it says nothing about what the server has now.
  const isProven = expected
    ? expected.isPublished && known && matches(known, expected.checksum)
    : isSameVersion && !hasValidators(known);
  const isDisproven = known && expected && !matches(known, expected.checksum);
  const fresh = isProven
    ? undefined
    : await download(remote, path, isDisproven ? undefined : known?.validators, signal);
  const result = fresh ?? known;
  if (!result) throw new Error('nothing was downloaded');
  if (fresh) {
    void out.detail(`Downloaded ${fresh.bytes.toLocaleString('en')} bytes, sha256:${fresh.digests.sha256}`);
    await requireJar(path, fresh, followed);
  }
  if (expected) verify(result, expected.checksum, expected.origin);
  return { download: result, version: version ?? versionIn(result.validators.location) };
}

function hasValidators(known: Download | undefined): boolean {
  return (known?.validators.etag ?? known?.validators.lastModified) !== undefined;
}

async function expectedChecksum(
  followed: FollowedArtifact,
  jar: Remote,
  signal: AbortSignal,
): Promise<{ checksum: Checksum; origin: string; isPublished: boolean } | undefined> {
  const pinned = parseChecksum(followed.checksum ?? '');
  if (pinned) return { checksum: pinned, origin: 'from --checksum', isPublished: false };
  if (followed.checksum === undefined && !followed.maven) return undefined;
  const url = new URL(followed.checksum ?? jar.url);
  if (followed.checksum === undefined) url.pathname += '.sha1';
  const own = parseRemote(url.href);
  const headers = { ...(url.origin === new URL(jar.url).origin && jar.headers), ...own.headers };
  const text = await fetchText({ ...jar, url: own.url, headers }, signal).catch((error) => {
    // A bucket answers 403 for a file that it lacks, and a repository need not have this one.
    if (followed.checksum !== undefined || signal.aborted) throw error;
  });
  const checksum = findChecksum(text ?? '', posix.basename(new URL(jar.url).pathname));
  if (checksum) return { checksum, origin: `from ${publicUrl(url)}`, isPublished: true };
  if (followed.checksum === undefined) return undefined;
  throw new BerthError(
    `${publicUrl(url)} ${text === undefined ? 'answered 404' : 'holds no checksum for this jar'}.`,
    {
      advice: 'Publish the output of "sha256sum <the jar>" there, and try again.',
    },
  );
}

async function requireJar(
  path: string,
  { validators: { location } }: Download,
  { maven }: FollowedArtifact,
): Promise<void> {
  const kind = await sniff(path);
  const asArchive = { advice: 'Deploy an archive with', command: 'git:from-archive <app> <url>' };
  // Spring Boot can put a start script in front of the zip.
  if (kind !== 'zip' && kind !== 'script') {
    const asLink = {
      advice: 'Use the link that downloads the file itself, with credentials if it asks for a login.',
    };
    throw new BerthError(
      `${location} is ${describeFile(kind)}, not a jar.`,
      kind === 'tar' || kind === 'gzip' ? asArchive : asLink,
    );
  }
  const { mainClass } = await readJarFacts(() => openZip(path)).catch(() => {
    throw new BerthError(`${location} is not a whole jar.`, {
      advice: 'If it is still being uploaded, try again after that. Otherwise upload it again.',
    });
  });
  if (mainClass) return;
  if (location.endsWith('.zip')) throw new BerthError(`${location} is a zip archive, not a jar.`, asArchive);
  throw new BerthError(`${location} has no Main-Class in its manifest, so it cannot be started.`, {
    advice: maven
      ? `If the uberjar has a classifier, name it, as in ${maven.group}:${maven.artifact}:${maven.version}:standalone`
      : 'Use the uberjar, whose name often ends in -standalone or -all.',
  });
}

/** Such as 1.4.2 in …/v1.4.2/app.jar or …/app-1.4.2-standalone.jar. */
export function versionIn(location: string): string | undefined {
  const found = new URL(location).pathname.match(
    /(?<=[/_-]v?)\d+(?:\.\d+)+(?:-(?:SNAPSHOT|(?:alpha|beta|rc|M)[.-]?\d+))?/gi,
  );
  return found?.at(-1);
}
