import { listening } from '../listening.ts';
import { type Framework, frameworkOf } from '../node/frameworks.ts';
import { movedTo, NODE_USER, nodeStage } from '../node/image.ts';
import { soleApp } from '../node/members.ts';
import { type PackageJson, readPackageJson } from '../node/package-json.ts';
import { chooseStart } from '../node/start.ts';
import { ageWarnings, chooseNodeVersion, imageHasYarn } from '../node/version.ts';
import { TOOLS_CACHE, Workspace } from '../node/workspace.ts';
import type { BuildPlan, Language, Project } from '../plan.ts';
import { runsFile } from '../procfile-programs.ts';
import {
  copyAll,
  dockerfileOf,
  FOLLOW_CONFIG,
  installThenCopy,
  type Lines,
  neverIgnored,
} from '../recipe.ts';
import { builtSiteStage, judged } from '../site/built-output.ts';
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
  const isSite = web === undefined;
  const followed = followsFramework ? framework : undefined;
  const inputs = workspace.installInputs();
  const caches = cachesOf(framework, manifest);
  // A server that only the build revealed keeps the same steps, so that they come from the cache.
  const site = isSite || settings.builtServer !== undefined ? siteChoices(project) : undefined;
  const isJudged = site !== undefined;
  const builds = workspace.build({
    command: followed?.build,
    env: followed?.buildEnv,
    caches,
    marksTime: isJudged,
  });
  const starts = [web ?? '', ...procfile.values()];
  const compilers = workspace.compilers(starts, isJudged);
  const stage = (needsCompilers: boolean): Lines => [
    nodeStage(settings, {
      version,
      needsCompilers,
      isSite,
      bins: [...new Set([member, ''])].map((dir) => `/app/${dir}node_modules/.bin`),
    }),
    workspace.setUp({ starts, hasYarn: imageHasYarn(version) }),
  ];
  const install = [
    workspace.install(framework?.sourceMaps),
    compilers === 'to-install' && !settings.baseImage && movedTo(stage(false)),
    builds.length > 0 && workspace.makeCaches(caches),
  ];
  const dockerfile = dockerfileOf(
    stage(compilers !== 'never'),
    tree.hasFile('package.json') ? installThenCopy(inputs, install, NODE_USER) : copyAll(NODE_USER),
    builds.length > 0 && FOLLOW_CONFIG,
    site
      ? judged(builds, `/app/${member}`, {
          root: site.root,
          mode: site.mode ?? framework?.site,
          mayBeServer: !site.hasStaticfile,
        })
      : builds,
    member !== '' && `WORKDIR /app/${member}`,
    isSite ? builtSiteStage(settings) : [framework?.env && `ENV ${framework.env}`, listening(tree)],
  );
  const what = isSite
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
    ...(isSite && { judgesOutput: true }),
    warnings: [
      ...[
        manager.warnings,
        ageWarnings(version),
        warnings,
        followed?.warning ?? [],
        (isSite && site?.warnings) || [],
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
  const build = scripts.get('build') ?? framework?.build;
  const hasHooks = ['prebuild', 'postbuild', 'heroku-postbuild'].some((name) => scripts.has(name));
  if (build === undefined || hasHooks || /\b(?:run|node)\b/.test(build)) return [];
  // Those may install again, or take their own cache for proof that the output is there.
  const mayReinstall = /\b(?:npm|pnpm|yarn|bun|sh|bash|make|turbo|nx|lerna|node_modules)\b/.test(build);
  return [...(mayReinstall ? [] : [TOOLS_CACHE]), ...(/[;&|]/.test(build) ? [] : (framework?.caches ?? []))];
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
