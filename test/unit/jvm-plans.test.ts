import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { plan, savedForms } from '../support/plans.ts';
import { manifest, zipOf } from '../support/zips.ts';

const classFor = (java) => Buffer.from([0xca, 0xfe, 0xba, 0xbe, 0, 0, 0, 44 + java]);
const jar = (java, lines = [], more = {}) =>
  zipOf({ ...manifest('Main-Class: a.B', ...lines), 'a/B.class': classFor(java), ...more });
const pom = (inner) => `<?xml version="1.0"?>\n<project xmlns="urn:x">\n${inner}\n</project>\n`;
const javaOf = async (...args) => /temurin:(\d+)-jre/.exec((await plan(...args)).images.at(-1))[1];
const CLOJURE = { 'clojure/lang/RT.class': '' };

describe('a built jar', () => {
  test.each([
    [jar(8), '8'],
    [jar(6), '8'],
    [jar(12), '17'],
    [jar(26), '26'],
    [jar(17, ['Start-Class: c.', ' D'], { 'BOOT-INF/classes/c/D.class': classFor(21) }), '21'],
    [jar(8, ['Build-Jdk: 21.0.2']), '8'],
    [jar(8, ['Build-Jdk: 17.0.2'], CLOJURE), '17'],
    [jar(8, [], CLOJURE), '21'],
  ])('%# runs on the Java that it needs', async (bytes, java) => {
    expect(await javaOf({ 'app.jar': bytes })).toBe(java);
  });

  test('is chosen by its manifest and its content, not by its name', async () => {
    const padding = (size) => ({ pad: randomBytes(size) });
    const files = {
      'a-standalone.jar': jar(21),
      'z.jar': jar(21, [], padding(1000)),
      'launcher.jar': zipOf({ ...manifest('Main-Class: Elsewhere'), ...padding(2000) }),
      'sources.jar': zipOf({ ...manifest('', 'Name: a/B.class', 'Main-Class: a.B'), ...padding(3000) }),
      'lib/tool.jar': jar(21, [], padding(4000)),
    };
    expect((await plan(files)).web).toMatch(/ -jar \/app\/z.jar$/);
    expect((await plan(files, { jar: 'a-standalone.jar' })).web).toMatch(/standalone.jar$/);
    await expect(plan({ 'sources.jar': files['sources.jar'] })).rejects.toThrow(
      'No manifest names a Main-Class',
    );
    expect((await plan(files)).warnings).toEqual([]);
    expect((await plan({ 'a-1.0.jar': jar(21), 'a-1.1.jar': jar(21) })).warnings.join()).toContain(
      'not "a-1.1.jar"',
    );
    await expect(plan(files, { jar: 'absent.jar' })).rejects.toThrow('There is no absent.jar');
  });

  test.each([
    ['java -jar a.jar', /^java -XX:MaxRAM.* \$JAVA_OPTS -jar a.jar$/],
    ['java $JAVA_OPTS -jar a.jar', /^java -XX:[^$]* \$JAVA_OPTS -jar a.jar$/],
    ['./prepare && exec java -jar a.jar', /^\.\/prepare && exec java -XX:.* \$JAVA_OPTS -jar/],
    ['bin/javanese a.jar', /^bin\/javanese a.jar$/],
  ])('started by %s gets its heap and JAVA_OPTS once', async (command, expected) => {
    expect((await plan({ 'a.jar': jar(21), Procfile: `web: ${command}` })).web).toMatch(expected);
  });
});

