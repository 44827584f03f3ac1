import type { ErrorDetails } from '../lib/errors.ts';
import { PINS } from '../model/pins.ts';
import { RATE_LIMIT_ADVICE, whyPullFailed } from '../model/pull-failure.ts';
import { endedSystemAdvice } from './apt-advice.ts';

export const FIX_AND_PUSH: ErrorDetails = { advice: 'Fix it, commit, and push again.' };

/** `step` is the title of the step that wanted the image, and `error` what it printed. */
export function pullAdvice(step: string, error: string): ErrorDetails {
  const image = /(?:metadata for|FROM) (?:docker\.io\/library\/)?([^\s@]+)/.exec(step)?.[1] ?? '<image>';
  const check = `${image} could not be fetched. Check it on the server with "docker pull ${image}".`;
  const why = whyPullFailed(error);
  if (why === 'rate-limited') return RATE_LIMIT_ADVICE;
  if (why === 'refused')
    return {
      advice: `${check} If it is private, run`,
      command: 'registry:login --password-stdin <app> <server> <user>',
    };
  if (why === 'missing' && /^(?:openjdk|java):/.test(image))
    return {
      advice: `${image} is not on Docker Hub, where that image has been retired. Name its successor, such as ${PINS.jdkImage.value(String(PINS.java.value))}, and push again.`,
    };
  if (why === 'missing')
    return {
      advice: `${check}\nIf there is no such version, ask for another, or name an image with`,
      command: 'builder:set <app> base-image <image>',
    };
  return {
    advice: `${check}\nIf the registry is out of reach, try again later. Detected apps can also use a mirror`,
    command: 'builder:set --global image-mirror <registry>',
  };
}

const stale = (lock: string, command: string): ErrorDetails => ({
  advice: `${lock} is out of date. Run "${command}", commit it, and push again.`,
});

const NO_SUCH_PACKAGE: ErrorDetails = {
  advice:
    "The image's Debian or Ubuntu has no such package. Correct its name in the Aptfile or app.json, commit, and push again.",
};

const SIGNS: [RegExp, ErrorDetails][] = [
  [/`npm ci` can only install packages when/, stale('package-lock.json', 'npm install')],
  [/ERR_PNPM_(?:OUTDATED_LOCKFILE|LOCKFILE_CONFIG_MISMATCH)/, stale('pnpm-lock.yaml', 'pnpm install')],
  [/Your lockfile needs to be updated|YN0028/, stale('yarn.lock', 'yarn install')],
  [/lockfile had changes, but lockfile is frozen/, stale("Bun's lock file", 'bun install')],
  [/`uv\.lock` needs to be updated/, stale('uv.lock', 'uv lock')],
  [/pyproject\.toml changed significantly/, stale('poetry.lock', 'poetry lock')],
  [/Your Pipfile\.lock .*is out of date/, stale('Pipfile.lock', 'pipenv lock')],
  [/missing go\.sum entry|updates to go\.mod needed/, stale('go.sum', 'go mod tidy')],
  [/lock file .* --locked was passed/, stale('Cargo.lock', 'cargo check')],
  [
    /Your bundle only supports platforms/,
    stale('Gemfile.lock', 'bundle lock --add-platform x86_64-linux aarch64-linux'),
  ],
  [/frozen mode is set|in deployment mode after changing/, stale('Gemfile.lock', 'bundle install')],
  [/Required package .* is not present in the lock file/, stale('composer.lock', 'composer update')],
  [
    /command '\S*(?:gcc|g\+\+|cc)' failed: No such file|gyp ERR! find Python|pg_config executable not found|Cannot find command 'git'/,
    {
      advice:
        'A dependency needs build tools, which the slim image lacks. List them in an Aptfile, such as build-essential, git or libpq-dev. Commit, and push again.',
    },
  ],
  [
    /requires go >= /,
    {
      advice:
        'It needs a newer Go than the image on the server. Write that version in .go-version, commit, and push again.',
    },
  ],
  [
    /^The build made no jar with a Main-Class/,
    {
      advice:
        'Make the build write an uberjar (shade or Spring Boot in Maven, shadow in Gradle, :main in Leiningen), or add a Procfile with a web line.',
    },
  ],
  [
    /^E: (?:Unable to locate package|Package '\S+' has no installation candidate|Version '\S+' for)/,
    NO_SUCH_PACKAGE,
  ],
  [
    /^The build wrote no index\.html/,
    { advice: 'If it is a server, run: npm pkg set scripts.start="node <file>". Commit, and push again.' },
  ],
  [
    /invalid (?:target|source) release|release version \d+ not supported|package javax\.(?:xml\.bind|annotation) does not exist|jdk\.compiler does not|Unsupported class file major version/,
    {
      advice:
        'It needs another Java. Write java.runtime.version=<number> in system.properties, commit, and push again.',
    },
  ],
  [
    /^(?:No buildpack detected|The buildpack \S+ did not detect) the app|has no bin\/compile, so it/,
    {
      advice: 'Commit the file that the buildpack looks for, or name one that fits, and push again',
      command: 'buildpacks:set <app> <buildpack>',
    },
  ],
  [
    /^The buildpack could not be fetched/,
    {
      advice:
        'Check its URL, and any tag after a #, with "git ls-remote <url>". If you gave a short name, give the URL of its repository. Correct it, and push again.',
    },
  ],
  [
    /no space left on device/i,
    { advice: 'The server\'s disk is full. Run "docker builder prune" there, and try again.' },
  ],
  [
    /exit code: 137\b|heap out of memory|^Killed$|\bsignal:? (?:SIGKILL|killed)\b|cannot allocate memory/,
    {
      advice:
        'The build ran out of memory. It gets what the apps leave free, or what builder:set --global max-memory allows.\nCheck "free -m" on the server, add swap if it has none, and try again.',
    },
  ],
];

/** Follows what a build prints, and knows what to do about the last known sign of failure in it. */
export class FailureSigns {
  private endedSystem: ErrorDetails | undefined;

  /** Undefined if the line is no such sign. */
  adviceFor(printed: string): ErrorDetails | undefined {
    const line = printed.slice(0, 1000);
    const ended = endedSystemAdvice(line);
    if (ended) {
      this.endedSystem = ended;
      return ended;
    }
    const advice = SIGNS.find(([sign]) => sign.test(line))?.[1];
    // apt knows no package at all once it has failed to read the index.
    return advice === NO_SUCH_PACKAGE ? (this.endedSystem ?? advice) : advice;
  }
}
