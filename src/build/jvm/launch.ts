import { BerthError, shown } from '../../lib/errors.ts';
import { quoteWord } from '../../lib/words.ts';
import { PINS } from '../../model/pins.ts';
import type { Procfile } from '../../model/services.ts';
import { USUAL_PORTS } from '../listening.ts';
import type { BuildSettings } from '../plan.ts';
import { becomeAppUser, type Lines, runStage } from '../recipe.ts';
import type { Version } from '../versions.ts';

// The JVM's own choice is a quarter of the container's memory, and to limp on once that is gone.
const HEAP = '-XX:MaxRAMPercentage=75.0 -XX:+ExitOnOutOfMemoryError';
const PORTS = '-Dserver.port=$PORT -Dmicronaut.server.port=$PORT -Dquarkus.http.port=$PORT';
const JAVA = /(^|&&|;)(\s*(?:exec +)?java)(?= )/g;
const BUILD_TOOL = /^(?:\.\/)?(lein|clojure|clj|mvnw?|gradlew?|sbt) /;
// Ways to have a build tool run the app. The group holds the app's own arguments.
const RUNS_APP = [
  /^lein (?:with-profiles? \S+ )?(?:trampoline )?run(?: --)?((?: [^;&|]*)?)$/,
  /^lein (?:with-profiles? \S+ )?(?:trampoline )?ring server(?:-headless)?(?: \S+)?()$/,
  /^(?:clojure|clj) (?:-[MA]\S* )?(?=-m )([^;&|]*)$/,
  /^(?:\.\/)?mvnw? (?:-\S+ )*(?:spring-boot:run|quarkus:(?:dev|run)|mn:run)(?: -[^;&|]*)?()$/,
  /^(?:\.\/)?(?:gradlew?|sbt) (?:run|bootRun)(?: -[^;&|]*)?()$/,
];

/** The stage that runs a jar. */
export function jreStage(settings: BuildSettings, java: Version, copy: string, member = ''): Lines {
  return [
    runStage(settings, PINS.jreImage.value(java.tag)),
    becomeAppUser(),
    copy,
    member !== '' && `WORKDIR /app/${member}`,
    USUAL_PORTS,
  ];
}

/** `jar` is an absolute path. A Procfile's own `java` gets the same heap and JAVA_OPTS, ahead of its options. */
export function jvmProcesses(
  procfile: Procfile,
  jar: string,
  { start, declared = '' }: { start?: string | undefined; declared?: string } = {},
): { processes: Procfile; warnings: string[] } {
  const java = `exec java ${PORTS} $JAVA_OPTS`;
  const processes = new Map([['web', start ?? `${java} -jar ${quoteWord(jar)}`], ...procfile]);
  const warnings: string[] = [];
  for (const [type, written] of processes) {
    const args = RUNS_APP.map((pattern) => pattern.exec(written)?.[1]?.trim()).find(
      (each) => each !== undefined,
    );
    const tool = BUILD_TOOL.exec(written)?.[1];
    let command = written;
    if (args !== undefined) {
      // clojure.main can start a namespace that was not compiled ahead of time, as `lein run` does.
      const main = /^lein .*\brun\b/.test(written)
        ? /:main\s+(?:\^\S+\s+)?([\w.-]+)[\s)]/.exec(declared)?.[1]
        : undefined;
      const namespace = args.startsWith('-m ') ? args : main && `-m ${main} ${args}`;
      const runs = namespace
        ? `-cp ${quoteWord(jar)} clojure.main ${namespace}`
        : `-jar ${quoteWord(jar)} ${args}`;
      command = start ?? `${java} ${runs}`.trim();
      warnings.push(
        `The app's image has no ${tool}, so for ${type} the ${start ? 'built app' : 'uberjar'} runs in place of ${shown(written)}.`,
      );
    } else if (tool && (type === 'web' || type === 'release')) {
      throw new BerthError(`The Procfile runs ${tool} for ${type}, and the app's image holds only Java.`, {
        advice: `Write "${type}: java -jar <the jar>", or delete the line. Commit, and push again.`,
      });
    }
    const options = command.includes('JAVA_OPTS') ? HEAP : `${HEAP} $JAVA_OPTS`;
    processes.set(
      type,
      command.replace(JAVA, (call) => `${call} ${options}`),
    );
  }
  return { processes, warnings };
}
