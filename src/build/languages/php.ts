import { dig, keysAt, textAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { isPlainPath } from '../../model/names.ts';
import { PINS } from '../../model/pins.ts';
import type { Traits } from '../../model/traits.ts';
import { aptInstall } from '../apt.ts';
import { assetSteps } from '../node/assets.ts';
import { readPackageJson } from '../node/package-json.ts';
import { TOOLS } from '../node/package-managers.ts';
import { configureApache } from '../php/apache.ts';
import { installExtensions } from '../php/extensions.ts';
import type { Language, Project, SourceTree } from '../plan.ts';
import { composerAsNpmRange, tagInRange } from '../ranges.ts';
import {
  APP_USER,
  becomeAppUser,
  buildStage,
  copyAll,
  copyFromBuild,
  dockerfileOf,
  FOLLOW_CONFIG,
  installThenCopy,
  type Lines,
  neverIgnored,
  run,
  runStage,
  titled,
  withoutPackages,
} from '../recipe.ts';
import { readDockerignore, readJson, readLoosely } from '../source-files.ts';
import { chooseVersion, requested, type Toolchain, toolVersions, versionFile } from '../versions.ts';

const CACHE = `${APP_USER.home}/.cache`;
const SITE_ROOTS = ['public/', 'web/', 'public_html/', ''];
const HEROKU_SERVER =
  /^(?:(?:\$\(composer config bin-dir\)|\S*)\/)?heroku-php-(?:apache2|nginx)((?: +-\w +\S+)*)(?: +(\S+))?$/;
const COMPOSER = `COMPOSER_HOME=${APP_USER.home}/.composer COMPOSER_CACHE_DIR=${CACHE}/composer composer --no-interaction`;
const PREFERRED = [PINS.php.value, ...PINS.phpAlternatives.value];

const PHP: Toolchain = {
  name: 'PHP',
  defaultTag: PINS.php.value,
  tagFor: (wanted) => tagInRange(composerAsNpmRange(wanted), PREFERRED),
};

export const php: Language = {
  name: 'php',
  looksFor: 'composer.json or index.php (PHP)',
  markers: ['composer.json', 'index.php'],

  // Served as a static site, a PHP file would give away its source. Beside a Node server, it is a stray.
  detect: ({ tree }) =>
    tree.hasFile('composer.json') ||
    tree.hasFile('index.php') ||
    (['', 'public'].some((dir) => tree.entries(dir).some((name) => name.endsWith('.php'))) &&
      !startsNodeServer(tree)),

  plan(project) {
    const { tree, dir, settings } = project;
    const manifest = readJson(tree, 'composer.json', 'Composer');
    const lock = readLock(project);
    const version = chooseVersion(PHP, [
      () => versionFile(tree, '.php-version'),
      () => toolVersions(tree, 'php'),
      () => requested('composer.json', textAt(manifest, 'require', 'php')),
    ]);
    const usesComposer = tree.hasFile('composer.json');
    const inputs = ['composer.json', 'composer.lock', 'symfony.lock', 'auth.json'].filter((name) =>
      tree.hasFile(name),
    );
    const assets = assetSteps(project);
    const { root, web, ignoredFlags } = site(project);
    const isUnlocked =
      !tree.hasFile('composer.lock') && keysAt(manifest, 'require').some((name) => name.includes('/'));
    const finish = `${COMPOSER} dump-autoload --no-dev --optimize && ${COMPOSER} check-platform-reqs --no-dev`;
    return {
      summary: `with ${version.label} and ${usesComposer ? 'Composer' : 'Apache'}${assets?.summary ?? ''}, serving ./${root}`,
      context: dir,
      dockerfile: dockerfileOf(
        usesComposer && installStage(project, manifest, inputs),
        runStage(settings, PINS.phpImage.value(version.tag)),
        'USER root',
        !settings.baseImage && installExtensions(manifest, lock, version.tag),
        configureApache(root),
        usesComposer && 'COPY --from=build /usr/bin/composer /usr/local/bin/composer',
        becomeAppUser(TOOLS),
        frameworkEnv(tree),
        // Before the source, since a plugin may have written its own idea of the app's files.
        usesComposer && copyFromBuild('/app', '/app'),
        assets ? [assets.setUp, installThenCopy(assets.inputs, assets.install)] : copyAll(),
        (usesComposer || assets) && FOLLOW_CONFIG,
        usesComposer && run(finish, [CACHE]),
        usesComposer &&
          dig(manifest, 'scripts', 'post-install-cmd') !== undefined &&
          run(`${COMPOSER} run-script --no-dev post-install-cmd`, [CACHE]),
        assets?.build,
        'ENV PORT=5000',
        'EXPOSE 5000',
        'ENTRYPOINT []',
      ),
      ignore: [
        ...readDockerignore(tree),
        'node_modules',
        ...neverIgnored([...inputs, ...(assets?.inputs ?? [])]),
      ],
      forTests: keysAt(manifest, 'require-dev').length > 0 ? installForTests() : [],
      processes: new Map([['web', web]]),
      traits: tree.hasFile('artisan') ? laravelTraits(tree) : {},
      warnings: [
        isUnlocked
          ? 'There is no composer.lock, so versions may differ from yours. Run "composer update" and commit it.'
          : [],
        ignoredFlags
          ? `The Procfile's ${shown(ignoredFlags)} is not used. Put such rules in .htaccess or .user.ini.`
          : [],
      ].flat(),
    };
  },
};

function startsNodeServer(tree: SourceTree): boolean {
  return (
    tree.hasFile('package.json') && (tree.hasFile('server.js') || readPackageJson(tree).scripts.has('start'))
  );
}

/** Composer's image has the git and unzip that PHP's lacks. The real PHP is checked against the result later. */
function installStage({ settings }: Project, manifest: unknown, inputs: string[]): Lines {
  const readsTree = /"type":"(?:path|artifact)"|"patches/.test(JSON.stringify(manifest));
  const install = run(`${COMPOSER} install --no-dev --no-scripts --no-autoloader --ignore-platform-reqs`, [
    CACHE,
  ]);
  return [
    buildStage(withoutPackages(settings), PINS.composerImage.value),
    becomeAppUser(),
    readsTree ? copyAll() : `COPY --chown=${APP_USER.id}:${APP_USER.id} ${inputs.join(' ')} /app/`,
    install,
  ];
}

/** PHP's image has nothing that Composer can unpack a download with. */
function installForTests(): string[] {
  return [
    'USER root',
    titled(
      'Adding unzip',
      `command -v unzip >/dev/null || php -m | grep -qx zip || ${aptInstall(['unzip'])}`,
    ),
    `USER ${APP_USER.id}:${APP_USER.id}`,
    run(`${COMPOSER} install --no-scripts`, [CACHE]),
  ];
}

/** Laravel logs to a file, and Symfony loads its development bundles, unless told otherwise. */
function frameworkEnv(tree: SourceTree): Lines {
  return [
    tree.hasFile('artisan') && 'ENV LOG_CHANNEL=stderr',
    tree.hasFile('symfony.lock') && 'ENV APP_ENV=prod',
  ];
}

/** A committed .env that has a key, or names a database server, is the app's own choice. */
function laravelTraits(tree: SourceTree): Traits {
  const env = readLoosely(tree, '.env');
  return {
    ...(!/^APP_KEY=["']?\w/m.test(env) && { secret: { key: 'APP_KEY', kind: 'laravel', unless: [] } }),
    ...(!/^DB_(?:HOST|URL)=["']?(?!127\.0\.0\.1|localhost)\w/m.test(env) && { databaseReader: 'laravel' }),
  };
}

function readLock({ tree }: Project): unknown {
  try {
    return JSON.parse(readLoosely(tree, 'composer.lock') || '{}');
  } catch (error) {
    if (error instanceof BerthError) throw error;
    throw new BerthError('composer.lock is not valid JSON.', {
      advice: 'Run "composer update --lock", commit, and push again.',
    });
  }
}

function site({ tree, procfile }: Project): { root: string; web: string; ignoredFlags: string | undefined } {
  // Laravel's development server takes one request at a time.
  const own = /^php artisan serve\b[^;&|]*$/.test(procfile.get('web') ?? '')
    ? 'heroku-php-apache2 public'
    : procfile.get('web');
  const heroku = HEROKU_SERVER.exec(own ?? '');
  const named = heroku && `${heroku[2] ?? '.'}/`.replace(/\/+$/, '/').replace(/^\.\//, '');
  if (named && !isPlainPath(named)) {
    throw new BerthError("The Procfile's web line names a directory that Berth cannot serve.", {
      advice: 'Name one inside the app, such as public/, commit, and push again.',
    });
  }
  const found = (page: string): string | undefined => SITE_ROOTS.find((root) => tree.hasFile(root + page));
  const migrate =
    tree.hasFile('artisan') && !procfile.has('release') ? 'php artisan migrate --force && ' : '';
  const root = named ?? found('index.php') ?? found('index.html');
  if (root === undefined && (own === undefined || heroku)) {
    throw new BerthError('This PHP app has no index.php in public/, web/ or its root.', {
      advice: 'Add one, or a Procfile that starts a server on $PORT. Commit, and push again.',
    });
  }
  return {
    root: root ?? '',
    web: own && !heroku ? own : `${migrate}exec apache2-foreground`,
    ignoredFlags: heroku?.[1]?.trim(),
  };
}
