// What the `berth` program says in front of a command. A server that is too old for one of these flags drops it.
import { coloured } from '../model/output.ts';
import { type AnyCommand, findCommand, type Session } from './command.ts';
import { parseWords, splitCommandLine } from './parse.ts';

export interface Client {
  /** On a laptop: the git remote that the person named, or empty if they named none. */
  remote?: string | undefined;
  /** The app that the git remote leads to. */
  app?: string | undefined;
  /** Its output goes to a terminal that shows colour. */
  colour?: boolean;
}

export function clientFlags({ remote, app, colour }: Client): string[] {
  return [
    remote === undefined ? [] : `--client-remote=${remote}`,
    app === undefined ? [] : `--client-app=${app}`,
    colour ? '--client-colour' : [],
  ].flat();
}

export function readClientFlags(argv: readonly string[]): Client {
  const end = argv.findIndex((word) => !word.startsWith('--client-'));
  const flags = end === -1 ? argv : argv.slice(0, end);
  const read = (start: string): string | undefined =>
    flags.find((word) => word.startsWith(start))?.slice(start.length);
  return {
    remote: read('--client-remote='),
    app: read('--client-app='),
    colour: flags.includes('--client-colour'),
  };
}

/** What starts a hint for the client. `remote` is the one that the person named. */
export function clientProgram(remote = ''): string {
  // Hints are also kept in build logs, which others read.
  return /^\w[\w.-]{0,63}$/.test(remote) ? `berth --remote ${remote}` : 'berth';
}

/** The session, with hints in the form that the person typed, and in colour. */
export function sessionFor({ remote, colour }: Client, session: Session): Session {
  return {
    ...session,
    ...(remote !== undefined && { program: clientProgram(remote) }),
    ...(colour && { write: coloured(session.write) }),
  };
}

/** Adds the remote's app, unless the words name one or the command takes none. */
export function withApp(table: readonly AnyCommand[], argv: readonly string[], app: string): string[] {
  const { name, words } = splitCommandLine(argv);
  const command = findCommand(table, name);
  return command && lacksApp(command, words, app) ? ['--inferred', '--app', app, ...argv] : [...argv];
}

function lacksApp(command: AnyCommand, words: readonly string[], app: string): boolean {
  const { args, flags } = parseWords(command, words);
  const declared = command.args ?? [];
  if (!/^\[?<app>/.test(declared[0] ?? '') || flags.has('app')) return false;
  const isFull = args.length >= declared.length && !declared.at(-1)?.endsWith('...');
  const isPreview = args[0]?.startsWith(`${app}--`) && !command.refusesPreviews;
  return !isFull && args[0] !== app && !isPreview && command.takesApp?.(args, flags) !== false;
}
