import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { jvmTraits } from '../jvm/frameworks.ts';
import { type JarFacts, readJarFacts } from '../jvm/jar-facts.ts';
import { jreStage, jvmProcesses } from '../jvm/launch.ts';
import { chooseJavaVersion, DEFAULT_JAVA, javaMajor, longTermFor } from '../jvm/version.ts';
import type { Language, Project, SourceTree } from '../plan.ts';
import { copyAll, dockerfileOf, neverIgnored } from '../recipe.ts';
import { findFiles, readDockerignore } from '../source-files.ts';
import type { Request } from '../versions.ts';
import { siteRoot } from './static.ts';

const JAR = /(?<!-wrapper)\.[jw]ar$/i;
const LIBRARY = /(?:^|\/)(?:lib|dependency)\//;
const MOST_JARS_READ = 200;
// One this close in size is more likely another version than a thin jar.
const RIVAL_SHARE = 0.7;

type Jar = JarFacts & { path: string };

export const builtJar: Language = {
  name: 'jar',
  looksFor: 'a .jar file with a Main-Class (Java)',
  markers: ['*.jar'],

  // Deep inside a site or a Node app, a jar is a download or a tool.
  detect: ({ tree }) =>
    tree.entries().some((name) => JAR.test(name)) ||
    (!tree.hasFile('package.json') && siteRoot(tree) === undefined && findFiles(tree, JAR).length > 0),

  async plan(project) {
    const { tree, dir, procfile, settings } = project;
    const [jar, ...others] = await runnableJars(project);
    const rivals = others.filter(
      (other) => other.holdsMainClass && other.bytes > jar.bytes * RIVAL_SHARE && other.bytes <= jar.bytes,
    );
    // A thin jar's libraries lie beside it.
    const libraries =
      jar.hasClassPath || procfile.get('web')?.includes('-cp ') ? await librariesBeside(tree) : [];
    const classRelease = Math.max(...[jar, ...libraries].map((each) => each.classRelease ?? 0));
    const java = chooseJavaVersion(project, impliedVersion({ ...jar, classRelease }));
    const { processes, warnings } = jvmProcesses(procfile, `/app/${jar.path}`);
    return {
      summary: `with ${java.label} around ${shown(jar.path)}${jar.mainClass ? `, whose Main-Class is ${shown(jar.mainClass)}` : ''}`,
      context: dir,
      dockerfile: dockerfileOf(jreStage(settings, java, copyAll())),
      ignore: [...readDockerignore(tree), ...neverIgnored([jar.path])],
      processes,
      traits: jvmTraits(tree, jar.libraries),
      warnings: warnings.concat(
        rivals.length > 0 && !procfile.has('web')
          ? [
              `${shown(jar.path)} is the largest jar, so it runs and not ${listed(
                rivals.slice(0, 3).map(({ path }) => shown(path)),
                'or',
              )}. Delete old jars, or name one with "builder:set <app> jar <path>".`,
            ]
          : [],
      ),
    };
  },
};

/** Best first: the largest that can start by itself. A thin jar often has a Main-Class too. */
async function runnableJars({ tree, procfile, settings }: Project): Promise<[Jar, ...Jar[]]> {
  const found = settings.jar ? [settings.jar].filter((path) => tree.hasFile(path)) : findFiles(tree, JAR);
  const named = found.filter((path) => procfile.get('web')?.includes(path));
  // Libraries and agents lie below the app's own jar, and some have a Main-Class of their own.
  const depth = ({ path }: Jar): number => Number(LIBRARY.test(path));
  const jars: Jar[] = [];
  for (const path of (named.length > 0 ? named : found).slice(0, MOST_JARS_READ))
    jars.push(await readJar(tree, path));
  const [best, ...rest] = jars
    .filter((jar) => jar.mainClass || procfile.has('web'))
    .sort(
      (a, b) =>
        depth(a) - depth(b) || Number(b.holdsMainClass) - Number(a.holdsMainClass) || b.bytes - a.bytes,
    );
  if (best) return [best, ...rest];
  if (found.length === 0) {
    throw new BerthError(`There is no ${settings.jar ?? 'jar'} to run.`, {
      advice: 'Commit it with "git add -f", or see what is set with',
      command: 'builder:report <app>',
    });
  }
  const names = found.slice(0, 10).map(shown).join(', ');
  throw new BerthError(`No manifest names a Main-Class, so nothing can be started: ${names}`, {
    advice: 'Use the uberjar, or add a Procfile with "web: java -cp <the jar> <the class>", and try again.',
  });
}

async function librariesBeside(tree: SourceTree): Promise<Jar[]> {
  const jars: Jar[] = [];
  for (const path of findFiles(tree, JAR)
    .filter((each) => LIBRARY.test(each))
    .slice(0, MOST_JARS_READ))
    jars.push(...[await readJar(tree, path).catch(() => [])].flat());
  return jars;
}

async function readJar(tree: SourceTree, path: string): Promise<Jar> {
  try {
    return { ...(await readJarFacts(() => tree.openZip(path))), path };
  } catch (error) {
    if (error instanceof BerthError) throw error;
    throw new BerthError(`${shown(path)} is not a whole jar (${messageOf(error).split('.')[0]}).`, {
      advice:
        'Check it with "jar tf". If git changed its line endings, add "*.jar binary" to .gitattributes.',
    });
  }
}

function impliedVersion({ classRelease, isClojure, builtWith }: Jar): Request | undefined {
  // Clojure compiles for Java 8 whatever it runs on, so its classes say nothing of what it needs.
  const built = isClojure ? javaMajor(builtWith?.split(' ')[0] ?? '') : undefined;
  if (isClojure && built === undefined && (classRelease ?? 0) <= DEFAULT_JAVA) return undefined;
  const needed = Math.max(built ?? 0, classRelease ?? 0);
  const origin = needed === built ? `the jar's Build-Jdk` : `the jar's class version`;
  if (needed === 0) return undefined;
  const release = longTermFor(needed);
  return {
    wanted: String(release),
    origin: release === needed ? origin : `${origin}, which needs ${needed}`,
  };
}
