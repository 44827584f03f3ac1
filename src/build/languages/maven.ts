import { parseXml } from '../../host/xml.ts';
import { dig, listAt, textAt } from '../../lib/data.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { PINS } from '../../model/pins.ts';
import { librariesIn } from '../jvm/frameworks.ts';
import { runWrapper, uberjarPlan } from '../jvm/uberjar.ts';
import { aboveTarget, chooseJavaVersion } from '../jvm/version.ts';
import type { Language, SourceTree } from '../plan.ts';
import { readLoosely, selfAndAncestors } from '../source-files.ts';
import { type Request, requested } from '../versions.ts';

const WRAPPER_SETTINGS = '.mvn/wrapper/maven-wrapper.properties';
// A build of Java is over before the JVM's second compiler has paid for itself. Other languages' compilers run far longer.
const QUICK_JVM = '-XX:TieredStopAtLevel=1';
const VERSION_PROPERTIES = [
  'maven.compiler.release',
  'java.version',
  'maven.compiler.target',
  'maven.compiler.source',
  'kotlin.compiler.jvmTarget',
  'release.version',
];

export const maven: Language = {
  name: 'maven',
  looksFor: 'pom.xml (Maven)',
  markers: ['pom.xml'],

  async plan(project) {
    const { repository, dir } = project;
    const poms = await pomAndParents(repository, dir);
    const context = [...poms.keys()].at(-1) ?? dir;
    const has = (path: string): boolean => repository.hasFile(context + path);
    const wrapped = has('mvnw') && has(WRAPPER_SETTINGS);
    const declared = [...poms.values()].flatMap((pom) => coordinatesIn(pom, [...poms.values()])).join('\n');
    const target = impliedVersion([...poms.values()]);
    const java = chooseJavaVersion(project, aboveTarget(project, target, librariesIn(declared)));
    const options = [
      '--batch-mode -DskipTests',
      has('settings.xml') ? '--settings settings.xml' : [],
      context === dir ? [] : `--projects ${dir.slice(context.length, -1)} --also-make`,
    ];
    return uberjarPlan(project, {
      tool: wrapped ? 'the Maven wrapper' : 'Maven',
      java,
      declared,
      image: PINS.mavenImage.value(java.tag),
      // The image points it at root's home, and the wrapper would take that for an argument.
      env: `MAVEN_CONFIG=${/kotlin|scala|groovy/.test(declared) ? '' : ` MAVEN_OPTS=${QUICK_JVM}`}`,
      command: `${wrapped ? runWrapper('mvnw') : 'mvn'} ${options.flat().join(' ')} package`,
      context,
      // Without unzip the wrapper fetches another file, which cannot match the checksum.
      packages:
        wrapped && /^[ \t]*distributionSha256Sum/m.test(readLoosely(repository, context + WRAPPER_SETTINGS))
          ? ['unzip']
          : [],
      warnings: has('mvnw') && !wrapped ? [`mvnw is not used, as ${WRAPPER_SETTINGS} is not committed.`] : [],
    });
  },
};

/** By directory: the app's pom, and then each one above that lists the last as a module. */
async function pomAndParents(repository: SourceTree, dir: string): Promise<Map<string, unknown>> {
  const poms = new Map<string, unknown>();
  let child = dir;
  for (const each of selfAndAncestors(dir).filter((path) => repository.hasFile(`${path}pom.xml`))) {
    const pom = await readPom(repository, `${each}pom.xml`);
    const modules = listAt(pom, 'modules', 'module').map((name) => `${each}${name}/`.replace(/\/+$/, '/'));
    if (each !== dir && !modules.includes(child)) continue;
    poms.set(each, pom);
    child = each;
  }
  return poms;
}

async function readPom(tree: SourceTree, path: string): Promise<unknown> {
  try {
    const pom = dig(await parseXml(readLoosely(tree, path)), 'project');
    if (pom === undefined) throw new Error('it has no <project>');
    return pom;
  } catch (error) {
    if (error instanceof BerthError) throw error;
    throw new BerthError(`${path} is not valid: ${messageOf(error).slice(0, 300)}`, {
      advice: 'Fix it, check it with "mvn validate", commit, and push again.',
    });
  }
}

function propertyOf(poms: unknown[], name: string): string | undefined {
  return poms.map((pom) => textAt(pom, 'properties', name)).find(Boolean);
}

function resolved(poms: unknown[], value: string | undefined, depth = 0): string | undefined {
  const name = /^\$\{(.+)\}$/.exec(value ?? '')?.[1];
  return name === undefined || depth > 10 ? value : resolved(poms, propertyOf(poms, name), depth + 1);
}

/** Its parent, dependencies and plugins, as `group:artifact:version`. Those for tests alone are left out. */
function coordinatesIn(pom: unknown, poms: unknown[]): string[] {
  return [
    dig(pom, 'parent'),
    ...[pom, dig(pom, 'dependencyManagement')].flatMap((each) => listAt(each, 'dependencies', 'dependency')),
    ...listAt(pom, 'build', 'plugins', 'plugin'),
  ]
    .filter((each) => textAt(each, 'scope') !== 'test')
    .map((each) =>
      ['groupId', 'artifactId', 'version'].map((key) => resolved(poms, textAt(each, key))).join(':'),
    );
}

function impliedVersion(poms: unknown[]): Request | undefined {
  const compilers = poms
    .flatMap((pom) => [dig(pom, 'build'), dig(pom, 'build', 'pluginManagement')])
    .flatMap((section) => listAt(section, 'plugins', 'plugin'))
    .filter((plugin) => textAt(plugin, 'artifactId') === 'maven-compiler-plugin');
  const configured = (name: string): (string | undefined)[] =>
    compilers.map((plugin) => textAt(plugin, 'configuration', name));
  const [release, ...others] = VERSION_PROPERTIES.map((name) => propertyOf(poms, name));
  const candidates = [
    ...configured('release'),
    release,
    ...configured('target'),
    ...others,
    ...configured('source'),
  ];
  return requested('pom.xml', candidates.map((value) => resolved(poms, value)).find(Boolean));
}
