import { parseBuildpacks } from '../../model/buildpacks.ts';
import type { Project } from '../plan.ts';
import { findFile, readLinesOf, readLoosely } from '../source-files.ts';

export const FROM_COMMANDS = 'The list of buildpacks:add';

export interface Named {
  /** For people. */
  where: string;
  texts: readonly string[];
}

/** The first of the places that has any, in Dokku's order. They are not checked yet, as they may not be used. */
export function namedBuildpacks({ tree, settings, appJsonBuildpacks }: Project): Named | undefined {
  const inEnvFile = (): string | undefined =>
    /^[ \t]*(?:export )?BUILDPACK_URL=["']?([^\s"']+)/m.exec(readLoosely(tree, '.env'))?.[1];
  const inFile = (): string[] =>
    (readLinesOf(tree, findFile(tree, '.buildpacks') ?? '.buildpacks') ?? []).map((line) =>
      line.replace(/\s#.*/, ''),
    );
  const places: [string, () => string | readonly string[] | undefined][] = [
    ['BUILDPACK_URL', () => settings.buildpackUrl],
    [FROM_COMMANDS, () => settings.buildpacks],
    ['"buildpacks" in app.json', () => appJsonBuildpacks],
    ['.buildpacks', inFile],
    ['BUILDPACK_URL in .env', inEnvFile],
  ];
  for (const [where, read] of places) {
    const texts = [read() || []].flat();
    if (texts.length > 0) return { where, texts };
  }
  return undefined;
}

export function chosenBuildpacks(project: Project): string[] {
  return parseBuildpacks(namedBuildpacks(project)?.texts ?? []);
}

export function hasProjectToml({ tree, settings }: Project): boolean {
  return tree.hasFile(settings.projectTomlPath ?? 'project.toml');
}

/** For an app that another builder builds. A file that is of no use to it must not fail its build. */
export function unusedBuildpackWarnings(project: Project): string[] {
  let where: string | undefined;
  try {
    where = hasProjectToml(project) ? 'project.toml' : namedBuildpacks(project)?.where;
  } catch {
    return [];
  }
  const builder = hasProjectToml(project) ? 'pack' : 'herokuish';
  return where
    ? [
        `${where} is not used, as Berth builds this app itself. To use buildpacks: builder:set <app> selected ${builder}`,
      ]
    : [];
}
