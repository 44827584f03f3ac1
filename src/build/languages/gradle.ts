import { BerthError } from '../../lib/errors.ts';
import { PINS } from '../../model/pins.ts';
import { librariesIn } from '../jvm/frameworks.ts';
import { runWrapper, uberjarPlan } from '../jvm/uberjar.ts';
import { aboveTarget, chooseJavaVersion, javaMajor } from '../jvm/version.ts';
import type { Language, Project, SourceTree } from '../plan.ts';
import { findFiles, readLoosely, selfAndAncestors } from '../source-files.ts';
import { type Request, requested } from '../versions.ts';

const SETTINGS = ['settings.gradle', 'settings.gradle.kts'];
const MARKERS = ['build.gradle', 'build.gradle.kts', ...SETTINGS];
const TOOLCHAIN = /(?:JavaLanguageVersion\.of|jvmToolchain)\s*\(\s*["']?(\d+)/;
const COMPATIBILITY =
  /(?:(?:source|target)Compatibility|options\.release)\s*(?:(?:=|\.set\()\s*)?(?:JavaVersion\.(?:VERSION_|toVersion\())?["']?(\d[\d._]*)/;

// The newest long-term Java that each Gradle runs on, where that is older than the default.
const JAVA_BEFORE_GRADLE = [
  { before: 500, java: '8' },
  { before: 703, java: '11' },
  { before: 805, java: '17' },
];
const GRADLE_NEEDING_JAVA_17 = 900;

export const gradle: Language = {
  name: 'gradle',
  looksFor: 'build.gradle or build.gradle.kts (Gradle)',
  markers: MARKERS,

  // Some projects keep both build files, and then the Procfile shows which is used.
  detect: ({ tree, procfile }) =>
    MARKERS.some((name) => tree.hasFile(name)) &&
    !(tree.hasFile('pom.xml') && /\btarget\/|\bmvnw?\b/.test([...procfile.values()].join())),

  plan(project) {
    const { tree, repository, dir, procfile } = project;
    const context =
      selfAndAncestors(dir).find((each) => SETTINGS.some((name) => repository.hasFile(each + name))) ?? dir;
    const has = (path: string): boolean => repository.hasFile(context + path);
    const wrapped = has('gradlew') && has('gradle/wrapper/gradle-wrapper.jar');
    const own = buildScripts(tree);
    const scripts = context === dir ? own : `${own}\n${buildScripts(repository)}`;
    const wrapper = wrapped ? wrapperVersion(repository, context) : undefined;
    const declared = `${scripts}\n${readLoosely(repository, `${context}gradle/libs.versions.toml`)}`;
    const java = chooseJavaVersion(project, ...impliedVersions(project, declared, wrapper));
    const tasks = ['assemble', ...uberjarTasks(own)];
    if ([...procfile.values()].some((command) => command.includes('build/install/')))
      tasks.push('installDist');
    const where = context === dir ? '' : ` --project-dir ${dir.slice(context.length, -1)}`;
    return uberjarPlan(project, {
      tool: wrapped ? 'the Gradle wrapper' : 'Gradle',
      java,
      declared,
      image: (wrapped ? PINS.jdkImage : PINS.gradleImage).value(java.tag),
      env: 'GRADLE_USER_HOME=/home/app/.gradle',
      command: `${wrapped ? runWrapper('gradlew') : 'gradle'} --no-daemon --console=plain${where} ${tasks.join(' ')}`,
      context,
      warnings:
        has('gradlew') && !wrapped
          ? [
              'gradlew is not used, as gradle/wrapper/gradle-wrapper.jar is not committed. "git add -f" adds it.',
            ]
          : [],
    });
  },
};

/** They are programs, so they are only searched, without their comments. */
function buildScripts(tree: SourceTree): string {
  return findFiles(tree, /^build\.gradle(?:\.kts)?$/)
    .map((path) =>
      readLoosely(tree, path).replace(/(?:^|[ \t])\/\/.*|^[ \t]*\/\*[\s\S]*?(?:\*\/|$(?![\s\S]))/gm, ''),
    )
    .join('\n');
}

/** DeclaredTasks that `assemble` may leave out. */
function uberjarTasks(scripts: string): string[] {
  const defined = ['fatJar', 'uberJar', 'uberjar', 'stage'].filter((task) =>
    new RegExp(`\\b(?:task|register|create|val)(?:<\\w+>)?[ ("']+${task}\\b`).test(scripts),
  );
  const shadows = /\.shadow\b|\bshadowJar\b|io\.ktor\.plugin|plugins\.ktor\b/.test(scripts);
  return shadows ? ['shadowJar', ...defined] : defined;
}

/** 8.5 is 805. */
function wrapperVersion(tree: SourceTree, dir: string): number | undefined {
  const properties = readLoosely(tree, `${dir}gradle/wrapper/gradle-wrapper.properties`);
  const [, major, minor] = /^[ \t]*distributionUrl.*gradle-(\d+)\.(\d+)/m.exec(properties) ?? [];
  return major ? Number(major) * 100 + Number(minor) : undefined;
}

function impliedVersions(
  project: Project,
  scripts: string,
  wrapper: number | undefined,
): (Request | undefined)[] {
  const compatibility = COMPATIBILITY.exec(scripts)?.[1]?.replace('_', '.');
  const isTooOld = (wrapper ?? 0) >= GRADLE_NEEDING_JAVA_17 && (javaMajor(compatibility ?? '') ?? 17) < 17;
  const toolchain = TOOLCHAIN.exec(scripts)?.[1];
  if ((wrapper ?? 0) >= GRADLE_NEEDING_JAVA_17 && Number(toolchain) < 17) {
    throw new BerthError(
      `The Gradle wrapper runs on Java 17 or newer, the toolchain is Java ${toolchain}, and a build has one JDK.`,
      {
        advice: `Raise the toolchain to 17, with "options.release = ${toolchain}" if need be, or use Gradle 8. Commit, and push again.`,
      },
    );
  }
  const newest = JAVA_BEFORE_GRADLE.find(({ before }) => wrapper !== undefined && wrapper < before)?.java;
  const { modern, isDated } = librariesIn(scripts);
  return [
    requested('the Gradle toolchain', toolchain),
    isTooOld
      ? requested('the Gradle wrapper, which needs it', '17')
      : aboveTarget(project, requested('the Gradle build file', compatibility), {
          modern,
          isDated: isDated || Number(newest) < 17,
        }),
    requested('the Gradle wrapper, which runs on none newer', newest),
  ];
}