describe('the Java version', () => {
  test.each([
    ['java.runtime.version=17', '17'],
    ['# java.runtime.version=8\n java.runtime.version = 1.8 ', '8'],
    ['java.runtime.version: zulu-11.0.22', '11'],
    ['java.runtime.version=16', '17'],
    ['java.runtime.version=22\nmaven.version=3.9.4', '22'],
  ])('in a system.properties of %j is %s, whatever the build file says', async (text, java) => {
    const own = { 'pom.xml': pom('<properties><java.version>25</java.version></properties>') };
    for (const form of [text, ...savedForms(text)])
      expect(await javaOf({ ...own, 'system.properties': form })).toBe(java);
  });

  test.each([
    ['', '21'],
    ['<properties><maven.compiler.source>1.8</maven.compiler.source></properties>', '17'],
    [
      '<properties><!-- <java.version>8</java.version> --><java.version> 17 </java.version></properties>',
      '17',
    ],
    [`<properties><jdk>25</jdk><maven.compiler.release>$\{jdk}</maven.compiler.release></properties>`, '25'],
    [
      '<build><plugins><plugin><artifactId>maven-compiler-plugin</artifactId><configuration><release>25</release></configuration></plugin></plugins></build>',
      '25',
    ],
  ])('in a pom of %j is %s', async (inner, java) => {
    for (const form of [pom(inner), ...savedForms(pom(inner))])
      expect(await javaOf({ 'pom.xml': form })).toBe(java);
  });

  const wrapper = (version) => ({
    gradlew: '',
    'gradle/wrapper/gradle-wrapper.jar': '',
    'gradle/wrapper/gradle-wrapper.properties': `distributionUrl=https\\://host/gradle-${version}-bin.zip`,
  });

  test.each([
    ['java { toolchain { languageVersion = JavaLanguageVersion.of(17) } }', {}, '17'],
    ['// jvmToolchain(8)\n/* jvmToolchain(11) */\nkotlin { jvmToolchain(25) }', {}, '25'],
    ['sourceCompatibility = JavaVersion.VERSION_1_8', {}, '17'],
    ['sourceCompatibility = JavaVersion.VERSION_1_8', wrapper('6.9'), '8'],
    ["plugins { id 'org.springframework.boot' version '2.1.0' }\nsourceCompatibility = 1.8", {}, '8'],
    ["sourceCompatibility = '11'", wrapper('9.1.0'), '17'],
    ['', wrapper('7.6'), '17'],
    ['', wrapper('8.10'), '21'],
  ])('in a Gradle build of %j is as it needs', async (script, more, java) => {
    expect(await javaOf({ 'build.gradle': script, ...more })).toBe(java);
  });

  test('is refused when it cannot be read, and the setting beats all', async () => {
    await expect(
      plan({ 'a.jar': jar(21), 'system.properties': 'java.runtime.version=newest' }),
    ).rejects.toThrow('asks for Java "newest"');
    await expect(plan({ 'pom.xml': '<project><a></project>' })).rejects.toThrow(
      'pom.xml is not valid: line 1',
    );
    expect(await javaOf({ 'a.jar': jar(21), '.java-version': '17' }, { javaVersion: '25' })).toBe('25');
  });
});

test.each([
  [{ 'project.clj': '(defproject a "1" :x #"[;(]" :main a.core)' }, 'lein uberjar'],
  [
    { 'project.clj': '(defproject a "1" ; :main a\n :plugins [[lein-ring "0.12"]] :ring {:handler a/b})' },
    'lein ring uberjar',
  ],
  [
    {
      'project.clj': '',
      'deps.edn': '{:aliases {:build {}}}',
      'build.clj': '; (defn uber [_])\n(defn ci [_])',
    },
    'clojure -T:build ci',
  ],
  [{ 'deps.edn': '{:aliases {:uberjar {:exec-fn a/b}}}' }, 'clojure -X:uberjar'],
  [{ 'build.gradle.kts': 'plugins { id("com.gradleup.shadow") }' }, 'assemble shadowJar'],
  [{ 'build.gradle': "tasks.register('fatJar', Jar) {}" }, 'assemble fatJar'],
  [{ 'build.gradle': '', Procfile: 'web: build/install/a/bin/a' }, 'assemble installDist'],
  [{ 'pom.xml': pom(''), mvnw: '' }, '; mvn --batch-mode'],
])('%j is built with %s', async (files, command) => {
  expect((await plan(files)).dockerfile).toContain(command);
});

