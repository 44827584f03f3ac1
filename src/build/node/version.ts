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
// The long-term releases, in the order in which a range that allows several gets one.
const PREFERRED_MAJORS = [DEFAULT_MAJOR, ...PINS.nodeAlternatives.value];
const CODENAMES = new Map(Object.entries(PINS.nodeLongTerm.value));

const NODE: Toolchain = {
  name: 'Node',
  defaultTag: DEFAULT_MAJOR,
  tagFor(wanted) {
    if (wanted === 'lts' || wanted === 'lts/*') return DEFAULT_MAJOR;
    if (['node', 'stable', 'current', 'latest'].includes(wanted)) return PINS.nodeNewest.value;
    if (wanted.startsWith('lts/')) return CODENAMES.get(wanted.slice(4));
    return tagInRange(wanted, PREFERRED_MAJORS);
  },
};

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

export function ageWarnings({ tag }: Version): string[] {
  return Number.parseInt(tag, 10) < OLDEST_UNREMARKED
    ? [
        `Node ${tag} is years past its last security fix. When you can, ask for ${DEFAULT_MAJOR} in engines.node or .nvmrc.`,
      ]
    : [];
}
