import { BerthError } from '../../lib/errors.ts';
import { PINS } from '../../model/pins.ts';
import type { Traits } from '../../model/traits.ts';
import { listening } from '../listening.ts';
import { assetSteps } from '../node/assets.ts';
import { TOOLS } from '../node/package-managers.ts';
import type { Language, Project, SourceTree } from '../plan.ts';
import { runsFile } from '../procfile-programs.ts';
import { asNpmRange, tagInRange } from '../ranges.ts';
import {
  APP_USER,
  becomeAppUser,
  dockerfileOf,
  FOLLOW_CONFIG,
  installThenCopy,
  neverIgnored,
  run,
  runStage,
  titled,
} from '../recipe.ts';
import { readDockerignore, readLoosely, readUtf8 } from '../source-files.ts';
import { asRange, chooseVersion, requested, type Toolchain, toolVersions, versionFile } from '../versions.ts';

const CACHE = `${APP_USER.home}/.cache`;
const GEMS = '/opt/gems';
// The Gemfile may read the version files.
const INPUTS = ['Gemfile', 'Gemfile.lock', '.ruby-version', '.tool-versions'];
const ENTRY_FILES = ['app.rb', 'server.rb', 'main.rb'];

const INSTALL = run(`BUNDLE_GLOBAL_GEM_CACHE=true BUNDLE_USER_CACHE=${CACHE}/bundler bundle install`, [
  CACHE,
]);

// So that a plain `ruby app.rb` finds them, as it does on a laptop. The colon keeps Ruby's own gems on the path.
const SHOW_GEMS = [
  titled('Linking the gems', `ln -s ${GEMS}/ruby/* ${GEMS}/installed`),
  `ENV GEM_PATH=${GEMS}/installed:`,
];

const PREFERRED = [PINS.ruby.value, ...PINS.rubyAlternatives.value];

const RUBY: Toolchain = {
  name: 'Ruby',
  defaultTag: PINS.ruby.value,
  tagFor: (wanted) => tagInRange(asNpmRange(wanted.replace(/^ruby[- ]|-?p\d+$/g, '')), PREFERRED),
};

