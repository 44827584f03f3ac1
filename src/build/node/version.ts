import { PINS } from '../../model/pins.ts';
import type { SourceTree } from '../plan.ts';
import { tagFits, tagInRange } from '../ranges.ts';
import { readLoosely } from '../source-files.ts';
import {
  asRange,
  chooseVersion,
  hint,
  type Request,
  requested,
  type Toolchain,
  toolVersions,
  type Version,
  versionFile,
} from '../versions.ts';
import { readPackageJson } from './package-json.ts';

export const DEFAULT_MAJOR = PINS.node.value;
const OLDEST_UNREMARKED = 18;
const FIRST_WITHOUT_YARN = 26;
// The long-term releases, in the order in which a range that allows several gets one.
const PREFERRED_MAJORS = [DEFAULT_MAJOR, ...PINS.nodeAlternatives.value];
const CODENAMES = new Map(Object.entries(PINS.nodeLongTerm.value));

const NODE: Toolchain = {
  name: 'Node',
  defaultTag: DEFAULT_MAJOR,
  tagFor(wanted) {
    if (['node', 'stable', 'current', 'latest'].includes(wanted)) return PINS.nodeNewest.value;
    return longTermMajor(wanted) ?? tagInRange(wanted, PREFERRED_MAJORS);
  },
};

/** Reads what version managers call a long-term release: lts/*, lts/-1 for the one before it, lts/iron, lts-iron or iron. */
function longTermMajor(wanted: string): string | undefined {
  const majors = [...CODENAMES.values()];
  if (/^lts(?:[/-](?:\*|latest))?$/.test(wanted)) return majors.at(-1);
  const stepsBack = /^lts\/-(\d+)$/.exec(wanted)?.[1];
  if (stepsBack) return majors.at(-1 - Number(stepsBack));
  return CODENAMES.get(wanted.replace(/^lts[/-]/, ''));
}

export function majorOf({ tag }: Version): number {
  return Number.parseInt(tag, 10);
}

/** `trees` are a package and, in a monorepo, its root. The repository's own pins count after theirs. */
export function chooseNodeVersion(trees: SourceTree[], repository: SourceTree): Version {
  const files = (tree: SourceTree): (() => Request | undefined)[] => [
    () => versionFile(tree, '.nvmrc', '.node-version'),
    () => toolVersions(tree, 'node', 'nodejs'),
  ];
  const setting = (tree: SourceTree, file: string, pattern: RegExp): Request | undefined =>
    requested(file, pattern.exec(readLoosely(tree, file))?.[1]);
  const own = [...new Set(trees)];
  return chooseVersion(NODE, [
    ...own.flatMap((tree) => [
      () => asRange(requested('engines.node', readPackageJson(tree).nodeRange)),
      ...files(tree),
    ]),
    ...[
      ...own.flatMap((tree) => [
        () => requested('volta.node', readPackageJson(tree).volta.get('node')),
        () => setting(tree, '.npmrc', /^use-node-version *= *(\S+)/m),
        () => setting(tree, 'pnpm-workspace.yaml', /^useNodeVersion: *["']?([\d.]+)/m),
        () => requested('devEngines', readPackageJson(tree).devEngines.get('node')),
      ]),
      ...files(repository),
    ].map(hint),
  ]);
}

/** Official images from before November 2016 have no user `node`, and are in a format that Docker no longer pulls. */
export function hasUsableImage({ tag }: Version): boolean {
  return !tagFits(tag, '<4.7.0 || 5 || >=6.0.0 <6.10.0 || >=7.0.0 <7.2.0');
}

export function imageHasYarn(version: Version): boolean {
  return majorOf(version) < FIRST_WITHOUT_YARN;
}

export function ageWarnings(version: Version): string[] {
  return majorOf(version) < OLDEST_UNREMARKED
    ? [
        `Node ${version.tag} is years past its last security fix. When you can, ask for ${DEFAULT_MAJOR} in engines.node or .nvmrc.`,
      ]
    : [];
}
