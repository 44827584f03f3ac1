import { BerthError, shown } from '../lib/errors.ts';
import { type AppJson, NO_APP_JSON, parseAppJson } from '../model/app-json/parse.ts';
import { type AddedBuilder, DETECTING_BUILDERS } from '../model/builders.ts';
import { parseProcfile } from '../model/procfile.ts';
import type { Procfile } from '../model/services.ts';
import { asLanguage } from './added-builder.ts';
import { herokuish } from './buildpacks/classic.ts';
import { pack } from './buildpacks/cloud-native.ts';
import { hasProjectToml, unusedBuildpackWarnings } from './buildpacks/named.ts';
import { parseChecksFile } from './checks-file.ts';
import { clojure } from './languages/clojure.ts';
import { deno } from './languages/deno.ts';
import { dockerfile } from './languages/dockerfile.ts';
import { go } from './languages/go.ts';
import { gradle } from './languages/gradle.ts';
import { builtJar } from './languages/jar.ts';
import { maven } from './languages/maven.ts';
import { node } from './languages/node.ts';
import { php } from './languages/php.ts';
import { python } from './languages/python.ts';
import { ruby } from './languages/ruby.ts';
import { rust } from './languages/rust.ts';
import { sbt } from './languages/sbt.ts';
import { staticSite } from './languages/static.ts';
import { SOURCE_FILE } from './listening.ts';
import type { BuildPlan, BuildSettings, ImageReader, Language, Project, SourceTree } from './plan.ts';
import { systemPackagesOf, unusedFileWarnings } from './platform-files.ts';
import { isSameProgram } from './procfile-programs.ts';
import { findFile, findFiles, readText, sampleOf } from './source-files.ts';
import { subtree } from './source-tree.ts';

// Beside another language, package.json is for assets, and serving index.html would publish the source code.
const DETECTED: readonly Language[] = [
  clojure,
  gradle,
  maven,
  go,
  rust,
  ruby,
  python,
  php,
  sbt,
  builtJar,
  deno,
  node,
  staticSite,
];

// These come last, so that a file left over from Heroku does not change how an app is built.
const BUILDPACKS: readonly Language[] = [pack, herokuish];

export const BUILT_IN: readonly Language[] = [dockerfile, ...DETECTED, ...BUILDPACKS];

/** Languages that Berth leaves to buildpacks, with the command that selects one. */
const LEFT_TO_BUILDPACKS: [file: RegExp, language: string, command: string][] = [
  [/^mix\.exs$/, 'Elixir', 'buildpacks:add <app> https://github.com/gigalixir/gigalixir-buildpack-elixir'],
  [/\.(?:slnx?|(?:cs|fs|vb)proj)$/, '.NET', 'builder:set <app> selected pack'],
];

const ENTRIES_SHOWN = 30;
const EARLY_HINTS = /writeEarlyHints|StatusEarlyHints|sendEarlyHints|--early-hints/;

export interface DetectedPlan extends BuildPlan {
  /** The language's name. */
  builder: string;
  /** Its tasks carry the plan's traits to the release. */
  appJson: AppJson;
}

/** In the order in which they are tried. An added builder can take a built-in one's place. */
export function languagesWith(added: readonly AddedBuilder[]): Language[] {
  return [dockerfile, ...added.map(asLanguage), ...DETECTED, ...BUILDPACKS];
}

