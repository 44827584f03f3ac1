// Every outside version, image and release name that Berth depends on. CONTRIBUTING.md says how to check them.
//
// `checked` is the day on which the value was last compared with its source. A value that nobody has compared since
// it was chosen has the date of the commit that set it.

interface Pin {
  value: unknown;
  /** As YYYY-MM-DD. */
  checked: string;
}

export const PINS = {
  // The version that an app gets if it names none. Changing one moves those apps at their next push.
  node: { value: '24', checked: '2026-12-31' },
  deno: { value: '2', checked: '2026-12-31' },
  python: { value: '3.13', checked: '2026-12-20' },
  ruby: { value: '3.4', checked: '2026-12-20' },
  php: { value: '8.4', checked: '2026-12-20' },
  go: { value: '1.26', checked: '2026-12-20' },
  rust: { value: '1', checked: '2026-12-20' },
  java: { value: 21, checked: '2026-12-20' },

  // The versions that are tried, in this order, for a range that rules out the default.
  nodeAlternatives: { value: ['22', '26', '20', '18'], checked: '2026-12-31' },
  pythonAlternatives: { value: ['3.14', '3.12', '3.11', '3.10', '3.9'], checked: '2026-12-20' },
  rubyAlternatives: { value: ['3.3', '4.0', '3.2', '3.1'], checked: '2026-12-20' },
  phpAlternatives: { value: ['8.5', '8.3', '8.2', '8.1', '8.0', '7.4'], checked: '2026-12-20' },

  // What the names of releases stand for.
  nodeNewest: { value: '26', checked: '2026-12-31' },
  // Oldest first. The last is what lts/* means.
  nodeLongTerm: {
    value: {
      argon: '4',
      boron: '6',
      carbon: '8',
      dubnium: '10',
      erbium: '12',
      fermium: '14',
      gallium: '16',
      hydrogen: '18',
      iron: '20',
      jod: '22',
      krypton: '24',
      lithium: '26',
    },
    checked: '2026-12-31',
  },
  javaLongTerm: { value: [8, 11, 17, 21, 25], checked: '2026-12-20' },
  debianStable: { value: 'trixie', checked: '2026-12-20' },
  debianEnded: { value: { jessie: 8, stretch: 9, buster: 10, bullseye: 11 }, checked: '2026-12-31' },
  // The security updates of the release that ended last, as they were on the day after its end.
  debianSecuritySnapshot: {
    value: { suite: 'bullseye-security', time: '20260901T000000Z' },
    checked: '2026-12-31',
  },

  // Package managers and build tools, for an app that names no version of them.
  bun: { value: '1', checked: '2026-12-31' },
  pnpm: { value: '10', checked: '2026-12-31' },
  yarnClassic: { value: '1', checked: '2026-12-31' },
  yarnBerry: { value: '4', checked: '2026-12-31' },
  // By the format of yarn.lock, the last Yarn that writes it. yarnBerry writes format 10.
  yarnByLockFormat: { value: { 5: '3.1', 6: '3', 7: '3', 8: '4.13', 9: '4.14' }, checked: '2026-12-31' },
  uv: { value: 'uv<1', checked: '2026-12-31' },
  // pip takes the newest that runs on the app's Python. Poetry 2 needs Python 3.9.
  poetry: { value: 'poetry>=1.2,<3', checked: '2026-12-31' },
  sbt: { value: '1.11.7', checked: '2026-12-21' },
  sbtAssembly: { value: '2.3.1', checked: '2026-12-21' },

  // PHP's MongoDB extension, where the newest release will not do.
  peclMongodb1: { value: '1.21.5', checked: '2026-12-31' },
  peclMongodbForOldPhp: { value: '1.20.1', checked: '2026-12-31' },

  // The images of each language, by the version that an app gets.
  nodeImage: { value: (node: string) => `node:${node}`, checked: '2026-12-20' },
  nodeSlimImage: { value: (node: string) => `node:${node}-slim`, checked: '2026-12-20' },
  pythonImage: { value: (python: string) => `python:${python}`, checked: '2026-12-20' },
  pythonSlimImage: { value: (python: string) => `python:${python}-slim`, checked: '2026-12-20' },
  rubyImage: { value: (ruby: string) => `ruby:${ruby}`, checked: '2026-12-20' },
  phpImage: { value: (php: string) => `php:${php}-apache`, checked: '2026-12-20' },
  goImage: { value: (go: string) => `golang:${go}`, checked: '2026-12-20' },
  rustImage: { value: (rust: string) => `rust:${rust}`, checked: '2026-12-20' },
  jreImage: { value: (java: string) => `eclipse-temurin:${java}-jre`, checked: '2026-12-20' },
  jdkImage: { value: (java: string) => `eclipse-temurin:${java}-jdk`, checked: '2026-12-20' },
  mavenImage: { value: (java: string) => `maven:3-eclipse-temurin-${java}`, checked: '2026-12-20' },
  gradleImage: { value: (java: string) => `gradle:jdk${java}`, checked: '2026-12-20' },
  leiningenImage: { value: (java: string) => `clojure:temurin-${java}-lein`, checked: '2026-12-20' },
  clojureCliImage: { value: (java: string) => `clojure:temurin-${java}-tools-deps`, checked: '2026-12-20' },

  // Other images.
  composerImage: { value: 'composer:2', checked: '2026-12-20' },
  debianImage: { value: (release: string) => `debian:${release}-slim`, checked: '2026-12-20' },
  nginxImage: { value: 'nginx:stable-alpine', checked: '2026-12-20' },
  selftestImage: { value: 'busybox', checked: '2026-12-31' },
  herokuishImage: { value: 'gliderlabs/herokuish:latest-24', checked: '2026-12-24' },
  packBuilderImage: { value: 'heroku/builder:24', checked: '2026-12-24' },
  // The last of version 4. Version 5 has other flags.
  legoImage: { value: 'goacme/lego:v4.35.2', checked: '2026-12-31' },

  // The image of a new database. One that exists keeps its own.
  postgres: { value: { image: 'postgres', version: '17' }, checked: '2026-12-20' },
  redis: { value: { image: 'redis', version: '8' }, checked: '2026-12-20' },
  mysql: { value: { image: 'mysql', version: '9' }, checked: '2026-12-31' },
  mariadb: { value: { image: 'mariadb', version: '11.8' }, checked: '2026-12-20' },
  // The tag 8 follows the short-lived releases, and 8.0 is the long-term series.
  mongo: { value: { image: 'mongo', version: '8.0' }, checked: '2026-12-31' },

  // The installer reads these with sed, before there is a Node. Each stays on one line, with its value first.
  installerNode: { value: '22', checked: '2026-12-20' },
  restic: { value: '0.18.1', checked: '2026-12-24' },
  // biome-ignore format: the installer reads one line
  resticSha256Amd64: { value: '680838f19d67151adba227e1570cdd8af12c19cf1735783ed1ba928bc41f363d', checked: '2026-12-24' },
  // biome-ignore format: the installer reads one line
  resticSha256Arm64: { value: '87f53fddde38764095e9c058a3b31834052c37e5826d2acf34e18923c006bd45', checked: '2026-12-24' },
} satisfies Record<string, Pin>;
