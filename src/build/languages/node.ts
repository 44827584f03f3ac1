import { listening } from '../listening.ts';
import { type Framework, frameworkOf } from '../node/frameworks.ts';
import { NODE_USER, nodeStage } from '../node/image.ts';
import { soleApp } from '../node/members.ts';
import { type PackageJson, readPackageJson } from '../node/package-json.ts';
import { chooseStart } from '../node/start.ts';
import { ageWarnings, chooseNodeVersion } from '../node/version.ts';
import { Workspace } from '../node/workspace.ts';
import type { BuildPlan, Language, Project } from '../plan.ts';
import { runsFile } from '../procfile-programs.ts';
import { copyAll, dockerfileOf, FOLLOW_CONFIG, installThenCopy, MARK_TIME, neverIgnored } from '../recipe.ts';
import { builtSiteStages } from '../site/built-output.ts';
import { siteChoices } from '../site/staticfile.ts';
import { readDockerignore } from '../source-files.ts';
import { siteRoot } from './static.ts';

const HEROKU_SCRIPTS = ['heroku-prebuild', 'heroku-cleanup'];

export const node: Language = {
  name: 'node',
  looksFor: 'package.json (Node)',
  markers: ['package.json'],

  // Beside a static site, a package.json with no sign of a server or a build only holds tools.
  detect(project) {
    const { tree, procfile } = project;
    if (!tree.hasFile('package.json')) return runsFile(project, /^(?:node|bun)$/);
    const { scripts, main, hasRuntimeDependencies } = readPackageJson(tree);
    if (procfile.size > 0 || hasRuntimeDependencies || scripts.has('start') || scripts.has('build'))
      return true;
    // Next to index.html, these two are more likely the page's own scripts.
    const entryPoints = [
      main ?? [],
      'server.js',
      ...(tree.hasFile('index.html') ? [] : ['app.js', 'index.js']),
    ];
    return entryPoints.flat().some((path) => tree.hasFile(path)) || siteRoot(tree) === undefined;
  },

  plan(project) {
    const workspace = new Workspace(project, NODE_USER);
    const member = workspace.member === '' ? soleApp(project, workspace.members()) : undefined;
    if (!member) return planApp(project, workspace);
    const plan = planApp(member, new Workspace(member, NODE_USER));
    return { ...plan, summary: `${member.dir}, the only app of this monorepo: ${plan.summary}` };
  },
};

function planApp(project: Project, workspace: Workspace): BuildPlan {
  const { tree, repository, procfile, settings } = project;
  const { manager, member } = workspace;
  const manifest = readPackageJson(tree);
  const version = chooseNodeVersion([tree, workspace.tree], repository);
  const framework = frameworkOf(tree, manifest);
  const { command: web, followsFramework, warnings } = chooseStart({ project, manifest, manager, framework });
  const site = web === undefined ? siteChoices(project) : undefined;
  const followed = followsFramework ? framework : undefined;
  const inputs = workspace.installInputs();
  const caches = cachesOf(framework, manifest);
  const builds = workspace.build({ command: followed?.build, env: followed?.buildEnv, caches });
  const dockerfile = dockerfileOf(
    nodeStage(settings, {
      version,
      needsCompilers: workspace.needsCompilers(),
      isSite: site !== undefined,
      bins: [...new Set([member, ''])].map((dir) => `/app/${dir}node_modules/.bin`),
    }),
    workspace.setUp([web ?? '', ...procfile.values()]),
    tree.hasFile('package.json')
      ? installThenCopy(inputs, workspace.install(), NODE_USER)
      : copyAll(NODE_USER),
    builds.length > 0 && FOLLOW_CONFIG,
    // A server that only the build revealed keeps the same steps, so that they come from the cache.
    (site || settings.builtServer) && MARK_TIME,
    builds,
    member !== '' && `WORKDIR /app/${member}`,
    site
      ? builtSiteStages(settings, {
          root: site.root,
          mode: site.mode ?? framework?.site,
          mayBeServer: !site.hasStaticfile,
        })
      : [framework?.env && `ENV ${framework.env}`, listening(tree)],
  );
  const what = site
    ? 'a static site '
    : settings.builtServer
      ? `the server that the build left, ${settings.builtServer}, `
      : '';
  return {
    summary: `${what}with ${version.label} and ${manager.label}${framework ? `, for ${framework.name}` : ''}`,
    context: workspace.context,
    dockerfile,
    ignore: [
      ...readDockerignore(workspace.tree),
      'node_modules',
      ...(member ? [`${member}node_modules`] : []),
      ...neverIgnored(inputs ?? ['package.json', manager.lockFile ?? 'package.json']),
    ],
    processes: new Map(web === undefined ? [] : [['web', web]]),
    ...(site && { judgesOutput: true }),
    cachesWork: caches.length > 0,
    warnings: [
      ...[
        manager.warnings,
        ageWarnings(version),
        warnings,
        followed?.warning ?? [],
        site?.warnings ?? [],
      ].flat(),
      ...HEROKU_SCRIPTS.filter((name) => manifest.scripts.has(name)).map(
        (name) => `The script ${name} is not run. Make it part of the "build" script.`,
      ),
      ...migrationWarnings(project, manifest),
    ],
  };
}

/** A cache is a mount, which a build that starts by deleting its old output would fail on. */
function cachesOf(framework: Framework | undefined, { scripts }: PackageJson): string[] {
  const isPlain = !/[;&|]|\brun\b|\bnode\b/.test(scripts.get('build') ?? '');
  return isPlain && !['prebuild', 'postbuild', 'heroku-postbuild'].some((name) => scripts.has(name))
    ? (framework?.caches ?? [])
    : [];
}

function migrationWarnings({ tree, procfile }: Project, { scripts }: PackageJson): string[] {
  const commands = [...procfile.values(), ...['build', 'prestart', 'start'].map((name) => scripts.get(name))];
  return tree.entries('prisma/migrations').length > 0 &&
    !procfile.has('release') &&
    !/migrate|db.push/.test(commands.join())
    ? [
        'Nothing applies prisma/migrations. To have each deploy do that, add "release: npx prisma migrate deploy" to a Procfile.',
      ]
    : [];
}
