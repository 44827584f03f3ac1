import { bytesIn, MIB } from '../lib/amounts.ts';
import { DEFAULT_STACKS } from './buildpacks.ts';
import { parseConfigKey } from './config.ts';
import { parseLoginHost } from './credentials.ts';
import { EDGE_PROPERTIES } from './edge-properties.ts';
import { isImageReference, parseImageReference } from './image-reference.ts';
import { LIMITS } from './limits.ts';
import { isPlainPath, parseAppName } from './names.ts';
import type { Parser } from './property-values.ts';
import { duration, oneOf, refuse, trueOrFalse, wholeNumber } from './property-values.ts';
import { nextRun } from './schedule.ts';

export interface Property {
  about: string;
  /** Left out, it can be set for an app or, with --global, for all. */
  only?: 'app' | 'global';
  fallback?: string;
  /** A key that is limited to some apps may not set it. */
  adminOnly?: boolean;
  /** Set by commands of its own, and not by `<namespace>:set`. */
  internal?: boolean;
  /** Whether an empty value is one, and not the same as none. */
  mayBeEmpty?: boolean;
  /** The value to store. Undefined means that it is as good as unset. */
  parse(text: string): string | undefined;
}

/** In a list of process types, it stands for all of them. */
export const ALL_TYPES = '_all_';

const NETWORKS = {
  only: 'app',
  adminOnly: true,
  parse: (text: string): string =>
    text
      .split(/[\s,]+/)
      .filter(Boolean)
      .join(','),
} as const;

