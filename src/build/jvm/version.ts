import { PINS } from '../../model/pins.ts';
import type { Project, SourceTree } from '../plan.ts';
import { readLoosely } from '../source-files.ts';
import {
  chooseVersion,
  hint,
  type Request,
  requested,
  type Toolchain,
  toolVersions,
  type Version,
  versionFile,
} from '../versions.ts';

export const DEFAULT_JAVA = PINS.java.value;
// Temurin has a JRE for every release from this one on, and before it only for the long-term ones.
const EVERY_RELEASE_FROM = 17;
// What most of today's libraries need.
const USUAL_FLOOR = 17;

/** Reads 17, 1.8, 17.0.2 and temurin-21. */
export function javaMajor(text: string): number | undefined {
  const major = /^(?:[a-z][a-z_-]*(?:64)?-)?(?:1[._](?=\d))?(\d{1,2})(?:[._+u-][\w.+-]*)?$/i.exec(text)?.[1];
  return Number(major) >= 5 ? Number(major) : undefined;
}

/** The oldest long-term release that runs code made for `major`. */
export function longTermFor(major: number): number {
  return PINS.javaLongTerm.value.find((release) => release >= major) ?? major;
}

const JAVA: Toolchain = {
  name: 'Java',
  defaultTag: String(DEFAULT_JAVA),
  tagFor(wanted) {
    const major = javaMajor(wanted);
    return major === undefined ? undefined : String(major >= EVERY_RELEASE_FROM ? major : longTermFor(major));
  },
};

/** A setting or a version file wins over what the build file or the jar implies. */
export function chooseJavaVersion(
  { tree, repository, settings }: Project,
  ...implied: (Request | undefined)[]
): Version {
  const stated = [tree, repository].flatMap((each) => [
    () => systemProperties(each),
    () => versionFile(each, '.java-version', '.jdk-version'),
    () => toolVersions(each, 'java'),
    hint(() => requested('.sdkmanrc', /^java *= *(\S+)/m.exec(readLoosely(each, '.sdkmanrc'))?.[1])),
  ]);
  return chooseVersion(JAVA, [
    () => requested('the java-version setting', settings.javaVersion),
    ...stated,
    ...implied.map((request) => () => request),
  ]);
}

export interface Libraries {
  /** The name of one that needs at least USUAL_FLOOR. */
  modern: string | undefined;
  /** Whether one is too old for that. */
  isDated: boolean;
}

/**
 * A compiler's target is the oldest Java that the app's own classes run on, and its libraries may need a newer one.
 * The target stands if something is too old for more, or if the app already runs on it.
 */
export function aboveTarget(
  { settings }: Project,
  target: Request | undefined,
  { modern, isDated }: Libraries,
): Request | undefined {
  const major = javaMajor(target?.wanted ?? '');
  if (!target || major === undefined || major >= USUAL_FLOOR) return target;
  const wanted = String(USUAL_FLOOR);
  if (modern) return { wanted, origin: `${modern}, which needs it` };
  const runsOnOlder = (settings.live?.java ?? USUAL_FLOOR) < USUAL_FLOOR;
  if (isDated || runsOnOlder || major < 8) return target;
  return { wanted, origin: `${target.origin}, whose target of ${major} is only a floor` };
}

function systemProperties(tree: SourceTree): Request | undefined {
  const name = tree.entries().find((entry) => entry.toLowerCase() === 'system.properties');
  const lines = name ? readLoosely(tree, name).split('\n') : [];
  const values = lines.map((line) => /^java\.runtime\.version(?:\s*[=:]|\s|$)(.*)/i.exec(line.trim())?.[1]);
  // In a properties file the last one counts.
  const value = values.findLast((each) => each !== undefined);
  return requested('system.properties', value?.trim().replace(/^(["'])(.*)\1$/, '$2'));
}