test.each([
  [{ 'deps.edn': '{}' }, 'no build.clj'],
  [{ 'deps.edn': '{}', 'build.clj': '(defn uber [_])' }, 'no :build alias'],
  [{ 'project.clj': '', Procfile: 'web: lein do clean, run' }, 'holds only Java'],
])('%j is refused', async (files, message) => {
  await expect(plan(files)).rejects.toThrow(message);
});

test('a module is built from the root of its project', async () => {
  const root = pom(
    '<modules><module>api</module></modules><properties><java.version>17</java.version></properties>',
  );
  const files = { 'pom.xml': root, 'api/pom.xml': pom(''), 'apart/pom.xml': pom('') };
  expect(await plan(files, { buildDir: 'api' })).toMatchObject({
    context: '',
    images: ['maven:3-eclipse-temurin-17', 'eclipse-temurin:17-jre'],
    dockerfile: expect.stringContaining('--projects api --also-make'),
  });
  expect((await plan(files, { buildDir: 'apart' })).context).toBe('apart/');
  const gradle = await plan({ 'settings.gradle': '', 'api/build.gradle': '' }, { buildDir: 'api' });
  expect(gradle).toMatchObject({ context: '', dockerfile: expect.stringContaining('--project-dir api') });
});

describe("frameworks' templates", () => {
  test('Kit is built with all its steps', async () => {
    const files = {
      'deps.edn': '{:aliases {:build {}}}',
      'build.clj': '(defn uber [_])\n(defn all [_]\n  (prep nil) (uber nil))',
    };
    expect((await plan(files)).dockerfile).toContain('clojure -T:build all');
  });

  test("Quarkus's .dockerignore does not hide the source", async () => {
    const made = await plan({ 'pom.xml': pom('<a/>'), '.dockerignore': '*\n!target/quarkus-app/*' });
    expect([made.ignore.includes('*'), made.warnings.length]).toEqual([false, 1]);
  });

  test("a Ktor jar gets the Java of the app's classes, and not the launcher's", async () => {
    const app = zipOf({
      ...manifest('Main-Class: io.ktor.server.netty.EngineMain'),
      'io/ktor/server/netty/EngineMain.class': classFor(8),
      'com/example/AppKt.class': classFor(17),
      'META-INF/versions/25/a/B.class': classFor(25),
    });
    expect(await javaOf({ 'app.jar': app })).toBe('17');
  });

  test('Gradle 9 with an older toolchain is explained', async () => {
    const files = {
      'build.gradle': 'JavaLanguageVersion.of(11)',
      gradlew: '',
      'gradle/wrapper/gradle-wrapper.jar': '',
      'gradle/wrapper/gradle-wrapper.properties': 'distributionUrl=gradle-9.1-bin.zip',
    };
    await expect(plan(files)).rejects.toThrow('one JDK');
  });
});

describe('a target is only a floor', () => {
  const boot = (version) =>
    pom(`<parent><groupId>org.springframework.boot</groupId><artifactId>a</artifactId><version>${version}</version></parent>
      <properties><maven.compiler.target>8</maven.compiler.target></properties>`);
  const onJava8 = { live: { java: 8, runsWeb: true } };

  test.each([
    ['3.5.0', {}, '17'],
    ['3.5.0', onJava8, '17'],
    ['2.7.18', {}, '17'],
    ['2.7.18', onJava8, '8'],
    ['1.5.22.RELEASE', {}, '8'],
  ])('Spring Boot %s with a target of 8 and %j runs on %s', async (version, settings, java) => {
    expect(await javaOf({ 'pom.xml': boot(version) }, settings)).toBe(java);
  });

  test.each([
    [{ 'app.jar': jar(8, [], { 'org/lib/C.class': classFor(17) }) }, '17'],
    [{ 'app.jar': jar(8, [], { 'BOOT-INF/lib/c.jar': zipOf({ 'org/lib/C.class': classFor(17) }) }) }, '17'],
    [
      { 'app.jar': jar(8, ['Class-Path: lib/c.jar']), 'lib/c.jar': zipOf({ 'org/C.class': classFor(21) }) },
      '21',
    ],
    [{ 'app.jar': jar(8, [], { 'module-info.class': classFor(11), 'BOOT-INF/lib/c.jar': 'damaged' }) }, '8'],
  ])('jar %# gets the Java of its libraries', async (files, java) => {
    expect(await javaOf(files)).toBe(java);
  });

  test("SDKMAN's pin is read", async () => {
    for (const text of savedForms('# tools\njava=25.0.1-tem\n'))
      expect(await javaOf({ 'pom.xml': boot('3.5.0'), '.sdkmanrc': text })).toBe('25');
  });
});

