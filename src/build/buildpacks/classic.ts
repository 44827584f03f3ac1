import { loadPackage } from '../../host/packages.ts';
import { dig, keysAt, textAt } from '../../lib/data.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { quoteWord } from '../../lib/words.ts';
import { DEFAULT_STACKS } from '../../model/buildpacks.ts';
import { parseProcessType } from '../../model/dynos.ts';
import { parseProcfile } from '../../model/procfile.ts';
import type { BuildResults, Language, SourceTree } from '../plan.ts';
import { dockerfileOf, FOLLOW_CONFIG, neverIgnored, run, titled, type User } from '../recipe.ts';
import { readLinesOf } from '../source-files.ts';
import { chosenBuildpacks, namedBuildpacks } from './named.ts';
import { addressesOf } from './short-names.ts';
import { asDockerignore, CACHE, directoryOf, installScripts } from './steps.ts';

// Dokku's, so that the app can still write to the storage that it had there.
const USER: User = { name: 'herokuishuser', id: 32_767, home: '/app' };
const LAUNCHER = '/berth/launcher';

interface Buildpack {
  name: string;
  /** Where it is during the build. */
  directory: string;
  fetch?: string;
  ownPath?: string;
}

/** Heroku's classic buildpacks. herokuish itself wants root, so only its image and the buildpacks in that are used. */
export const herokuish: Language = {
  name: 'herokuish',
  looksFor: '.buildpacks, BUILDPACK_URL, or "buildpacks" in app.json',
  markers: [],
  detect: (project) => project.settings.selected === 'herokuish' || namedBuildpacks(project) !== undefined,

  plan(project) {
    const { tree, dir, settings, procfile } = project;
    const { name, id, home } = USER;
    const buildpacks = chosenBuildpacks(project).map((text, at) => resolve(text, at + 1, tree));
    const owned = `${home} /tmp/build /tmp/fetched`;
    const dockerfile = dockerfileOf(
      `FROM ${settings.stack ?? DEFAULT_STACKS.herokuish} AS stack`,
      'USER root',
      titled(
        'Adding an unprivileged user',
        `sed -i '/^${name}:/d; /^[^:]*:[^:]*:${id}:/d' /etc/passwd /etc/group \\
  && echo ${name}:x:${id}:${id}::${home}:/bin/bash >>/etc/passwd && echo ${name}:x:${id}: >>/etc/group \\
  && mkdir -p ${owned} && chown ${id}:${id} ${owned}`,
      ),
      installScripts('fetch', 'compile', 'launcher'),
      `USER ${id}:${id}`,
      `ENV HOME=${home} USER=${name}`,
      '',
      'FROM stack AS build',
      'WORKDIR /tmp/build',
      `COPY --chown=${id}:${id} . /tmp/build/`,
      'ARG GIT_REV',
      FOLLOW_CONFIG,
      buildpacks.map(({ fetch }) => fetch),
      run(
        ['/berth/compile', ...buildpacks.map(({ directory }) => quoteWord(directory))].join(' '),
        [CACHE],
        USER,
      ),
      '',
      'FROM stack',
      `COPY --from=build --chown=${id}:${id} /tmp/build ${home}`,
      `WORKDIR ${home}`,
      `ENTRYPOINT ["${LAUNCHER}", "--"]`,
      'CMD []',
    );
    const names = buildpacks.map((each) => each.name);
    return {
      summary:
        names.length > 0
          ? `with the buildpack${names.length > 1 ? 's' : ''} ${listed(names, 'and')}`
          : "with Heroku's classic buildpacks",
      context: dir,
      dockerfile,
      ignore: [
        ...(readLinesOf(tree, '.slugignore') ?? []).map(asDockerignore),
        ...neverIgnored(buildpacks.flatMap(({ ownPath }) => ownPath ?? [])),
      ],
      processes: new Map(),
      warnings: [],
      forTests: [],
      launcher: LAUNCHER,
      // A buildpack may write a Procfile for an app that has none.
      results: {
        directory: home,
        names: ['.release', ...(procfile.size > 0 ? [] : ['Procfile'])],
        read: readResults,
      },
    };
  },
};

function resolve(text: string, number: number, tree: SourceTree): Buildpack {
  const ownPath = directoryOf(text, tree, 'bin/compile');
  if (ownPath) return { name: ownPath, directory: `/tmp/build/${ownPath}`, ownPath };
  const [location = '', ref] = text.split(/#(.*)/);
  const named = addressesOf(location);
  const url = named?.repository ?? location;
  if (!/^(?:https?|git):\/\//.test(url) || ref?.startsWith('-'))
    throw new BerthError(
      `${shown(text)} is not a classic buildpack's URL, a name such as heroku/nodejs, or a directory of the app.`,
      {
        advice: 'Correct it. If it is a Cloud Native Buildpack, run',
        command: 'builder:set <app> selected pack',
      },
    );
  const name = (url.split('/').findLast(Boolean) ?? '').replace(/\.(?:git|tgz|tar\.gz)$/, '');
  const directory = `/tmp/fetched/${number}-${name}`;
  // The registry has only the newest release, so it cannot stand in for a tag.
  const rest = ref ? [ref] : named ? ['', named.published] : [];
  return {
    name,
    directory,
    fetch: `RUN ${['/berth/fetch', directory, url, ...rest].map(quoteWord).join(' ')}`,
  };
}

async function readResults(files: ReadonlyMap<string, string>): Promise<BuildResults> {
  const { parse } = loadPackage('yaml');
  let release: unknown;
  try {
    // Every value is text, as it will be in a shell.
    release = parse(files.get('.release') ?? '', {
      schema: 'failsafe',
      uniqueKeys: false,
      logLevel: 'error',
    });
  } catch (error) {
    throw new BerthError(`The buildpack's bin/release did not print YAML: ${shown(messageOf(error))}`, {
      advice: 'Name another version of the buildpack, with # and a tag after its URL, and push again.',
    });
  }
  const pairsOf = (key: string): [string, string][] =>
    keysAt(release, key).flatMap((name): [string, string][] => {
      const value = textAt(dig(release, key), name);
      return value === undefined || value.includes('\0') ? [] : [[name, value]];
    });
  const env = pairsOf('config_vars').filter(([name]) => /^[A-Za-z_]\w*$/.test(name));
  const written = files.get('Procfile')?.trim();
  return {
    processes: new Map([
      ...pairsOf('default_process_types').map(
        ([type, command]) => [parseProcessType(type), command] as const,
      ),
      ...(written ? parseProcfile(written) : []),
    ]),
    ...(env.length > 0 && { traits: { env } }),
  };
}
