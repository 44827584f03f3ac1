import { quoteWord } from '../lib/words.ts';
import { isPlainPath } from '../model/names.ts';
import { aptInstall } from './apt.ts';
import type { BuildSettings } from './plan.ts';

/** Stands for the app in cache ids. It is filled in last, so that two apps can still share an image. */
export const CACHE_PLACEHOLDER = '{{cache}}';
/** A secret mount that holds the app's config as `export` lines. */
export const CONFIG_SECRET = 'berth-config';
export const LOAD_CONFIG = `[ ! -e /run/secrets/${CONFIG_SECRET} ] || . /run/secrets/${CONFIG_SECRET}; `;
/** The app's NODE_OPTIONS often loads a package, such as a tracer, that is not installed yet. */
export const PLAIN_NODE = 'unset NODE_OPTIONS; ';
/** In front of a build, it lets a later step tell what that wrote from what was pushed, with `find -cnewer`. */
export const MARK_TIME = '[ -e /tmp/before-build ] || touch /tmp/before-build; ';
/**
 * For a step that has node_modules/.cache as a cache. Node keeps there the code that it compiles for the build's tools.
 * TypeScript's record of what it has written must not stay, since those files have not.
 */
export const KEEP_COMPILED =
  "{ find node_modules/.cache -type f -ipath '*buildinfo*' -delete; export NODE_COMPILE_CACHE=$PWD/node_modules/.cache/node; } && ";
/** Docker's cache ignores secrets, so this changes with the config and makes the steps after it run again. */
export const CONFIG_HASH = 'BERTH_CONFIG_HASH';
export const FOLLOW_CONFIG = `ARG ${CONFIG_HASH}`;

// What `followedBy` adds.
const FOLLOWING = / && \( : [\w ]+;.*/s;

/** A step's command as a person would type it. */
export function withoutPreludes(command: string): string {
  return [LOAD_CONFIG, MARK_TIME, KEEP_COMPILED].reduce(
    (text, prelude) => text.replace(prelude, ''),
    command.replace(FOLLOWING, '').trimEnd(),
  );
}

export interface User {
  name: string;
  id: number;
  home: string;
}

// Some base images have a user 1000 already.
export const APP_USER: User = { name: 'app', id: 10001, home: '/home/app' };

export type Lines = string | false | undefined | readonly Lines[];

export function dockerfileOf(...lines: Lines[]): string {
  const flatten = (part: Lines): string[] =>
    typeof part === 'string' ? [part] : (part || []).flatMap(flatten);
  return `${flatten(lines).join('\n')}\n`;
}

export function officialImage(settings: BuildSettings, name: string): string {
  return settings.imageMirror ? `${settings.imageMirror}/${name}` : name;
}

/** Opens the stage that the app runs in. */
export function runStage(settings: BuildSettings, official: string): Lines {
  return [`FROM ${settings.baseImage ?? officialImage(settings, official)}`, installPackages(settings)];
}

/** Opens a stage that only builds. */
export function buildStage(settings: BuildSettings, official: string): Lines {
  return [
    `FROM ${settings.buildImage ?? officialImage(settings, official)} AS build`,
    installPackages(settings),
  ];
}

/** For a stage whose image is Alpine, which has no apt. */
export function withoutPackages(settings: BuildSettings): BuildSettings {
  return { ...settings, systemPackages: [] };
}

function installPackages({ systemPackages = [] }: BuildSettings): Lines {
  return (
    systemPackages.length > 0 && [
      'USER root',
      titled('Installing system packages', aptInstall(systemPackages)),
    ]
  );
}

/** A step of Berth's own, which a build's output shows by its title alone. `:` is the shell's way to do nothing. */
export function titled(title: string, command: string): string {
  return `RUN : ${title}; \\\n  ${command}`;
}

/** Adds a command of Berth's own to the last of these steps, since each step's container takes 0.3 s to start. */
export function followedBy(steps: readonly string[], title: string, command: string): string[] {
  const last = steps.at(-1);
  if (last === undefined) return [titled(title, command)];
  return [...steps.slice(0, -1), `${last} \\\n  && ( : ${title}; \\\n  ${command} )`];
}

/** Goes on in /app as APP_USER, who also owns `directories`. It needs no useradd, which not every image has. */
export function becomeAppUser(...directories: string[]): Lines {
  const { name, id, home } = APP_USER;
  const owned = ['/app', home, ...directories].join(' ');
  return [
    'USER root',
    titled(
      'Adding an unprivileged user',
      `echo ${name}:x:${id}:${id}::${home}:/bin/sh >>/etc/passwd && echo ${name}:x:${id}: >>/etc/group \\
  && mkdir -p ${owned} && chown ${id}:${id} ${owned}`,
    ),
    `USER ${id}:${id}`,
    `ENV HOME=${home}`,
    'WORKDIR /app',
  ];
}

export function copyAll({ id }: User = APP_USER): string {
  return `COPY --chown=${id}:${id} . /app/`;
}

export function copyFromBuild(from: string, to: string): string {
  return `COPY --from=build --chown=${APP_USER.id}:${APP_USER.id} ${from} ${to}`;
}

// Docker allows an image about 125 layers.
const MOST_COPIES = 50;

/** Copies files, and directories ending in a slash, to their places in /app. Undefined if that cannot be done. */
function copyOnly(paths: readonly string[], { id }: User = APP_USER): string[] | undefined {
  const byTarget = new Map<string, string[]>();
  for (const path of new Set(paths)) {
    const target = path.replace(/[^/]*$/, '');
    byTarget.set(target, [...(byTarget.get(target) ?? []), path]);
  }
  if (byTarget.size > MOST_COPIES || !paths.every(isPlainPath)) return undefined;
  return [...byTarget].map(
    ([target, sources]) => `COPY --chown=${id}:${id} ${sources.join(' ')} /app/${target}`,
  );
}

/** .dockerignore lines that let these paths through. */
export function neverIgnored(paths: readonly string[]): string[] {
  return paths.filter(isPlainPath).map((path) => `!${path}`);
}

/** A step that sees the app's config, with each of `caches` kept between this app's builds. */
export function run(
  command: string,
  caches: readonly string[] = [],
  { id }: Pick<User, 'id'> = APP_USER,
): string {
  const mounts = caches.map((path) => {
    const name = `${CACHE_PLACEHOLDER}${path.replace(/\W+/g, '-')}`;
    return `--mount=type=cache,id=${name},target=${path},uid=${id},gid=${id} \\\n  `;
  });
  return `RUN ${mounts.join('')}--mount=type=secret,id=${CONFIG_SECRET},mode=0444 \\\n  ${LOAD_CONFIG}${command}`;
}

/** An install in a layer of its own if its inputs are known, and then the rest of the source. */
export function installThenCopy(
  inputs: readonly string[] | undefined,
  install: Lines,
  user: User = APP_USER,
): Lines {
  const copies = inputs && copyOnly(inputs, user);
  return copies ? [copies, install, copyAll(user)] : [copyAll(user), FOLLOW_CONFIG, install];
}

/** A command that writes a file. Docker 20.10 has no here-documents. */
export function writeFile(path: string, text: string): string {
  const lines = text.split('\n').map((line) => `  ${quoteWord(line)} \\`);
  return ["printf '%s\\n' \\", ...lines, `  > ${path}`].join('\n');
}
