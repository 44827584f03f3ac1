import { openZip, type Zip, type ZipEntry } from '../../host/zip.ts';
import { MIB } from '../../lib/amounts.ts';
import { readAll } from '../../lib/streams.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { LIMITS } from '../../model/limits.ts';

const CLASS_MAGIC = 0xcafebabe;
const CLASS_VERSION_OF_JAVA_0 = 44;
// Its first group stands for the library. What is under META-INF/versions is only for the Javas that can use it.
const CLASS = /^(?!META-INF\/|.*module-info)((?:\w+-INF\/classes\/)?(?:[^/]+\/){0,3}).*\.class$/;
const NESTED_JAR = /^(?:BOOT|WEB)-INF\/lib\/[^/]+\.jar$/;
const SAMPLED = { libraries: 2000, nestedJarBytes: 16 * MIB, allNestedBytes: 256 * MIB };

export interface JarFacts {
  bytes: number;
  mainClass: string | undefined;
  /** False for a launcher whose code is in other jars. */
  holdsMainClass: boolean;
  hasClassPath: boolean;
  /** The newest Java release that it or one of its libraries was compiled for. */
  classRelease: number | undefined;
  isClojure: boolean;
  /** The names of its libraries' packages and jars, one on each line. */
  libraries: string;
  /** The manifest's Build-Jdk. */
  builtWith: string | undefined;
}

/** Rejects if the zip is damaged. */
export async function readJarFacts(open: () => Promise<Zip>): Promise<JarFacts> {
  const manifest = await withZip(open, async (zip) => {
    for await (const entry of zip.entries()) {
      if (entry.name.toUpperCase() !== 'META-INF/MANIFEST.MF') continue;
      const bytes = await readAll(await entry.open(), LIMITS.push.lockFileBytes, "The jar's manifest");
      return parseManifest(decodeLeniently(bytes));
    }
    return new Map<string, string>();
  });
  const mainClass = manifest.get('main-class') || undefined;
  const pathOf = (name: string | undefined): string => `${name?.replaceAll('.', '/')}.class`;
  // Spring Boot's launcher is compiled for an older Java than the app that it starts.
  const start = ['BOOT-INF', 'WEB-INF'].map((dir) => `${dir}/classes/${pathOf(manifest.get('start-class'))}`);
  return withZip(open, async (zip) => {
    const releases: number[] = [];
    const sampled = new Set<string>();
    let holdsMainClass = false;
    let isClojure = false;
    let nestedBytes = 0;
    for await (const entry of zip.entries()) {
      isClojure ||= entry.name === 'clojure/lang/RT.class';
      holdsMainClass ||= entry.name === pathOf(mainClass);
      const isNested = NESTED_JAR.test(entry.name);
      const library = isNested ? entry.name : CLASS.exec(entry.name)?.[1];
      const isSample = library !== undefined && !sampled.has(library) && sampled.size < SAMPLED.libraries;
      if (isSample) sampled.add(library);
      if (isNested) {
        nestedBytes += entry.size;
        if (isSample && entry.size <= SAMPLED.nestedJarBytes && nestedBytes <= SAMPLED.allNestedBytes)
          releases.push(await releaseOfNested(entry));
      } else if (isSample || entry.name === pathOf(mainClass) || start.includes(entry.name))
        releases.push(await releaseOf(entry));
    }
    return {
      bytes: zip.bytes,
      mainClass,
      holdsMainClass,
      hasClassPath: manifest.has('class-path'),
      classRelease: Math.max(0, ...releases) || undefined,
      isClojure,
      libraries: [...sampled].join('\n'),
      builtWith: manifest.get('build-jdk-spec') ?? manifest.get('build-jdk'),
    };
  });
}

/** The main section, with names in lower case. A long line goes on after one space. */
export function parseManifest(text: string): Map<string, string> {
  const [main = ''] = text.split('\n\n', 1);
  const pairs = main
    .replaceAll('\n ', '')
    .split('\n')
    .map((line) => line.split(/:(.*)/s, 2));
  return new Map(pairs.map(([name = '', value = '']) => [name.toLowerCase(), value.trim()]));
}

/** That of its first class. One that cannot be read says nothing. */
async function releaseOfNested(entry: ZipEntry): Promise<number> {
  const open = async (): Promise<Zip> =>
    openZip(await readAll(await entry.open(), SAMPLED.nestedJarBytes, entry.name));
  return withZip(open, async (zip) => {
    for await (const inner of zip.entries()) if (CLASS.test(inner.name)) return releaseOf(inner);
    return 0;
  }).catch(() => 0);
}

async function releaseOf(entry: ZipEntry): Promise<number> {
  let head = Buffer.alloc(0);
  for await (const chunk of await entry.open()) {
    head = Buffer.concat([head, chunk]);
    if (head.length >= 8) break;
  }
  const isClass = head.length >= 8 && head.readUInt32BE(0) === CLASS_MAGIC;
  return isClass ? head.readUInt16BE(6) - CLASS_VERSION_OF_JAVA_0 : 0;
}

async function withZip<T>(open: () => Promise<Zip>, read: (zip: Zip) => Promise<T>): Promise<T> {
  const zip = await open();
  return read(zip).finally(() => zip.close());
}