/** A pure function of the tree, the app's settings, the builders added to the server, and the labels of a buildpack's images. */
export async function planBuild(
  repository: SourceTree,
  settings: BuildSettings = {},
  added: readonly AddedBuilder[] = [],
  readImage: ImageReader = (reference) => Promise.reject(new Error(`${reference} cannot be read here`)),
): Promise<DetectedPlan> {
  const dir = settings.buildDir ? `${settings.buildDir}/` : '';
  const tree = subtree(repository, dir);
  if (dir !== '' && tree.entries().length === 0) throw noBuildDir(dir);
  const appJson = withChecksFile(tree, readAppJson(tree, settings));
  const procfile = readProcfile(tree, settings);
  const project: Project = {
    tree,
    repository,
    dir,
    settings,
    procfile,
    appJsonBuildpacks: appJson.buildpacks,
    readImage,
  };
  const language = await detect(project, languagesWith(added));
  const isGenerated = DETECTED.includes(language);
  const hasBuildpacks = BUILDPACKS.includes(language);
  const system = systemPackagesOf(tree, appJson, isGenerated && language !== staticSite, hasBuildpacks);
  const plan = await planOf(language, {
    ...project,
    settings: { ...settings, systemPackages: system.packages },
  });
  const sendsEarlyHints = EARLY_HINTS.test(sampleOf(tree, SOURCE_FILE));
  const traits = { ...plan.traits, ...(sendsEarlyHints && { sendsEarlyHints }) };
  return {
    ...plan,
    builder: language.name,
    appJson: { ...appJson, tasks: { ...appJson.tasks, traits } },
    // A site has no commands, even if the Procfile names the development server that it replaces.
    processes: plan.judgesOutput ? new Map() : new Map([...project.procfile, ...plan.processes]),
    warnings: [
      ...plan.warnings,
      ...system.warnings,
      ...(settings.target && language !== dockerfile
        ? ['--target is not used, as no Dockerfile of the app is built.']
        : []),
      ...(hasBuildpacks ? [] : unusedBuildpackWarnings(project)),
      ...unusedFileWarnings(tree, language.name, isGenerated),
      ...(isGenerated ? swappedImages(settings, plan) : []),
    ],
  };
}

async function detect(project: Project, languages: readonly Language[]): Promise<Language> {
  const { selected, buildpacks = [] } = project.settings;
  // buildpacks:add is as plain a choice as builder:set.
  if (buildpacks.length > 0 && (selected === undefined || DETECTING_BUILDERS.includes(selected)))
    return hasProjectToml(project) ? pack : herokuish;
  const candidates = languages.filter(({ name }) => {
    if (selected === undefined) return true;
    return DETECTING_BUILDERS.includes(selected) ? name !== dockerfile.name : name === selected;
  });
  for (const language of candidates) {
    const hasMarker = language.markers.some((path) => project.tree.hasFile(path));
    const isChosen = selected === language.name && hasMarker;
    if (!isChosen && !(language.detect ? await language.detect(project) : hasMarker)) continue;
    if (selected === undefined && language !== dockerfile) refuseMiscased(project.tree, candidates, language);
    return language;
  }
  refuseMiscased(project.tree, candidates);
  throw nothingDetected(project, candidates);
}

/** An app of workers alone need not say how to start a server, and does not run its worker as one. */
async function planOf(language: Language, project: Project): Promise<BuildPlan> {
  const { procfile, settings } = project;
  const workers = procfile.has('web') ? [] : [...procfile].filter(([type]) => type !== 'release');
  const withoutWeb = (plan: BuildPlan): BuildPlan => ({
    ...plan,
    processes: new Map([...plan.processes].filter(([type]) => type !== 'web')),
  });
  try {
    const plan = await language.plan(project);
    const web = plan.processes.get('web');
    const isWorker = web && workers.some(([, command]) => isSameProgram(project.tree, web, command));
    return isWorker && !settings.live?.runsWeb ? withoutWeb(plan) : plan;
  } catch (error) {
    if (workers.length === 0) throw error;
    return withoutWeb(await language.plan({ ...project, procfile: new Map([...procfile, ['web', ':']]) }));
  }
}

function namedFile(tree: SourceTree, path: string | undefined, command: string): string | undefined {
  if (path === undefined || tree.hasFile(path)) return path;
  throw new BerthError(`A setting names ${path}, and the app has no such file.`, {
    advice: 'Commit it, or clear the setting with',
    command,
  });
}

function readAppJson(tree: SourceTree, { appJsonPath }: BuildSettings): AppJson {
  const name = namedFile(tree, appJsonPath, 'app-json:set <app> appjson-path') ?? findFile(tree, 'app.json');
  return name ? parseAppJson(readText(tree, name) ?? '') : NO_APP_JSON;
}

function withChecksFile(tree: SourceTree, appJson: AppJson): AppJson {
  if (!tree.hasFile('CHECKS')) return appJson;
  if (appJson.tasks.checks.length > 0)
    return {
      ...appJson,
      warnings: [...appJson.warnings, 'CHECKS is not used, as app.json has healthchecks.'],
    };
  return { ...appJson, tasks: { ...appJson.tasks, checks: parseChecksFile(readText(tree, 'CHECKS') ?? '') } };
}

