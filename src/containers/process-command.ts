import { BerthError } from '../lib/errors.ts';
import { splitWords } from '../lib/words.ts';

export const SHELL = '/bin/sh';

// Without this, the shell would add "Terminated" to the app's log at every deploy.
const QUIETLY = 'exec 3>&2 2>/dev/null; (exec "$@" 2>&3 3>&-); exit';

// The stop signal goes to the whole process group, and `sh -c` or npm may die of it before the app has
// finished. The container ends with its first process, so that one waits for the rest. BusyBox's kill takes no `--`.
const WAIT_FOR_ALL = `trap 'while kill -0 -1 2>/dev/null; do sleep 0.1 || break; done; exit' TERM INT QUIT; ${QUIETLY}`;

const LAUNCHERS = ['/berth/launcher', '/cnb/lifecycle/launcher'];
// Such a process runs the launcher itself, which must not add to each variable twice.
const BUILDPACKS_PROCESS = /^\/cnb\/process\//;

/** The entrypoint of an image that buildpacks have built, or else nothing. Only under it are the app's tools on the PATH. */
export function launcherOf(entrypoint: readonly string[]): readonly string[] {
  return entrypoint.length === 2 && LAUNCHERS.includes(entrypoint[0] ?? '') && entrypoint[1] === '--'
    ? entrypoint
    : [];
}

export function underLauncher(argv: readonly string[], entrypoint: readonly string[]): string[] {
  const launcher = launcherOf(entrypoint);
  return [...(argv[0] === launcher[0] ? [] : launcher), ...argv];
}

function entrypointFor(command: string, imageEntrypoint: readonly string[]): readonly string[] {
  return BUILDPACKS_PROCESS.test(command) ? [] : usableEntrypoint(imageEntrypoint);
}

/** How a Procfile command runs in an image that has a shell. */
export function shellArgv(command: string, imageEntrypoint: readonly string[], hasOwnInit = false): string[] {
  const entrypoint = entrypointFor(command, imageEntrypoint);
  const [launcher] = launcherOf(entrypoint);
  // The line may use variables that the launcher sets, so that has to come before the shell.
  if (launcher) return [SHELL, '-c', WAIT_FOR_ALL, 'sh', launcher, command];
  // As on Dokku, a plain command becomes the ENTRYPOINT's arguments.
  const inner =
    entrypoint.length > 0 && isPlain(command)
      ? [SHELL, '-c', `exec "$@" ${command}`, 'sh', ...entrypoint]
      : [...entrypoint, SHELL, '-c', command];
  return hasOwnInit && entrypoint.length > 0 ? inner : [SHELL, '-c', WAIT_FOR_ALL, 'sh', ...inner];
}

/** The image's own command, wrapped as a Procfile's is, if it begins with a program that passes no signal on. */
export function wrappedArgv(argv: readonly string[]): string[] | undefined {
  const line = argv.join(' ').replace(/^\S*entrypoint\S* /, '');
  const keepsSignal = /^(?:\S*\/)?(?:(?:ba|a|da)?sh -\w*c (?!exec )|(?:npm|npx|yarn|pnpm) )/.test(line);
  return keepsSignal ? [SHELL, '-c', WAIT_FOR_ALL, 'sh', ...argv] : undefined;
}

/** How it runs in an image without one: split into words, with $NAME and ${NAME} filled in. */
export function directArgv(
  command: string,
  imageEntrypoint: readonly string[],
  env: ReadonlyMap<string, string>,
): string[] {
  if (!isPlain(command) || /\$\{\w*[^\w}]/.test(command)) {
    throw new BerthError(`The image has no ${SHELL}, and this Procfile command needs one: ${command}`, {
      advice: 'Use one program with plain arguments, or an image with a shell, and push again.',
    });
  }
  const fill = (word: string): string =>
    word.replace(/\$(?:(\w+)|\{(\w+)\})/g, (_match, bare, braced) => env.get(bare ?? braced) ?? '');
  const entrypoint = entrypointFor(command, imageEntrypoint);
  return [...entrypoint, ...splitWords(command).map(fill)];
}

// `ENTRYPOINT app --flag`, the shell form, ignores arguments and would run instead of the command.
export function usableEntrypoint(entrypoint: readonly string[]): readonly string[] {
  return /(?:^|\/)(?:ba|a|da)?sh$/.test(entrypoint[0] ?? '') &&
    /^-\w*c$/.test(entrypoint[1] ?? '') &&
    entrypoint.length <= 3
    ? []
    : entrypoint;
}

function isPlain(command: string): boolean {
  const unquoted = command.replace(/'[^']*'|"(?:[^"\\]|\\.)*"|\\./g, '_');
  return !/[;&|<>()`'"\n]|^\w+=|^exec\s/.test(unquoted);
}
