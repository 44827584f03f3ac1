import { dig, listAt, textAt } from '../../lib/data.ts';
import { BerthError } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import { PINS } from '../../model/pins.ts';
import { BUILT, nativeStage } from '../native-stage.ts';
import type { Language, Project, SourceTree } from '../plan.ts';
import {
  APP_USER,
  becomeAppUser,
  buildStage,
  copyAll,
  dockerfileOf,
  FOLLOW_CONFIG,
  installThenCopy,
  neverIgnored,
  run,
} from '../recipe.ts';
import { readDockerignore, readLinesOf, readLoosely, readToml, selfAndAncestors } from '../source-files.ts';
import { subtree } from '../source-tree.ts';
import {
  chooseVersion,
  type Request,
  requested,
  type Toolchain,
  toolVersions,
  versionFile,
} from '../versions.ts';

const CACHE = `${APP_USER.home}/.cache`;
const TARGET = `${CACHE}/target`;
// Cargo goes by modification times, and these files may be older than what it has cached of others.
const FRESHEN = 'find /app -type f -exec touch {} +';
const LOADS_LIBRARIES = /^name = "(?:pq|mysqlclient|libsqlite3|curl)-sys"/m;
// The images of earlier versions are Debian 11 or older.
const FIRST_WITH_OPENSSL_3 = 72;
// rustup, which the image has, fetches these itself.
const CHANNEL = /^(?:nightly|beta)(?:-[\d-]+)?$/;

const RUST: Toolchain = {
  name: 'Rust',
  defaultTag: PINS.rust.value,
  tagFor: (wanted) =>
    ['stable', 'latest'].includes(wanted) || CHANNEL.test(wanted)
      ? PINS.rust.value
      : /^1(?:\.\d+){0,2}$/.exec(wanted)?.[0],
};

export const rust: Language = {
  name: 'rust',
  looksFor: 'Cargo.toml (Rust)',
  markers: ['Cargo.toml'],

  plan(project) {
    const { tree, repository, dir, settings } = project;
    const context =
      selfAndAncestors(dir).find((each) => dig(manifestOf(subtree(repository, each)), 'workspace')) ?? dir;
    const root = subtree(repository, context);
    const member = dir.slice(context.length);
    const stated = toolchainFile(tree) ?? toolchainFile(root);
    const version = chooseVersion(RUST, [
      () => stated,
      () => versionFile(tree, '.rust-version'),
      () => toolVersions(tree, 'rust'),
      () => requested('rust-version in Cargo.toml', textAt(manifestOf(tree), 'package', 'rust-version')),
      () =>
        requested(
          'rust-version in Cargo.toml',
          textAt(manifestOf(root), 'workspace', 'package', 'rust-version'),
        ),
    ]);
    const image = PINS.rustImage.value(version.tag);
    const locked = root.hasFile('Cargo.lock') ? ' --locked' : '';
    const inputs = ['Cargo.toml', 'Cargo.lock', '.cargo/config.toml'].filter((name) => root.hasFile(name));
    // Cargo wants a target before it will fetch, and finds those of other kinds only in the source.
    const fetchesAlone = !/^[ \t]*\[(?:workspace|\[|lib)|\bpath[ \t]*=|^[ \t]*default-run/m.test(
      readLoosely(root, 'Cargo.toml'),
    );
    const fetch = run(`mkdir src && touch src/lib.rs && cargo fetch${locked} && rm -r src`, [CACHE]);
    const programs = `find ${TARGET}/release -maxdepth 1 -type f -perm -100`;
    const build = [
      FRESHEN,
      `cargo build --release${locked}`,
      // Moved, so that a program which a later commit drops is not found there again.
      `mkdir -p ${BUILT} && mv $(${programs}) ${BUILT}`,
    ];
    return {
      summary: `with ${version.label} and Cargo`,
      context,
      dockerfile: dockerfileOf(
        buildStage(settings, image),
        becomeAppUser(),
        `ENV CARGO_HOME=${CACHE}/cargo CARGO_TARGET_DIR=${TARGET}`,
        // Without this, rustup would download the toolchain file's "1.85" although the image's 1.85.1 is there.
        !CHANNEL.test(stated?.wanted ?? '') && !settings.buildImage && 'ENV RUSTUP_TOOLCHAIN=$RUST_VERSION',
        fetchesAlone ? installThenCopy(inputs, fetch) : copyAll(),
        FOLLOW_CONFIG,
        member !== '' && `WORKDIR /app/${member}`,
        run(build.join(' \\\n  && '), [CACHE]),
        nativeStage(project, member, needsBuildImage(root, version.tag) ? image : undefined),
      ),
      ignore: [...readDockerignore(root), 'target', ...neverIgnored(inputs)],
      freshen: FRESHEN,
      processes: new Map([['web', webCommand(project)]]),
      warnings: locked ? [] : ['There is no Cargo.lock, so versions may differ from yours. Commit it.'],
    };
  },
};

/** Whether the program loads a library that the slim image lacks, or has in another version. */
function needsBuildImage(root: SourceTree, tag: string): boolean {
  const lock = readLoosely(root, 'Cargo.lock');
  const mayUseOpenSsl = lock === '' || /^name = "openssl-sys"/m.test(lock);
  return LOADS_LIBRARIES.test(lock) || (mayUseOpenSsl && Number(tag.split('.')[1]) < FIRST_WITH_OPENSSL_3);
}

function manifestOf(tree: SourceTree): unknown {
  return readToml(tree, 'Cargo.toml', 'Cargo');
}

function toolchainFile(tree: SourceTree): Request | undefined {
  const name = ['rust-toolchain.toml', 'rust-toolchain'].find((file) => tree.hasFile(file));
  const [first] = (name && readLinesOf(tree, name)) || [];
  if (!name || first === undefined) return undefined;
  if (!first.startsWith('[')) return requested(name, first);
  const channel = dig(readToml(tree, name), 'toolchain', 'channel');
  return requested(name, channel === undefined ? undefined : String(channel));
}

function webCommand({ tree, procfile }: Project): string {
  // Other platforms leave the programs where Cargo put them.
  const own = procfile.get('web')?.replace(/(^|\s)(?:\.\/)?target\/release\//, '$1bin/');
  // The image has no Cargo, so the program that it would run is started.
  if (own && !/^cargo run(?: --release)?$/.test(own)) return own;
  const manifest = manifestOf(tree);
  const declared = listAt(manifest, 'bin');
  const mainIsDeclared = declared.some((bin) => textAt(bin, 'path') === 'src/main.rs');
  const programs = new Set([
    ...(tree.hasFile('src/main.rs') && !mainIsDeclared ? [textAt(manifest, 'package', 'name')] : []),
    ...declared.map((bin) => textAt(bin, 'name')),
    ...tree.entries('src/bin').map((name) => name.replace(/(?:\.rs|\/)$/, '')),
  ]);
  const [first] = programs;
  const isClear = programs.size === 1 || (tree.hasFile('src/main.rs') && !mainIsDeclared);
  const chosen = textAt(manifest, 'package', 'default-run') ?? (isClear ? first : undefined);
  if (chosen) return `exec ${quoteWord(`bin/${chosen}`)}`;
  throw new BerthError(
    `Cargo.toml has ${programs.size > 1 ? 'several programs and no default-run' : 'no program'}.`,
    {
      advice: 'Add a Procfile, such as "web: bin/server", commit, and push again.',
    },
  );
}
