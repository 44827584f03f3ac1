import { BerthError, shown } from '../../lib/errors.ts';
import { PINS } from '../../model/pins.ts';
import { uberjarPlan } from '../jvm/uberjar.ts';
import { chooseJavaVersion } from '../jvm/version.ts';
import type { Language, SourceTree } from '../plan.ts';
import { APP_USER, run } from '../recipe.ts';
import { readLoosely } from '../source-files.ts';
import { type Request, requested } from '../versions.ts';

const DEFAULT_VERSION = PINS.sbt.value;
const STAGED = 'target/universal/stage/bin';
// The script is named after the project, and reads JAVA_OPTS itself.
const START_STAGED = `JAVA_OPTS="-XX:MaxRAMPercentage=75.0 -XX:+ExitOnOutOfMemoryError -Dhttp.port=$PORT $JAVA_OPTS" exec "$(ls ${STAGED}/* | grep -v '[.]bat$' | head -n 1)"`;
// Play's own default is a file that a restarted container would trip over, and it reads its secret from no variable.
const PLAY =
  'export JAVA_OPTS="-Dpidfile.path=/dev/null -Dconfig.override_with_env_vars=true $JAVA_OPTS" CONFIG_FORCE_play_http_secret_key="$APPLICATION_SECRET"; ';

export const sbt: Language = {
  name: 'sbt',
  looksFor: 'build.sbt (sbt)',
  markers: ['build.sbt'],

  // A jar that is committed beside its source is what its author means to run.
  detect: ({ tree, procfile }) =>
    tree.hasFile('build.sbt') &&
    !tree.entries().some((name) => name.endsWith('.jar')) &&
    !procfile
      .get('web')
      ?.split(/\s+/)
      .some((word) => word.endsWith('.jar') && tree.hasFile(word)) &&
    !(tree.hasFile('package.json') && taskOf(scriptsOf(tree)) === undefined),

  plan(project) {
    const { tree, procfile } = project;
    const declared = scriptsOf(tree);
    const task = procfile.get('web')?.includes(STAGED) ? 'stage' : taskOf(declared);
    if (task === undefined) {
      throw new BerthError('This sbt build has no plugin that packs the app with its libraries.', {
        advice: `Add this line to project/plugins.sbt, commit, and push again:\naddSbtPlugin("com.eed3si9n" % "sbt-assembly" % "${PINS.sbtAssembly.value}")`,
      });
    }
    const version = versionOf(tree);
    const java = chooseJavaVersion(project, newestJava(version, declared));
    const launcher = `${APP_USER.home}/sbt-launch-${version}.jar`;
    const isPlay = /\bPlay(?:Scala|Java)\b/.test(declared);
    return uberjarPlan(project, {
      tool: `sbt ${version}`,
      java,
      declared,
      // sbt has no official image. Maven's has a JDK and git, and can fetch sbt's launcher.
      image: PINS.mavenImage.value(java.tag),
      env: 'MAVEN_CONFIG=',
      setUp: run(
        `mvn --batch-mode --quiet dependency:copy -Dartifact=org.scala-sbt:sbt-launch:${version} -DoutputDirectory=${APP_USER.home}`,
        [`${APP_USER.home}/.m2`],
      ),
      command: `java -Xss4m -XX:MaxRAMPercentage=50.0 -Dsbt.color=false -Dsbt.supershell=false -jar ${launcher} ${task}`,
      caches: ['.cache', '.sbt', '.ivy2'],
      start: task === 'stage' ? `${isPlay ? PLAY : ''}${START_STAGED}` : undefined,
    });
  },
};

/** They are programs, so they are only searched, without their comments. */
function scriptsOf(tree: SourceTree): string {
  return ['', 'project/']
    .flatMap((dir) =>
      tree
        .entries(dir)
        .filter((name) => /\.(?:sbt|scala)$/.test(name))
        .map((name) => dir + name),
    )
    .map((path) => readLoosely(tree, path).replace(/(?:^|[ \t])\/\/.*/gm, ''))
    .join('\n');
}

function taskOf(scripts: string): 'stage' | 'assembly' | undefined {
  if (/\b(?:Java(?:Server)?AppPackaging|PlayScala|PlayJava)\b/.test(scripts)) return 'stage';
  return scripts.includes('sbt-assembly') ? 'assembly' : undefined;
}

function versionOf(tree: SourceTree): string {
  const version =
    /^[ \t]*sbt\.version[ \t]*[=:](.*)/m.exec(readLoosely(tree, 'project/build.properties'))?.[1]?.trim() ??
    DEFAULT_VERSION;
  if (/^[1-9]\.\d+\.\d+(?:-\w+)?$/.test(version)) return version;
  throw new BerthError(`project/build.properties asks for sbt ${shown(version)}, which Berth cannot fetch.`, {
    advice: `Write sbt.version=${DEFAULT_VERSION}, commit, and push again.`,
  });
}

/** Older releases of sbt and of Scala cannot read the classes of today's Java. */
function newestJava(version: string, scripts: string): Request | undefined {
  const isBelow = (found: string, least: string): boolean =>
    found.localeCompare(least, 'en', { numeric: true }) < 0;
  const scala = /scalaVersion *:= *"([\d.]+)"/.exec(scripts)?.[1] ?? '3.9';
  const olderThan = (ofSbt: string, ...ofScala: string[]): boolean =>
    isBelow(version, ofSbt) ||
    isBelow(scala, '2.12') ||
    ofScala.some(
      (least) =>
        scala.startsWith(least.replace(least.startsWith('2') ? /\d+$/ : /\d+\.\d+$/, '')) &&
        isBelow(scala, least),
    );
  const java = olderThan('1.5.5', '2.12.15', '2.13.6')
    ? '11'
    : olderThan('1.9.0', '2.12.18', '2.13.11', '3.3.1')
      ? '17'
      : undefined;
  return requested('the versions of sbt and Scala, which run on none newer', java);
}
