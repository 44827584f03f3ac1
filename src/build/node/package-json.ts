import { dig, keysAt, listAt, textAt } from '../../lib/data.ts';
import { BerthError } from '../../lib/errors.ts';
import type { SourceTree } from '../plan.ts';
import { readJson } from '../source-files.ts';

export interface PackageJson {
  name: string;
  version: string;
  main: string | undefined;
  scripts: ReadonlyMap<string, string>;
  nodeRange: string | undefined;
  engines: ReadonlyMap<string, string>;
  packageManager: string | undefined;
  /** Each has a version for each tool's name. */
  volta: ReadonlyMap<string, string>;
  devEngines: ReadonlyMap<string, string>;
  /** Each name with its version, path or URL, development dependencies included. */
  dependencies: ReadonlyMap<string, string>;
  hasRuntimeDependencies: boolean;
  hasWorkspaces: boolean;
}

export function readPackageJson(tree: SourceTree, path = 'package.json'): PackageJson {
  const json = readJson(tree, path, 'npm');
  const fields = (group: string): Map<string, string> =>
    new Map(
      keysAt(json, group).flatMap((key) => {
        const value = textAt(json, group, key);
        return value === undefined ? [] : [[key, value] as const];
      }),
    );
  return {
    name: textAt(json, 'name') ?? '',
    version: textAt(json, 'version') ?? '',
    main: textAt(json, 'main'),
    scripts: fields('scripts'),
    nodeRange: nodeRangeOf(json),
    engines: fields('engines'),
    packageManager: textAt(json, 'packageManager'),
    volta: fields('volta'),
    devEngines: new Map(
      ['runtime', 'packageManager']
        .flatMap((group) => listAt(json, 'devEngines', group))
        .map((tool) => [textAt(tool, 'name') ?? '', textAt(tool, 'version') ?? '*']),
    ),
    dependencies: new Map(
      ['dependencies', 'devDependencies', 'optionalDependencies'].flatMap((group) => [...fields(group)]),
    ),
    hasRuntimeDependencies: fields('dependencies').size > 0,
    hasWorkspaces: dig(json, 'workspaces') !== undefined,
  };
}

function nodeRangeOf(json: unknown): string | undefined {
  const range = dig(json, 'engines', 'node');
  if (range === undefined || typeof range === 'string') return textAt(range);
  throw new BerthError('engines.node in package.json is not a string.', {
    advice: 'Put the version in quotes, such as "24", commit, and push again.',
  });
}

/** The script that builds the package, if any. */
export function buildScriptOf({ scripts }: PackageJson): string | undefined {
  return ['heroku-postbuild', 'build'].find((name) => scripts.has(name));
}

/** What a command such as `npm start` comes down to. Any other command is returned as it is. */
export function resolveScript({ scripts }: PackageJson, command: string): string {
  let resolved = command;
  for (let depth = 0; depth < 5; depth++) {
    const [, name = '', args = ''] =
      /^(?:npm|pnpm|yarn|bun) +(?:run(?:-script)? +)?([\w:-]+)(?: +--(?= ))?( [^;&|]*)?$/.exec(resolved) ??
      [];
    if (!scripts.has(name)) break;
    resolved = scripts.get(name) + args;
  }
  return resolved;
}
