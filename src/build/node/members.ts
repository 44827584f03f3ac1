import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { isPlainPath } from '../../model/names.ts';
import type { Project } from '../plan.ts';
import { subtree } from '../source-tree.ts';
import { frameworkOf } from './frameworks.ts';
import { buildScriptOf, readPackageJson } from './package-json.ts';

// A root's build script that only runs those of its members.
const FANS_OUT =
  /^(?:turbo|nx|lerna|(?:npm|pnpm|yarn|bun) .*(?:workspace|--filter|--recursive| -r\b| -w))[^;&|]*$|^pnpm -r [^;&|]*$/;
const NOT_THE_APP = /(?:^|\/)(?:examples?|tests?|fixtures|e2e|templates?)\//;

/** For the root of a monorepo that is no app itself: the project of the one member that is. */
export function soleApp(project: Project, members: readonly string[]): Project | undefined {
  const { tree, dir, procfile } = project;
  const root = readPackageJson(tree);
  const build = root.scripts.get(buildScriptOf(root) ?? '');
  const isApp =
    procfile.size > 0 ||
    root.scripts.has('start') ||
    [root.main ?? 'index.js', 'server.js'].some((path) => tree.hasFile(path)) ||
    (build !== undefined && !FANS_OUT.test(build));
  if (isApp) return undefined;
  const apps = members.filter((member) => {
    const own = subtree(tree, member);
    const manifest = readPackageJson(own);
    const framework = frameworkOf(own, manifest);
    const runs =
      manifest.scripts.has('start') ||
      framework?.start ||
      framework?.site ||
      (framework && own.hasFile('index.html'));
    return runs && isPlainPath(member) && !NOT_THE_APP.test(member);
  });
  const [first] = apps;
  if (first === undefined) return undefined;
  if (apps.length === 1) return { ...project, tree: subtree(tree, first), dir: dir + first };
  throw new BerthError(`This monorepo holds several apps: ${listed(apps.slice(0, 10), 'and')}.`, {
    advice: 'Push it to one Berth app for each of them. Say which this is with',
    command: `builder:set <app> build-dir ${dir}${first.slice(0, -1)}`,
  });
}
