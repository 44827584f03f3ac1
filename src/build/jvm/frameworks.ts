import type { DatabaseReader, Traits } from '../../model/traits.ts';
import type { SourceTree } from '../plan.ts';
import { readLoosely } from '../source-files.ts';
import type { Libraries } from './version.ts';

interface Framework {
  name: string;
  /** As build files and jars name it. */
  sign: RegExp;
  /** The first major version that needs Java 17. */
  needs17From?: number;
  /** Versions before this one do not build or run on Java 17. */
  supports17From?: [major: number, minor: number, patch?: number];
  traits?: Traits;
  databaseReader?: DatabaseReader;
}

const FRAMEWORKS: Framework[] = [
  {
    name: 'Quarkus',
    sign: /io[./]quarkus(?:\.platform)?(?!\.)/,
    needs17From: 3,
    supports17From: [2, 0],
    databaseReader: 'quarkus',
  },
  {
    name: 'Micronaut',
    sign: /io[./]micronaut(?:\.platform|\.application)?(?!\.)/,
    needs17From: 4,
    supports17From: [3, 0],
    databaseReader: 'micronaut',
  },
  {
    name: 'Spring Boot',
    sign: /org[./]springframework[./]boot/,
    needs17From: 3,
    supports17From: [2, 5],
    databaseReader: 'spring',
  },
  { name: 'Spring', sign: /org\.springframework(?=:)/, needs17From: 6, supports17From: [5, 3] },
  { name: 'Jetty', sign: /org\.eclipse\.jetty(?=:)/, needs17From: 12 },
  { name: 'Dropwizard', sign: /io\.dropwizard(?=:)/, needs17From: 5, supports17From: [2, 1] },
  {
    name: 'Play',
    sign: /\bPlay(?:Scala|Java)\b/,
    traits: { secret: { key: 'APPLICATION_SECRET', kind: 'hex', unless: [] } },
  },
  { name: 'Lombok', sign: /org\.projectlombok(?=:)/, supports17From: [1, 18, 22] },
  { name: 'Kotlin', sign: /org\.jetbrains\.kotlin(?:\.jvm)?(?!\.)/, supports17From: [1, 6] },
  { name: 'Guice', sign: /com\.google\.inject(?=:)/, supports17From: [5, 1] },
  { name: 'Maven WAR plugin', sign: /(?=:maven-war-plugin)/, supports17From: [3, 3] },
];

const DRIVERS = new Map([
  ['postgresql', /postgresql/],
  ['mariadb', /mariadb/],
  ['mysql', /mysql-connector|com\/mysql|jdbc-mysql/],
]);

const SETTINGS_FILE = /^application(?:-prod\w*)?\.(?:properties|ya?ml)$/;
const URL_SETTING = /^[^#\n]*\burl *[=:] *["']?((?:jdbc:|\$\{\w*(?:DB|DATA|JDBC)).*)/gm;
// A laptop's database, or a variable that a link is to fill.
const STAND_IN_URL =
  /^jdbc:.*(?:localhost|127\.0\.0\.1|:mem:)|^\$\{(?:SPRING_|QUARKUS_|DATASOURCES_|DATABASE_URL)/;

/** `declared` has coordinates such as `group:artifact:1.2`, or Gradle's `id "group" version "1.2"`. */
export function librariesIn(declared: string): Libraries {
  const found = FRAMEWORKS.flatMap((framework) => {
    const pattern = new RegExp(
      `${framework.sign.source}(?::[\\w.-]+:|["')]+ +version[ ("']+)(\\d+)\\.(\\d+)(?:\\.(\\d+))?`,
    );
    const version = pattern
      .exec(declared)
      ?.slice(1)
      .map((part) => Number(part ?? 0));
    return version ? [{ ...framework, version }] : [];
  });
  const rank = ([major = 0, minor = 0, patch = 0]: readonly (number | undefined)[]): number =>
    major * 1e6 + minor * 1e3 + patch;
  const modern = found.find(
    ({ version, needs17From }) => needs17From && rank(version) >= rank([needs17From]),
  );
  return {
    modern: modern && `${modern.name} ${modern.version[0]}`,
    isDated: found.some(({ version, supports17From = [0] }) => rank(version) < rank(supports17From)),
  };
}

export function jvmTraits(tree: SourceTree, declared: string): Traits {
  const found = FRAMEWORKS.filter(({ sign }) => sign.test(declared));
  const databaseReader = namesOwnDatabase(tree)
    ? undefined
    : found.find((each) => each.databaseReader)?.databaseReader;
  return {
    ...found.find((each) => each.traits)?.traits,
    ...(databaseReader && { databaseReader }),
    jdbcDrivers: [...DRIVERS].filter(([, sign]) => sign.test(declared)).map(([name]) => name),
  };
}

/** The framework's variables would override such a setting. */
function namesOwnDatabase(tree: SourceTree): boolean {
  const directory = 'src/main/resources/';
  return tree
    .entries(directory)
    .filter((name) => SETTINGS_FILE.test(name))
    .flatMap((name) => [...readLoosely(tree, directory + name).matchAll(URL_SETTING)])
    .some(([, url = '']) => !STAND_IN_URL.test(url));
}