export const ruby: Language = {
  name: 'ruby',
  looksFor: 'Gemfile (Ruby)',
  markers: ['Gemfile'],

  detect: (project) => project.tree.hasFile('Gemfile') || runsFile(project, /^ruby$/),

  plan(project) {
    const { tree, dir, settings } = project;
    const gemfile = readUtf8(tree, 'Gemfile', 'Bundler') ?? '';
    const lock = readLoosely(tree, 'Gemfile.lock');
    const inGemfile = /^[ \t]*ruby[ (]+((?:["'][^"'\n]*["'](?:, *)?)+)/m.exec(gemfile)?.[1];
    const version = chooseVersion(RUBY, [
      () => versionFile(tree, '.ruby-version'),
      () => toolVersions(tree, 'ruby'),
      () => asRange(requested('Gemfile', inGemfile?.replace(/["']|, *$/g, '')), asNpmRange),
      () => requested('Gemfile.lock', /^RUBY VERSION\n +ruby (\S+)/m.exec(lock)?.[1]),
    ]);
    const uses = (gem: string): boolean =>
      lock
        ? lock.includes(`\n    ${gem} (`)
        : new RegExp(`^[ \\t]*gem[ (]+["']${gem}["']`, 'm').test(gemfile);
    const isRails = tree.hasFile('config/application.rb') && tree.hasFile('bin/rails');
    const precompiles = isRails && (uses('sprockets') || uses('propshaft'));
    const assets = assetSteps(project, { isNeeded: precompiles });
    const readsTree =
      /^[ \t]*(?:gemspec|eval_gemfile|require_relative)|\bpath(?::| *=>)|^[ \t]*path[ (]/m.test(gemfile);
    const own = [
      ...INPUTS.filter((name) => tree.hasFile(name)),
      ...(tree.entries('vendor').includes('cache/') ? ['vendor/cache/'] : []),
    ];
    const inputs = readsTree || (assets && !assets.inputs) ? undefined : [...own, ...(assets?.inputs ?? [])];
    const install = tree.hasFile('Gemfile') ? [INSTALL, SHOW_GEMS] : [];
    const builds = precompiles
      ? [run('SECRET_KEY_BASE_DUMMY=1 bundle exec ruby bin/rails assets:precompile', [CACHE])]
      : (assets?.build ?? []);
    return {
      summary: `${isRails ? 'a Rails app ' : ''}with ${version.label} and Bundler${assets?.summary ?? ''}`,
      context: dir,
      dockerfile: dockerfileOf(
        // Nearly every app has a gem that compiles, and then loads a library that the slim image lacks.
        runStage(settings, PINS.rubyImage.value(version.tag)),
        becomeAppUser(GEMS, TOOLS),
        `ENV BUNDLE_PATH=${GEMS} BUNDLE_WITHOUT=development:test BUNDLE_FROZEN=${lock !== ''} \\`,
        '  RACK_ENV=production APP_ENV=production RAILS_ENV=production RAILS_LOG_TO_STDOUT=1 RAILS_SERVE_STATIC_FILES=1',
        `ENV BUNDLE_BIN=${GEMS}/bin PATH=$PATH:/app/bin:${GEMS}/bin`,
        assets?.setUp,
        installThenCopy(inputs, [install, assets?.install]),
        builds.length > 0 && [FOLLOW_CONFIG, builds],
        listening(tree),
      ),
      ignore: [...readDockerignore(tree), '.bundle', 'node_modules', ...neverIgnored(inputs ?? own)],
      forTests: tree.hasFile('Gemfile') ? ['ENV BUNDLE_WITHOUT=none', INSTALL] : [],
      processes: new Map([['web', webCommand(project, isRails, uses)]]),
      traits: isRails ? railsTraits(tree) : {},
      warnings:
        lock || !tree.hasFile('Gemfile')
          ? []
          : ['There is no Gemfile.lock, so versions may differ from yours. Run "bundle lock" and commit it.'],
    };
  },
};

/** With a master key, Rails takes its secret from the encrypted credentials. */
function railsTraits(tree: SourceTree): Traits {
  const hasKey = ['config/master.key', 'config/credentials/production.key'].some((path) =>
    tree.hasFile(path),
  );
  return {
    ...(!hasKey && { secret: { key: 'SECRET_KEY_BASE', kind: 'hex', unless: ['RAILS_MASTER_KEY'] } }),
  };
}

function webCommand({ tree, procfile }: Project, isRails: boolean, uses: (gem: string) => boolean): string {
  const own = procfile.get('web');
  // Only Bundler finds a gem that comes from git or from a directory.
  if (own && /^(?:GIT|PATH)$/m.test(readLoosely(tree, 'Gemfile.lock')))
    return own.replace(/^ruby /, 'bundle exec ruby ');
  if (own) return own;
  // With SQLite the database is in the container, so migrating in one of its own would be lost.
  const migrates = tree.hasFile('config/database.yml') && !procfile.has('release');
  const rails = 'bundle exec ruby bin/rails';
  if (isRails)
    return `${migrates ? `${rails} db:prepare && ` : ''}exec ${rails} server --binding 0.0.0.0 --port $PORT`;
  if (tree.hasFile('config.ru')) {
    return uses('puma')
      ? 'exec bundle exec puma --bind tcp://0.0.0.0:$PORT'
      : 'exec bundle exec rackup --host 0.0.0.0 --port $PORT';
  }
  const entry = ENTRY_FILES.find((name) => tree.hasFile(name));
  if (entry) return `exec bundle exec ruby ${entry}`;
  throw new BerthError('This Ruby app has no Procfile, no config.ru and no app.rb.', {
    advice: 'Add a Procfile, such as "web: bundle exec ruby <file>", commit, and push again.',
  });
}
