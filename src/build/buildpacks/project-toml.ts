import { describeBytes } from '../../lib/amounts.ts';
import { dig, listAt, textAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Project } from '../plan.ts';
import { readToml } from '../source-files.ts';
import { asDockerignore } from './steps.ts';

/** One entry of a group. It has a `uri`, or else an `id`. */
export interface WantedBuildpack {
  id?: string | undefined;
  version?: string | undefined;
  uri?: string | undefined;
  script?: { api: string; inline: string; shell: string } | undefined;
}

export interface ProjectToml {
  builder: string | undefined;
  group: WantedBuildpack[];
  before: WantedBuildpack[];
  after: WantedBuildpack[];
  env: [string, string][];
  /** Lines of .dockerignore. */
  ignore: string[];
}

/** Schema 0.2, and 0.1, whose tables are under `build`. */
export function readProjectToml({ tree, settings }: Project): ProjectToml {
  const path = settings.projectTomlPath ?? 'project.toml';
  const invalid = (problem: string): BerthError =>
    new BerthError(`${path} ${problem}.`, { advice: 'Fix it, commit, and push again.' });
  if (settings.projectTomlPath && !tree.hasFile(path))
    throw new BerthError(`A setting names ${path}, and the app has no such file.`, {
      advice: 'Commit it, or clear the setting with',
      command: 'builder-pack:set <app> projecttoml-path',
    });
  const toml = readToml(tree, path);
  // Its scripts and values go into lines of a Dockerfile, which Docker limits.
  if (
    Buffer.byteLength(JSON.stringify(toml, (_key, value) => (typeof value === 'bigint' ? '' : value))) >
    LIMITS.projectTomlBytes
  )
    throw invalid(`holds more than ${describeBytes(LIMITS.projectTomlBytes)}`);
  const section = dig(toml, 'io', 'buildpacks') ?? dig(toml, 'build');
  const either = (...keys: string[]): unknown[] => [
    ...listAt(section, ...keys),
    ...listAt(section, 'build', ...keys),
  ];
  const groupOf = (entries: unknown[]): WantedBuildpack[] =>
    entries.map((entry) => {
      const [id, version, uri] = ['id', 'version', 'uri'].map((key) => textAt(entry, key));
      const [api, inline, shell = '/bin/sh'] = ['api', 'inline', 'shell'].map((key) =>
        textAt(entry, 'script', key),
      );
      if (!id && !uri) throw invalid('has a buildpack with neither an id nor a uri');
      if (dig(entry, 'script') && !(api && inline && id))
        throw invalid('has a script that lacks its id, api or inline');
      return { id, version, uri, script: api && inline ? { api, inline, shell } : undefined };
    });
  const [include = [], exclude = []] = ['include', 'exclude'].map((key) =>
    either(key).map(String).map(asDockerignore),
  );
  if (include.length > 0 && exclude.length > 0) throw invalid('has both include and exclude');
  return {
    builder: textAt(section, 'builder') ?? textAt(section, 'build', 'builder'),
    group: groupOf([...either('group'), ...either('buildpacks')]),
    before: groupOf(listAt(section, 'pre', 'group')),
    after: groupOf(listAt(section, 'post', 'group')),
    env: [...either('env'), ...listAt(section, 'env', 'build')]
      .filter((entry) => !dig(entry, 'build'))
      .map((entry) => {
        const name = textAt(entry, 'name') ?? '';
        if (!/^[A-Za-z_]\w{0,199}$/.test(name)) throw invalid(`has ${shown(name)} as the name of a variable`);
        return [name, String(dig(entry, 'value') ?? '')];
      }),
    ignore:
      include.length > 0
        ? ['*', ...include.map((each) => (each.startsWith('!') ? each.slice(1) : `!${each}`))]
        : exclude,
  };
}
