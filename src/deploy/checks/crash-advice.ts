import { BerthError, type ErrorDetails } from '../../lib/errors.ts';

export const WANTS_PROCESS_1 = /\b(?:only|must|not|needs?)\b.{0,40}\b(?:pid|process) ?1\b/i;

const SIGNS: [RegExp, ErrorDetails][] = [
  [
    /UnsupportedClassVersionError/,
    {
      advice: 'Part of the jar needs a newer Java. Name it in system.properties, or with',
      command: 'builder:set <app> java-version <number>',
    },
  ],
  [
    /NoClassDefFoundError|Could not find or load main class/,
    {
      advice:
        'The jar lacks a class that it needs. Build an uberjar, with its dependencies and main class inside, and try again.',
    },
  ],
  [
    /^user=>/,
    {
      advice:
        'The jar started a REPL, as it names no main namespace. Give the build a :main with (:gen-class), and try again.',
    },
  ],
  [
    /could not find driver/,
    {
      advice:
        'PHP lacks the database driver. Run "composer require ext-pdo_mysql" or "ext-pdo_pgsql", commit, and push again.',
    },
  ],
  [
    /Can't load plugin: sqlalchemy\.dialects:postgres\b/,
    {
      advice:
        'SQLAlchemy reads only URLs that start with postgresql://. Have the app replace "postgres://" with that, and try again.',
    },
  ],
  [
    WANTS_PROCESS_1,
    {
      advice: "If the image's entrypoint has to be process 1, run",
      command: 'scheduler-docker-local:set <app> init-process false',
    },
  ],
  [
    /error while loading shared libraries|cannot open shared object file/,
    {
      advice:
        'The image lacks a library. Name its Debian package in an Aptfile, or install it in the Dockerfile, and push again.',
    },
  ],
  [
    /No application encryption key/,
    {
      advice: 'Laravel needs a key. Set one with',
      command: 'config:set <app> APP_KEY=base64:$(openssl rand -base64 32)',
    },
  ],
  [
    /Missing `?secret_key_base/,
    {
      advice: 'Rails needs a secret. Set one with',
      command: 'config:set <app> SECRET_KEY_BASE=$(openssl rand -hex 64)',
    },
  ],
];

/** The same failure, with better advice if the app's last output shows a known cause. */
export function withAdviceFrom(output: readonly string[], error: unknown): unknown {
  const advice = SIGNS.find(([sign]) => output.some((line) => sign.test(line)))?.[1];
  return advice && error instanceof BerthError ? new BerthError(error.message, advice) : error;
}