function readProcfile(tree: SourceTree, { procfilePath }: BuildSettings): Procfile {
  const name = namedFile(tree, procfilePath, 'ps:set <app> procfile-path') ?? findFile(tree, 'Procfile');
  if (name) return parseProcfile(readText(tree, name) ?? '');
  const misnamed = findFile(tree, 'Procfile.txt');
  if (!misnamed) return new Map();
  throw new BerthError(`${misnamed} has an extension, and a Procfile has none.`, {
    advice: `Rename it with "git mv ${misnamed} Procfile", commit, and push again.`,
  });
}

/** The laptop that it was made on saw no difference, and here it would change what is built. */
function refuseMiscased(tree: SourceTree, languages: readonly Language[], detected?: Language): void {
  const upTo = detected ? languages.slice(0, languages.indexOf(detected) + 1) : languages;
  for (const marker of upTo.filter((each) => each !== dockerfile).flatMap(({ markers }) => markers)) {
    const found = findFile(tree, marker) ?? marker;
    if (found === marker || marker.endsWith('.py')) continue;
    throw new BerthError(`${found} is not found by the tools that look for ${marker}.`, {
      advice: `Letter case matters: run "git mv ${found} ${marker}", commit, and push again.`,
    });
  }
}

function swappedImages({ baseImage, buildImage }: BuildSettings, plan: BuildPlan): string[] {
  const hasBuildStage = / AS build$/m.test(plan.dockerfile);
  return [
    baseImage ? `base-image is set, so the app runs on ${baseImage}, whatever version that holds.` : [],
    buildImage && hasBuildStage
      ? `build-image is set, so it is built on ${buildImage}, whatever version that holds.`
      : [],
    buildImage && !hasBuildStage
      ? 'build-image is not used, as this app is built in the image that it runs on.'
      : [],
  ].flat();
}

function noBuildDir(dir: string): BerthError {
  return new BerthError(`build-dir is ${dir}, and the repository has no such directory.`, {
    advice: 'Commit it, or change the setting with',
    command: 'builder:set <app> build-dir [<directory>]',
  });
}

function nothingDetected({ tree, dir, settings }: Project, languages: readonly Language[]): BerthError {
  const entries = tree.entries();
  const names = entries.slice(0, ENTRIES_SHOWN).map((name) => (/^[!-~]+$/.test(name) ? name : shown(name)));
  if (entries.length > ENTRIES_SHOWN) names.push(`and ${entries.length - ENTRIES_SHOWN} more`);
  const message = [
    'Berth cannot tell how to build this app.',
    `${dir || 'The root of the repository'} holds: ${names.join(', ') || 'nothing'}`,
    settings.selected ? `As ${settings.selected} is selected, Berth looked only for:` : 'Berth looked for:',
    ...languages.map((language) => `  ${language.looksFor}`),
  ].join('\n');
  const [, language, command] =
    LEFT_TO_BUILDPACKS.find(([file]) => entries.some((name) => file.test(name))) ?? [];
  if (command && DETECTING_BUILDERS.includes(settings.selected ?? 'auto'))
    return new BerthError(message, {
      advice: `This looks like ${language}, which a buildpack can build. Run this, and push again`,
      command,
    });
  if (settings.selected)
    return new BerthError(message, {
      advice: 'Add that, or clear the choice with',
      command: 'builder:set <app> selected',
    });
  if (tree.hasFile('META-INF/MANIFEST.MF'))
    return new BerthError(message, {
      advice: 'These are the insides of a jar. Deploy a jar with',
      command: 'artifact:set <app> <url>',
    });
  const markers = new Set(languages.flatMap((language) => language.markers));
  const below = findFiles(tree, /./).find(
    (path) => /^[\w./-]+$/.test(path) && markers.has(path.replace(/.*\//, '')),
  );
  if (below?.includes('/')) {
    return new BerthError(message, {
      advice: `There is a ${below}. To build that directory, first run`,
      command: `builder:set <app> build-dir ${dir}${below.replace(/\/[^/]*$/, '')}`,
    });
  }
  return new BerthError(message, {
    advice:
      "Add one of these, commit it, and push again. A file that is not committed is not pushed.\nTo let Heroku's buildpacks try, first run",
    command: 'builder:set <app> selected pack',
  });
}
