import { aptInstall } from '../apt.ts';
import type { BuildPlan, Project } from '../plan.ts';
import {
  APP_USER,
  becomeAppUser,
  buildStage,
  copyAll,
  copyFromBuild,
  dockerfileOf,
  FOLLOW_CONFIG,
  followedBy,
  type Lines,
  MARK_TIME,
  neverIgnored,
  run,
  titled,
} from '../recipe.ts';
import { readDockerignore } from '../source-files.ts';
import { subtree } from '../source-tree.ts';
import type { Version } from '../versions.ts';
import { jvmTraits } from './frameworks.ts';
import { jreStage, jvmProcesses } from './launch.ts';

const CHOSEN = '/app/.berth/app.jar';
const CACHES = ['.m2', '.gradle', '.gitlibs'];
const COPIED_LIBRARIES = [
  '.*',
  'dependency',
  'wrapper',
  'classes',
  'tmp',
  'install',
  'WEB-INF',
  'buildSrc',
  'node_modules',
];

// A thin jar often has a Main-Class too, but is never the larger one.
const CHOOSE_JAR = `find "$PWD" -mindepth 1 \\( ${COPIED_LIBRARIES.map((name) => `-name '${name}'`).join(' -o ')} \\
    -o -path '*/target/lib' -o -path '*/target/libs' -o -path '*/quarkus-app/*/*' \\) -prune \\
    -o -type f -name '*.[jw]ar' -cnewer /tmp/before-build -exec stat -c '%s %n' {} + | sort -rn | \\
  while read -r size file; do \\
    if (cd "$(mktemp -d)" && jar xf "$file" META-INF/MANIFEST.MF && grep -i '^Main-Class:' META-INF/MANIFEST.MF) 2>/dev/null; \\
    then echo "Chose \${file#/app/}" && ln -s "$file" ${CHOSEN} && break; \\
    else echo "\${file#/app/} has no Main-Class"; fi; \\
  done`;

export interface UberjarBuild {
  /** Such as "Maven". */
  tool: string;
  java: Version;
  /** Text that names the app's libraries. */
  declared: string;
  /** The official image that has the tool. */
  image: string;
  command: string;
  /** Directories of the home directory that are kept between builds. */
  caches?: string[];
  /** Steps that fetch the tool, if the image lacks it. */
  setUp?: Lines;
  /** For a build that leaves a start script and no uberjar: the command that runs it. */
  start?: string | undefined;
  /** Where `command` runs, if that is above the app's directory. */
  context?: string;
  /** For the build stage, as `NAME=value`. */
  env?: string;
  /** Commands that the build needs and the image may lack, each in a Debian package of its name. */
  packages?: string[];
  warnings?: string[];
}

/** Builds with the whole JDK, picks the jar by its manifest, and runs it on a JRE with the built tree around it. */
export function uberjarPlan(project: Project, build: UberjarBuild): BuildPlan {
  const { repository, dir, procfile, settings } = project;
  const { context = dir, java } = build;
  const member = dir.slice(context.length);
  const choose = settings.jar ? `ln -s "$PWD/${settings.jar}" ${CHOSEN}` : CHOOSE_JAR;
  const missing = settings.jar
    ? `no ${settings.jar}, which the jar setting names`
    : 'no jar with a Main-Class';
  const { processes, warnings } = jvmProcesses(procfile, CHOSEN, build);
  const step = run(
    MARK_TIME + build.command,
    (build.caches ?? CACHES).map((name) => `${APP_USER.home}/${name}`),
  );
  const ignore = readDockerignore(subtree(repository, context));
  // Quarkus makes one that admits only a jar built beforehand.
  const ignoresSource = ignore[0] === '*' && !ignore.some((line) => /^!.*\bsrc\b/.test(line));
  return {
    summary: `with ${java.label} and ${build.tool}`,
    context,
    dockerfile: dockerfileOf(
      buildStage(settings, build.image),
      (build.packages ?? []).map((name) =>
        titled(`Adding ${name}`, `command -v ${name} >/dev/null || ${aptInstall([name])}`),
      ),
      becomeAppUser(),
      build.env && `ENV ${build.env}`,
      build.setUp,
      copyAll(),
      FOLLOW_CONFIG,
      [...processes.values()].some((command) => command.includes(CHOSEN))
        ? followedBy(
            [step],
            'Choosing the jar by its manifest',
            `rm -rf /app/.berth && mkdir /app/.berth && cd /app/${member} && ${choose}; \\
  [ -e ${CHOSEN} ] || { echo "The build made ${missing}."; exit 1; }`,
          )
        : step,
      jreStage(settings, java, copyFromBuild('/app', '/app'), member),
    ),
    ignore: [...(ignoresSource ? [] : ignore), ...neverIgnored(['.mvn', 'gradle/wrapper'])],
    processes,
    traits: jvmTraits(project.tree, build.declared),
    warnings: [
      ...warnings,
      ...(build.warnings ?? []),
      ...(ignoresSource ? ['.dockerignore is not used, as it leaves out the source.'] : []),
    ],
  };
}

/** A wrapper committed from Windows has the wrong line endings and cannot be executed. */
export function runWrapper(name: 'mvnw' | 'gradlew'): string {
  return `sed -i 's/\\r$//' ${name} && chmod +x ${name} && ./${name}`;
}