/** What `<namespace>:set` sets. These names are stored. */
export const PROPERTIES = {
  'builder:selected': {
    about: 'The builder to use in place of detection',
    parse: (text) => text.toLowerCase(),
  },
  'builder:build-dir': { about: 'The directory of the repository that holds the app', parse: parsePath },
  'builder:image-mirror': {
    adminOnly: true,
    about: 'Goes in front of the name of every official image',
    parse(text) {
      const prefix = text.replace(/^https?:\/\/|\/+$/g, '');
      return isImageReference(`${prefix}/node`)
        ? prefix
        : refuse(text, 'a registry, such as mirror.example.com/library');
    },
  },
  'builder:base-image': {
    adminOnly: true,
    about: 'The image that the app runs on',
    only: 'app',
    parse: parseImageReference,
  },
  'builder:build-image': {
    adminOnly: true,
    about: 'The image that it is built on, where that is another',
    only: 'app',
    parse: parseImageReference,
  },
  'builder:jar': {
    about: 'The jar to run, in place of the one that Berth chooses',
    only: 'app',
    parse: parsePath,
  },
  'builder:java-version': {
    about: 'The Java to use, whatever the app says',
    parse: wholeNumber(8, 99),
  },
  'builder:site-mode': {
    about: "What a static site's unknown paths get: its page with single-page, or a 404 with pages",
    only: 'app',
    parse: oneOf('single-page', 'pages'),
  },
  'builder:lfs-pointers': {
    about: 'refuse or allow a build whose files include Git LFS pointers',
    fallback: 'refuse',
    parse: oneOf('refuse', 'allow'),
  },
  'builder:config-keys': {
    about: 'The config keys, with commas between, that a build sees, or none. Unset, it sees all',
    parse: (text) =>
      text
        .split(/[\s,]+/)
        .filter(Boolean)
        .map(parseConfigKey)
        .join(','),
  },
  'builder:timeout': {
    adminOnly: true,
    about: 'Seconds after which a build is stopped',
    fallback: String(LIMITS.builds.defaultMs / 1000),
    parse: wholeNumber(1, 86_400, ' of seconds'),
  },
  'builder:max-builds': {
    about: 'How many builds run at once. Unset, one for each core and each 2 GB of memory, up to 4',
    only: 'global',
    parse: wholeNumber(1, 64),
  },
  'builder:max-memory': {
    about: "The memory that one step of a build may use. Unset, what is free, less a tenth of the server's",
    only: 'global',
    parse: (text) =>
      Number(bytesIn(text)) >= 64 * MIB
        ? text.toLowerCase()
        : refuse(text, 'a size of at least 64m, such as 1500m'),
  },
  'builder-dockerfile:dockerfile-path': {
    about: "The Dockerfile, within the app's directory",
    parse: parsePath,
  },
  'builder-pack:projecttoml-path': { about: "project.toml, within the app's directory", parse: parsePath },
  'buildpacks:stack': {
    about: `The image that buildpacks run in. Unset, it is ${DEFAULT_STACKS.herokuish}, or for pack ${DEFAULT_STACKS.pack}`,
    adminOnly: true,
    parse: parseImageReference,
  },
  'buildpacks:list': {
    about: 'What buildpacks:add has added, with commas between',
    internal: true,
    parse: String,
  },
  'app-json:appjson-path': { about: "app.json, within the app's directory", parse: parsePath },
  'apps:disable-autocreation': {
    about: 'Whether a push to a new name is refused',
    only: 'global',
    fallback: 'false',
    parse: trueOrFalse,
  },
  'apps:former-name': { about: 'What it was called before its last rename', internal: true, parse: String },
  'apps:throwaway': {
    about:
      "The app's own name, if selftest made it. A clone or a renamed app has another name, and so is kept",
    internal: true,
    parse: String,
  },
  'apps:throwaway-images': {
    about: 'The images that Docker lacked before that selftest, with commas between',
    internal: true,
    parse: String,
  },
  'builder:restricted': {
    about: 'Whether a limited key has changed its code or build inputs since an administrator last sent code',
    internal: true,
    parse: String,
  },
  'checks:wait-to-retire': {
    about: 'Seconds for which an old container is left running, even when idle',
    fallback: '0',
    parse: wholeNumber(0, 3600, ' of seconds'),
  },
  'checks:watch': {
    about: 'What becomes of a running container that hangs: replace, report, or off, which sends no probes',
    fallback: 'replace',
    parse: oneOf('replace', 'report', 'off'),
  },
  'checks:disabled': {
    about: 'Types whose old containers stop before new ones start',
    internal: true,
    parse: String,
  },
  'checks:skipped': { about: 'Types that are not checked', internal: true, parse: String },
  'backup:schedule': {
    about: 'When a backup is made, or off',
    only: 'global',
    fallback: '43 3 * * *',
    parse: parseSchedule,
  },
  'backup:verify-schedule': {
    about: 'When a restore is tried, or off',
    only: 'global',
    fallback: '43 4 * * 0',
    parse: parseSchedule,
  },
  'backup:images': {
    about: 'Whether backups hold images. Without them, a restore builds the apps again',
    only: 'global',
    fallback: 'true',
    parse: trueOrFalse,
  },
  'backup:keep-days': {
    about: 'For how many days the last backup of each is kept',
    only: 'global',
    fallback: '7',
    parse: wholeNumber(1, 3650),
  },
  'backup:keep-weeks': {
    about: 'The same for weeks',
    only: 'global',
    fallback: '4',
    parse: wholeNumber(0, 520),
  },
  'backup:keep-months': {
    about: 'The same for months',
    only: 'global',
    fallback: '6',
    parse: wholeNumber(0, 1200),
  },
  'disk:keep-images': {
    about: "How many of each app's latest images are kept for rollbacks",
    only: 'global',
    fallback: '5',
    parse: wholeNumber(1, 100),
  },
  'disk:build-cache-mb': {
    about: "The size that Docker's build cache is trimmed to",
    only: 'global',
    fallback: '4096',
    parse: wholeNumber(0, 10_000_000, ' of megabytes'),
  },
  'disk:min-free-mb': {
    about: 'With less free space than this, a deploy is refused',
    only: 'global',
    fallback: '512',
    parse: wholeNumber(0, 10_000_000, ' of megabytes'),
  },
  'cron:timezone': {
    about: "The time zone of the schedules, such as Europe/Berlin. Unset, it is the server's",
    parse: parseTimeZone,
  },
  'cron:maintenance': { about: 'With true, no job starts by itself', fallback: 'false', parse: trueOrFalse },
  'cron:suspended': { about: 'The jobs that do not start by themselves', internal: true, parse: String },
  'docker-options:list': {
    about: 'What docker-options:add has added, as JSON',
    internal: true,
    parse: String,
  },
  'domains:disabled': { about: 'Whether the app is kept from being served', internal: true, parse: String },
  'git:deploy-branch': {
    about: 'The one branch that deploys. Unset, main and master both do',
    parse: parseBranch,
  },
  'git:rev-env-var': {
    about: 'The variable that holds the commit. "" means none',
    fallback: 'GIT_REV',
    mayBeEmpty: true,
    parse: (text) => text && parseConfigKey(text),
  },
  'git:keep-git-dir': {
    about: "Whether a build gets .git, with the commit's history and tags",
    fallback: 'false',
    parse: trueOrFalse,
  },
  'git:archive-max-size': {
    about: "The most bytes that an archive's files may take",
    adminOnly: true,
    fallback: String(LIMITS.archive.unpackedBytes),
    parse: wholeNumber(1, LIMITS.push.treeBytes, ' of bytes'),
  },
  'git:archive-max-files': {
    about: 'The most entries that an archive may have',
    adminOnly: true,
    fallback: String(LIMITS.archive.files),
    parse: wholeNumber(1, LIMITS.push.treeFiles),
  },
  'logs:keep-for': {
    about: "How long an app's output is kept",
    adminOnly: true,
    fallback: '14d',
    parse: duration('1m', '3650d'),
  },
  'logs:keep-size': {
    about: 'How much of it is kept at most',
    adminOnly: true,
    fallback: '200m',
    parse: (text) =>
      Number(bytesIn(text)) >= MIB
        ? text.toLowerCase()
        : refuse(text, 'a size from 1m up, such as 500m or 2g'),
  },
  'logs:max-size': {
    about: `The size of each of the ${LIMITS.logs.files} files in which Docker holds a container's output for Berth`,
    adminOnly: true,
    fallback: '10m',
    parse: (text) =>
      /^[1-9]\d{0,5}[kmg]$/i.test(text) ? text.toLowerCase() : refuse(text, 'a size such as 500k or 20m'),
  },
  'network:attach-post-create': {
    about: 'Networks, with commas between, that a container is on from its start',
    ...NETWORKS,
  },
  'network:attach-post-deploy': {
    about: 'Networks that it joins once it has passed its checks',
    ...NETWORKS,
  },
  'network:initial-network': { about: 'The same as attach-post-create', ...NETWORKS },
  'previews:restricted': {
    about: 'Whether a limited key has ever pushed, and so may have written any branch',
    internal: true,
    parse: String,
  },
  'previews:enabled': { about: 'Whether other branches get previews', internal: true, parse: String },
  'previews:sleep-after': {
    about: 'With no request for this long, a preview sleeps. It applies from its next push',
    fallback: '30m',
    parse: EDGE_PROPERTIES['ps:sleep-after'].parse,
  },
  'previews:expire-after': {
    about: 'This long after its last push, a preview is destroyed',
    fallback: '7d',
    parse: duration('1s', '365d'),
  },
  'previews:max': {
    about: 'How many previews an app can have',
    adminOnly: true,
    fallback: '20',
    parse: wholeNumber(0, 1000),
  },
  'releases:promote-to': {
    about: 'The app that new code is promoted to once its deployed tests have passed',
    only: 'app',
    adminOnly: true,
    parse: parseAppName,
  },
  'tokens:allow-http': {
    about: 'Whether tokens are taken over plain HTTP, where others on the way can read them',
    only: 'global',
    fallback: 'false',
    parse: trueOrFalse,
  },
  'ps:restart-policy': {
    about: 'After a container ends: always, unless-stopped, no, or on-failure[:<times in a row>]',
    fallback: 'always',
    parse: (text) =>
      /^(?:no|always|unless-stopped|on-failure(?::\d{1,4})?)$/.test(text)
        ? text
        : refuse(text, 'always, unless-stopped, no, on-failure or on-failure:10'),
  },
  'ps:stop-timeout-seconds': {
    about: 'From the stop signal until the kill',
    fallback: String(LIMITS.deploy.stopMs / 1000),
    parse: wholeNumber(0, 3600, ' of seconds'),
  },
  'ps:max-processes': {
    about: 'How many processes and threads a container can have',
    adminOnly: true,
    fallback: '2048',
    parse: wholeNumber(16, 1_000_000),
  },
  'ps:workers-and-cron': {
    about: 'With off, only web runs, and no cron job starts by itself',
    only: 'app',
    fallback: 'on',
    parse: oneOf('on', 'off'),
  },
  'ps:auto-rollback': {
    about: 'Whether a release that keeps crashing in its first minute is rolled back',
    fallback: 'true',
    parse: trueOrFalse,
  },
  'scheduler:selected': {
    about: 'docker-local for this server, or swarm for any node',
    adminOnly: true,
    fallback: 'docker-local',
    parse: oneOf('docker-local', 'swarm'),
  },
  'scheduler:encrypt': {
    about:
      'Whether traffic between nodes is encrypted. Unset, it is where the kernel can, unless the cluster runs unencrypted now',
    adminOnly: true,
    parse: trueOrFalse,
  },
  'scheduler-docker-local:init-process': {
    about: "Whether Docker's init is process 1. Unset, it is, unless the image has an init of its own",
    parse: trueOrFalse,
  },
  'registry:pushed': {
    about: 'The last image that was pushed, so that a restart needs no other push',
    internal: true,
    parse: String,
  },
  'registry:server': {
    about: 'The registry through which images reach the nodes',
    adminOnly: true,
    parse: parseLoginHost,
  },
  'registry:image-repo': {
    about: 'The repository there. Unset, it is berth/<app>',
    adminOnly: true,
    parse: (text) =>
      isImageReference(text) && !/[:@]/.test(text) ? text : refuse(text, 'a repository such as team/shop'),
  },
  'certs:previous': { about: 'The certificate that certs:add last replaced', internal: true, parse: String },
  'git:pending-ref': {
    about: 'The branch of a release that is live, until git has moved it',
    internal: true,
    parse: String,
  },
  'ps:procfile-path': { about: "The Procfile, within the app's directory", parse: parsePath },
  'ps:start-cmd': { about: 'The web command, in place of any other', only: 'app', parse: parseCommand },
  'ps:dockerfile-start-cmd': { about: 'The same as start-cmd', only: 'app', parse: parseCommand },
  ...EDGE_PROPERTIES,
} as const satisfies Record<string, Property>;

