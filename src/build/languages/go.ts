import { posix } from 'node:path';
import { BerthError } from '../../lib/errors.ts';
import { isPlainPath } from '../../model/names.ts';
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
import { readDockerignore, readLoosely, readUtf8, selfAndAncestors } from '../source-files.ts';
import { subtree } from '../source-tree.ts';
import {
  chooseVersion,
  hint,
  type Request,
  requested,
  type Toolchain,
  toolVersions,
  versionFile,
} from '../versions.ts';

const CACHE = `${APP_USER.home}/.cache`;
const LIKELY_SERVERS = ['web', 'server', 'api', 'app'];
const NEEDS_CGO = /mattn\/go-sqlite3|confluent-kafka-go|go-duckdb/;

const GO: Toolchain = {
  name: 'Go',
  defaultTag: PINS.go.value,
  tagFor: (wanted) => /^(?:go|v)?(1\.\d+(?:\.\d+)?)$/.exec(wanted)?.[1],
};

export const go: Language = {
  name: 'go',
  looksFor: 'go.mod or main.go (Go)',
  markers: ['go.mod', 'go.work', 'main.go'],

  plan(project) {
    const { tree, repository, dir, settings } = project;
    const above = (name: string): string | undefined =>
      selfAndAncestors(dir).find((each) => repository.hasFile(each + name));
    const context = above('go.work') ?? above('go.mod') ?? dir;
    const root = subtree(repository, context);
    const member = dir.slice(context.length);
    const modules = readUtf8(repository, `${above('go.mod') ?? dir}go.mod`, 'Go') ?? '';
    const version = chooseVersion(GO, [
      ...[tree, root].flatMap((each) => [
        () => versionFile(each, '.go-version'),
        () => toolVersions(each, 'go', 'golang'),
      ]),
      hint(() => requested('go.mod', /^\/\/ \+heroku goVersion (\S+)/m.exec(modules)?.[1])),
      () => lowestVersion('go.work', readLoosely(root, 'go.work')),
      () => lowestVersion('go.mod', modules),
    ]);
    const programs = findPrograms(tree, modules);
    const isSelfContained = !root.hasFile('go.work') && !/=>\s*\.{1,2}[/\s]/.test(modules);
    const inputs = ['go.mod', 'go.sum'].filter((name) => root.hasFile(name));
    const downloads = isSelfContained && inputs.length > 0 && !root.entries().includes('vendor/');
    const builds = [...programs].map(
      ([name, path]) => `go build -trimpath -ldflags='-s -w' -o ${BUILT}/${name} ./${member}${path}`,
    );
    return {
      summary: `with ${version.label}`,
      context,
      dockerfile: dockerfileOf(
        buildStage(settings, PINS.goImage.value(version.tag)),
        becomeAppUser(),
        `ENV GOMODCACHE=${CACHE}/go-mod GOCACHE=${CACHE}/go-build CGO_ENABLED=${NEEDS_CGO.test(modules) ? 1 : 0}`,
        downloads ? installThenCopy(inputs, run('go mod download', [CACHE])) : copyAll(),
        FOLLOW_CONFIG,
        run(
          [...(inputs.length > 0 || root.hasFile('go.work') ? [] : ['go mod init app']), ...builds].join(
            ' && ',
          ),
          [CACHE],
        ),
        nativeStage(project, member),
      ),
      ignore: [...readDockerignore(root), ...neverIgnored(inputs)],
      processes: new Map([['web', webCommand(project, programs)]]),
      warnings: [],
    };
  },
};

/** These lines name the oldest release that will do, so the newest of that series is used. */
function lowestVersion(origin: string, text: string): Request | undefined {
  const wanted = (/^[ \t]*toolchain[ \t]+go(\S+)/m.exec(text) ?? /^[ \t]*go[ \t]+(\S+)/m.exec(text))?.[1];
  return wanted === undefined ? undefined : { origin, wanted: wanted.replace(/^(1\.\d+)\.\d+$/, '$1') };
}

/** Each program's name and directory, named as `go install` would. */
function findPrograms(tree: SourceTree, modules: string): Map<string, string> {
  const isMain = (path: string): boolean =>
    tree.entries(path).some((name) => {
      const source = /(?<!_test)\.go$/.test(name) ? readLoosely(tree, path + name) : '';
      return /^package\s+main\b/m.test(source) && !/^\/\/go:build (?:ignore|tools)/m.test(source);
    });
  const modulePath = /^module\s+"?([^\s"]+)/m.exec(modules)?.[1]?.replace(/\/v\d+$/, '') ?? 'app';
  const own = isPlainPath(posix.basename(modulePath)) ? posix.basename(modulePath) : 'app';
  const commands = tree.entries('cmd').filter((name) => name.endsWith('/') && isPlainPath(name));
  const candidates: [string, string][] = [
    [own, ''],
    ...(isMain('') ? [] : [[own, 'cmd/'] as [string, string]]),
    ...commands.map((name): [string, string] => [name.slice(0, -1), `cmd/${name}`]),
  ];
  return new Map(candidates.filter(([, path]) => isMain(path)));
}

function webCommand({ procfile }: Project, directories: ReadonlyMap<string, string>): string {
  const programs = [...directories.keys()];
  const [first] = programs;
  if (first === undefined) {
    throw new BerthError('There is no main package in the root or under cmd/.', {
      advice: 'Say which directory has it with',
      command: 'builder:set <app> build-dir <directory>',
    });
  }
  const isRoot = directories.get(first) === '';
  const chosen =
    isRoot || programs.length === 1 ? first : LIKELY_SERVERS.find((name) => programs.includes(name));
  // The image has no Go, so the program that it would run is started.
  const own = procfile
    .get('web')
    ?.replace(/^go run (?:\.\/?|main\.go)(?= |$)/, (run) => (isRoot ? `bin/${first}` : run));
  const command = own ?? (chosen && `exec bin/${chosen}`);
  if (command) return command;
  throw new BerthError(
    `This module has several programs, and none is clearly the server: ${programs.join(', ')}`,
    {
      advice: `Add a Procfile, such as "web: bin/${first}", commit, and push again.`,
    },
  );
}
