import { parseXml } from '../host/xml.ts';
import { dig, listAt, textAt } from '../lib/data.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { type Coordinates, publicUrl } from '../model/followed.ts';
import { fetchText } from './download.ts';
import type { Remote } from './http.ts';
import { compareVersions } from './maven-versions.ts';

const PART = /^\w[\w.+-]{0,199}$/;
const SNAPSHOT = /-SNAPSHOT$/;

/** `group:artifact[:version[:classifier]]`, or Maven's own `group:artifact:jar[:classifier]:version`. */
export function parseCoordinates(text: string): Coordinates {
  const [group = '', artifact = '', ...given] = text.trim().split(':');
  const rest = given[0] === 'jar' && given.length > 1 ? [...given.slice(-1), ...given.slice(1, -1)] : given;
  const [wanted, classifier] = rest.map((part) => part.replace(/@jar$/, ''));
  const version = /^(?:latest|release)$/i.test(wanted ?? '')
    ? String(wanted).toUpperCase()
    : wanted || 'LATEST';
  const parts = [group, artifact, version, classifier ?? []].flat();
  if (rest.length <= 2 && parts.every((part) => PART.test(part) && !part.includes('..')))
    return { group, artifact, version, ...(classifier && { classifier }) };
  throw new BerthError(
    `${text.includes('@') ? 'That' : shown(text)} is neither a URL nor Maven coordinates.`,
    {
      advice: 'Give https://…/app.jar, or group:artifact[:version[:classifier]] with --repository.',
    },
  );
}

/** The file that the coordinates mean now, and its exact version. */
export async function resolveCoordinates(
  repository: Remote,
  coordinates: Coordinates,
  signal: AbortSignal,
): Promise<{ remote: Remote; version: string }> {
  const { group, artifact, classifier } = coordinates;
  const home = within(repository, `${group.replaceAll('.', '/')}/${artifact}`);
  const wanted = ['LATEST', 'RELEASE'].includes(coordinates.version)
    ? newestVersion(await readMetadata(home, signal), coordinates, home)
    : coordinates.version;
  const directory = within(home, wanted);
  const version = SNAPSHOT.test(wanted)
    ? snapshotVersion(await readMetadata(directory, signal), wanted, classifier)
    : wanted;
  if (!PART.test(version)) throw unreadable(directory);
  return {
    remote: within(directory, `${artifact}-${version}${classifier ? `-${classifier}` : ''}.jar`),
    version,
  };
}

function within(remote: Remote, path: string): Remote {
  const url = new URL(remote.url);
  url.pathname = `${url.pathname.replace(/\/$/, '')}/${path}`;
  return { ...remote, url: url.href };
}

/** Its <versioning>, or undefined if there is no such file. */
async function readMetadata(directory: Remote, signal: AbortSignal): Promise<unknown> {
  const text = await fetchText(within(directory, 'maven-metadata.xml'), signal);
  if (text === undefined) return undefined;
  const metadata = dig(await parseXml(text).catch(() => undefined), 'metadata');
  if (metadata === undefined) throw unreadable(directory);
  return dig(metadata, 'versioning') ?? {};
}

/** By order, since <latest> is often stale, or only the last to be uploaded. */
function newestVersion(versioning: unknown, { group, artifact, version }: Coordinates, home: Remote): string {
  const listed = [
    ...listAt(versioning, 'versions', 'version'),
    dig(versioning, 'release'),
    dig(versioning, 'latest'),
  ];
  const newest = listed
    .flatMap((each) => textAt(each) ?? [])
    .filter((each) => PART.test(each) && (version === 'LATEST' || !SNAPSHOT.test(each)))
    .sort(compareVersions)
    .at(-1);
  if (newest) return newest;
  throw new BerthError(
    `${publicUrl(home.url)}/maven-metadata.xml ${versioning ? 'lists no release' : 'answered 404, so there is no version'} of ${group}:${artifact}.`,
    {
      advice: 'Check the coordinates and --repository. Some servers answer so when credentials are missing.',
    },
  );
}

/** A repository stores each upload of a snapshot under a timestamp. A plain directory of files does not. */
export function snapshotVersion(
  versioning: unknown,
  version: string,
  classifier: string | undefined,
): string {
  const uploads = listAt(versioning, 'snapshotVersions', 'snapshotVersion')
    .filter((each) => textAt(each, 'extension') === 'jar' && textAt(each, 'classifier') === classifier)
    .flatMap((each) => textAt(each, 'value') ?? []);
  const [timestamp, build] = ['timestamp', 'buildNumber'].map((key) => textAt(versioning, 'snapshot', key));
  const stamped = timestamp && build ? version.replace(SNAPSHOT, () => `-${timestamp}-${build}`) : version;
  return uploads.sort(compareVersions).at(-1) ?? stamped;
}

function unreadable(directory: Remote): BerthError {
  return new BerthError(
    `${publicUrl(directory.url)}/maven-metadata.xml is not Maven metadata; it may be a login page.`,
    {
      advice: 'Check --repository and the credentials. It is the URL that a pom.xml would have.',
    },
  );
}