test.each([
  ['java -jar target/a.jar', 'maven'],
  ['java -jar build/libs/a.jar', 'gradle'],
])('with both build files, %s is built by %s', async (web, builder) => {
  expect((await plan({ 'pom.xml': pom(''), 'build.gradle': '', Procfile: `web: ${web}` })).builder).toBe(
    builder,
  );
});

test.each([
  ['lein run', '(defproject a "1" :main ^:skip-aot a.core)', / clojure.main -m a.core$/],
  ['lein with-profile production trampoline run -m a.web $PORT', '', / clojure.main -m a.web \$PORT$/],
  ['lein ring server-headless $PORT', '', / -jar \S+app.jar$/],
])('the uberjar runs in place of %s', async (web, project, command) => {
  expect(await plan({ 'project.clj': project, Procfile: `web: ${web}` })).toMatchObject({
    web: expect.stringMatching(command),
    dockerfile: expect.stringContaining('Choosing the jar'),
    warnings: [expect.stringContaining('the uberjar runs in place of')],
  });
});

describe('sbt', () => {
  const assembly = {
    'build.sbt': '',
    'project/plugins.sbt': 'addSbtPlugin("com.eed3si9n" % "sbt-assembly" % "2")',
  };

  test('builds an uberjar or a start script, with the version that the project names', async () => {
    for (const text of savedForms('sbt.version = 1.10.2 \n'))
      expect((await plan({ ...assembly, 'project/build.properties': text })).dockerfile).toContain(
        'sbt-launch-1.10.2.jar assembly',
      );
    const play = await plan({ 'build.sbt': 'enablePlugins(PlayScala)', 'package.json': {} });
    expect(play).toMatchObject({
      dockerfile: expect.stringContaining('.jar stage'),
      web: expect.stringContaining('target/universal/stage/bin'),
      traits: { secret: { key: 'APPLICATION_SECRET' } },
    });
  });

  test.each([
    ['2.13.16', '21'],
    ['2.13.8', '17'],
    ['2.12.10', '11'],
    ['3.2.2', '17'],
  ])('Scala %s builds on Java %s', async (scala, java) => {
    expect(await javaOf({ ...assembly, 'build.sbt': `scalaVersion := "${scala}"` })).toBe(java);
  });

  test('is refused without a plugin that packs it, and leaves a committed jar as it was', async () => {
    await expect(plan({ 'build.sbt': '' })).rejects.toThrow('no plugin');
    await expect(plan({ ...assembly, 'project/build.properties': 'sbt.version=1;x' })).rejects.toThrow(
      'cannot fetch',
    );
    expect((await plan({ ...assembly, 'a.jar': jar(21) })).builder).toBe('jar');
  });
});

test.each([
  ['', 'spring'],
  ['spring.datasource.url=jdbc:postgresql://localhost/dev', 'spring'],
  ['spring.datasource.url=jdbc:postgresql://db.example.com/shop', undefined],
  [`spring.datasource.url=$\{DB_URL}`, undefined],
])('with the setting %j, a link sets the variables of %s', async (setting, reader) => {
  const { traits } = await plan({
    'build.gradle': "id 'org.springframework.boot' version '3.5.0'\nruntimeOnly 'org.postgresql:postgresql'",
    'src/main/resources/application.properties': setting,
  });
  expect([traits.databaseReader, traits.jdbcDrivers]).toEqual([reader, ['postgresql']]);
});