export type PropertyName = keyof typeof PROPERTIES;

/** The type that code reads it as. One with no fallback may be unset. */
export type PropertyValue<Name extends PropertyName> =
  | ((typeof PROPERTIES)[Name]['parse'] extends Parser<infer Value> ? Value : string)
  | ((typeof PROPERTIES)[Name] extends { fallback: string } ? never : undefined);

export const SETTABLE = Object.entries<Property>(PROPERTIES).filter(([, { internal }]) => !internal);

/** By their names within the namespace. */
export function propertiesOf(namespace: string): Map<string, Property & { name: PropertyName }> {
  const own = SETTABLE.filter(([name]) => name.startsWith(`${namespace}:`));
  return new Map(
    own.map(([name, property]) => [
      name.slice(namespace.length + 1),
      { ...property, name: name as PropertyName },
    ]),
  );
}

export function listsType(types: readonly string[], type: string): boolean {
  return types.includes(type) || types.includes(ALL_TYPES);
}

/** `crashes` counts the earlier ends in a row that each came soon after a start. */
export function mayRestart(policy: string, exitCode: number, crashes: number): boolean {
  const [name, most = Number.POSITIVE_INFINITY] = policy.split(':');
  return name === 'on-failure' ? exitCode !== 0 && crashes < Number(most) : name !== 'no';
}

