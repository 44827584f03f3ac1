import { BerthError, shown } from '../lib/errors.ts';
import type { AppJson } from '../model/app-json/parse.ts';
import { LIMITS } from '../model/limits.ts';
import { systemPackageName } from '../model/names.ts';
import type { SourceTree } from './plan.ts';
import { findFile, readLinesOf } from './source-files.ts';

// Heroku's, and that of Dokku's apt plugin.
const PACKAGE_LISTS = ['Aptfile', 'apt-packages'];

const USE_DOCKERFILE = 'A Dockerfile can do the same.';
const USE_CONFIG = 'Set its variables with config:set.';

interface PlatformFile {
  paths: string[];
  instead: string;
  /** It changes how an app runs, so it matters beside a Dockerfile too. */
  isAboutRunning?: boolean;
  obeyedBy?: string[];
}

/** Files that Heroku or Dokku would obey. */
const PLATFORM_FILES: PlatformFile[] = [
  { paths: ['heroku.yml'], instead: 'Name its processes in a Procfile.', isAboutRunning: true },
  { paths: ['.profile', '.profile.d/'], instead: USE_CONFIG },
  { paths: ['.slugignore'], instead: '.dockerignore leaves files out.' },
  { paths: ['nginx.conf.sigil'], instead: 'See what nginx:set offers.', isAboutRunning: true },
  {
    paths: ['static.json', 'app-nginx.conf.sigil'],
    instead: 'A Staticfile can name the root and the mode of a site.',
  },
  { paths: ['DOKKU_SCALE'], instead: 'Use ps:scale, or "formation" in app.json.', isAboutRunning: true },
  { paths: ['bin/pre_compile', 'bin/post_compile'], instead: USE_DOCKERFILE, obeyedBy: ['python'] },
  { paths: ['bin/go-pre-compile', 'bin/go-post-compile', 'RustConfig'], instead: USE_DOCKERFILE },
  { paths: ['nltk.txt'], instead: 'Download its corpora in bin/post_compile.' },
  {
    paths: [
      'apt-conf',
      'apt-debconf',
      'apt-env',
      'apt-keys',
      'apt-preferences',
      'apt-repositories',
      'apt-sources-list',
      'dpkg-packages/',
    ],
    instead: USE_DOCKERFILE,
  },
];

export function unusedFileWarnings(tree: SourceTree, builder: string, isGenerated: boolean): string[] {
  const has = (path: string): boolean =>
    path.endsWith('/') ? tree.entries(path).length > 0 : tree.hasFile(path);
  return PLATFORM_FILES.filter(
    ({ isAboutRunning, obeyedBy }) => (isGenerated || isAboutRunning) && !obeyedBy?.includes(builder),
  ).flatMap(({ paths, instead }) => paths.filter(has).map((path) => `${path} is not used. ${instead}`));
}

/** `canInstall` is false where Berth does not write a Debian or Ubuntu stage. */
export function systemPackagesOf(
  tree: SourceTree,
  appJson: AppJson,
  canInstall: boolean,
  hasBuildpacks = false,
): { packages: string[]; warnings: string[] } {
  const files = PACKAGE_LISTS.flatMap((name) => findFile(tree, name) ?? []);
  if (!canInstall) {
    // One of them may be the buildpack that reads an Aptfile.
    const unused = [
      ...files.filter((name) => !hasBuildpacks || !/^aptfile$/i.test(name)),
      ...(appJson.systemPackages.length > 0 ? ['berth.packages in app.json'] : []),
    ];
    const warnings = unused.map(
      (name) => `${name} is not used. Here, only a Dockerfile can install packages.`,
    );
    return { packages: [], warnings };
  }
  const packages = new Set(appJson.systemPackages);
  const warnings: string[] = [];
  for (const file of files) {
    for (const line of readLinesOf(tree, file) ?? []) {
      // Only the kind of line is named, since its URL may hold a password.
      if (/^(?::repo:|https?:)/i.test(line))
        warnings.push(`${file} names a repository or a .deb file, which is not used. ${USE_DOCKERFILE}`);
      else
        for (const word of line.replace(/\s#.*/, '').trim().split(/\s+/))
          packages.add(checkedName(file, word));
    }
  }
  if (packages.size <= LIMITS.systemPackages)
    return { packages: [...packages].sort(), warnings: [...new Set(warnings)] };
  throw new BerthError(
    `The app lists ${packages.size} system packages, and the limit is ${LIMITS.systemPackages}.`,
    {
      advice: 'List fewer, or add a Dockerfile, and push again.',
    },
  );
}

function checkedName(file: string, word: string): string {
  const name = systemPackageName(word);
  if (name) return name;
  throw new BerthError(`${file} has ${shown(word)}, which is not the name of a Debian package.`, {
    advice: 'Write one name on each line, such as ffmpeg. Commit, and push again.',
  });
}
