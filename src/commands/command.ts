import type { Readable } from 'node:stream';
import type { Core } from '../deploy/core.ts';
import type { GitRequest } from '../git/transport.ts';
import type { BerthError } from '../lib/errors.ts';
import type { AppName, Hostname, KeyName } from '../model/names.ts';
import type { Job, Write } from '../model/output.ts';
import type { Setting } from '../model/settings.ts';
import type { Terminal } from '../model/terminal.ts';
import type { Edge } from '../proxy/edge.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Sessions } from './sessions.ts';

export type Caller =
  | { via: 'socket'; cwd: string }
  | { via: 'ssh'; key: KeyName; fingerprint: string }
  | { via: 'token'; name: string; hash: string }
  | { via: 'dashboard'; key: KeyName | null }
  | { via: 'hook'; app: AppName };

/** One command's connection to whoever sent it, by any way in. */
export interface Session {
  caller: Caller;
  /** What this caller types in front of a command. */
  program: string;
  stdin: Readable;
  /** Whether a person is typing standard input. */
  interactive: boolean;
  /** That person's terminal, if the output goes there too. */
  terminal?: Terminal | undefined;
  write: Write;
  /** Aborts when the caller leaves or the daemon stops. */
  signal: AbortSignal;
  gitProtocol?: string | undefined;
  gitRequest?: GitRequest;
  /** Gets the error that a command ends with, which is also printed. */
  onError?(error: BerthError): void;
}

/** All that a feature can ask of the daemon. */
export interface DaemonParts extends Core {
  proxy: Edge;
  /** The domain and the ports that the daemon was started with. */
  site: { domain: Hostname; httpPort: number; httpsPort: number | undefined };
  /** The address that Berth listens on, if it is not every one. */
  bind: string | undefined;
  sessions: Sessions;
  sshPort(): number;
  /** What to type in front of a command, for a message that answers no caller. */
  program(): string;
  /** The same engine under other labels, for containers that the supervisor must not see. */
  runtimeFor(label: string): Runtime;
}

/** The daemon's parts that a file's handlers use, by name. Every handler has the apps and the store. */
export type Uses<Names extends keyof DaemonParts = never> = Pick<DaemonParts, Names | 'apps' | 'store'>;

export interface Flag {
  about: string;
  /** The placeholder for its value. A flag without one is a switch. */
  value?: string;
  short?: string;
  /** Each value counts, and they are joined by a NUL. */
  repeats?: boolean;
  /** A limited key may run the command, but not with this flag. */
  adminOnly?: boolean;
  /** Picks one row of a report. */
  isField?: boolean;
}

export interface Call extends Job {
  session: Session;
  /** The arguments after the app, if the command takes one. */
  args: string[];
  flags: ReadonlyMap<string, string>;
  /** The app named by `<app>`, which exists. */
  readonly app: AppName;
  /** The same, for a command that may be given none. */
  namedApp?: AppName;
  /** For `events`: words that are no secret, or `none` if this call only read. */
  eventDetail?: readonly string[] | 'none';
  /** The app named by `[<app>]`, or all that the caller has. */
  apps: AppName[];
  /** Every command, for those that describe the others. */
  table: readonly AnyCommand[];
}

interface Description {
  name: string;
  aliases?: readonly string[];
  about: string;
  /** `<required>`, `[<optional>]` and `<repeated>...`. The dispatcher resolves a leading `<app>`. */
  args?: readonly string[];
  flags?: Readonly<Record<string, Flag>>;
  /** What follows its name in the example of its help, if samples of its arguments make no good one. */
  example?: string | undefined;
  /** For a command that does not always start with its app. */
  takesApp?(args: readonly string[], flags: ReadonlyMap<string, string>): boolean;
  /** Whether people run it before an app's first deploy, so that a missing app needs creating. */
  deploys?: boolean;
  /** It would give a preview other code than its branch, or treat it as an app that lasts. */
  refusesPreviews?: boolean;
  /** What it can set, for its help. */
  properties?: ReadonlyMap<string, Setting>;
  /** What `events` gets of it besides its name: nothing at all, or also its arguments, which are no secret. */
  event?: 'none' | 'args' | undefined;
  /** Whatever follows its app is another program's, flags too. */
  takesCommand?: boolean;
  /** A flag that it does not declare is an argument. */
  takesOptions?: boolean;
  /** Field flags that depend on the app. */
  moreFields?: RegExp;
  /** The command that it is the same as, for another kind of database. Lists leave it out. */
  twin?: string;
  /** For programs rather than people. */
  hidden?: boolean;
}

/** A handler's result is its exit code, and nothing means 0. */
// biome-ignore lint/suspicious/noConfusingVoidType: most handlers return nothing
type Result = number | void | Promise<number | void>;

/**
 * `anyone` needs no daemon. A limited key may run an `app` command on its own apps, and no `admin` command.
 * `socket` is for callers on the server itself.
 */
export type Command<Needs = Uses> = Description &
  (
    | { access: 'anyone'; run(call: Call): Result }
    | {
        access: 'app' | 'admin' | 'socket';
        /** Adds the arguments that were left out and that follow from the app of --app or of the git remote. */
        fillIn?(args: string[], app: string, caller: Caller, parts: Needs): void;
        run(call: Call, parts: Needs): Result;
      }
  );

export type AnyCommand = Command<DaemonParts>;

export function usageOf({ name, args = [], flags = {} }: Pick<Command, 'name' | 'args' | 'flags'>): string {
  const shown = Object.entries(flags).filter(([, flag]) => !flag.isField);
  const options = shown.map(([flag, { value }]) => `[--${flag}${value ? ` ${value}` : ''}]`);
  return [
    name,
    ...options,
    ...args,
    ...(shown.length < Object.keys(flags).length ? ['[--<field>]'] : []),
  ].join(' ');
}

export function findCommand(table: readonly AnyCommand[], name: string): AnyCommand | undefined {
  return table.find((known) => known.name === name || known.aliases?.includes(name));
}