function parseBranch(text: string): string {
  const name = text.replace(/^refs\/heads\//, '');
  const isValid =
    name.length <= 200 && !/[\s\p{Cc}~^:?*[\\]|\.\.|@\{|\/[/.]|^[-/.]|[/.]$|\.lock(?:\/|$)/u.test(name);
  return name !== '' && isValid ? name : refuse(text, 'the name of a branch, such as main');
}

function parseSchedule(text: string): string {
  if (text.toLowerCase() === 'off') return 'off';
  return nextRun(text, new Date())
    ? text
    : refuse(text, `five fields in quotes, such as "'0 3 * * *'" over ssh, or @daily, or off`);
}

function parseTimeZone(text: string): string {
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: text }).resolvedOptions();
    // Node gives some zones a former name, such as Asia/Calcutta.
    return timeZone.toLowerCase() === text.toLowerCase() ? timeZone : text;
  } catch {
    return refuse(text, 'a zone such as Europe/Berlin, America/New_York or UTC');
  }
}

function parseCommand(text: string): string {
  return text.includes('\0') ? refuse(text, 'a command') : text;
}

function parsePath(text: string): string | undefined {
  const path = text.replaceAll('\\', '/').replace(/^(?:\.?\/)+|\/+$/g, '');
  if (path === '' || path === '.') return undefined;
  const isClean = isPlainPath(path) && !path.split('/').includes('.');
  return isClean ? path : refuse(text, 'a path inside the repository, of letters, digits and . _ - + @');
}
