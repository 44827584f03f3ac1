import type { Log } from '../host/log.ts';
import { BerthError, EXIT, isDiskFull, messageOf } from '../lib/errors.ts';
import { splitWords } from '../lib/words.ts';
import type { AppName } from '../model/names.ts';
import { Output } from '../model/output.ts';
import { Principal } from '../model/principal.ts';
import { authorise, noteInfluence, refuseSecondApp, resolveApp, resolveRemote } from './authorise.ts';
import { readClientFlags, sessionFor, withApp } from './client-flags.ts';
import type { AnyCommand, Call, DaemonParts, Session, Uses } from './command.ts';
import { findCommand } from './command.ts';
import { checkArity, parseWords, splitCommandLine } from './parse.ts';
import { nameOfCaller, principalOf } from './principals.ts';
import { unknownCommand } from './unknown.ts';

/** Runs a command line, or its words, and resolves to the exit code. It never rejects. */
export type Dispatch = (commandLine: string | readonly string[], session: Session) => Promise<number>;

/** What becomes known of a call on its way. Only names from the table and the database: arguments may be secrets. */
interface Trace {
  command?: string;
  app?: AppName | undefined;
  recordEvent?(exitCode: number): void;
}

/** Called only for commands that need the daemon. */
type PartsFor = (command: AnyCommand) => DaemonParts;

export function createDispatcher(table: readonly AnyCommand[], partsFor: PartsFor, log?: Log): Dispatch {
  return async (commandLine, given) => {
    let session = given;
    const trace: Trace = {};
    const entry = (): object => ({
      by: nameOfCaller(session.caller),
      command: trace.command,
      app: trace.app,
    });
    let exitCode: number;
    try {
      const argv = typeof commandLine === 'string' ? splitWords(commandLine) : commandLine;
      const client = readClientFlags(argv);
      session = sessionFor(client, session);
      const words = client.app ? withApp(table, argv, client.app) : argv;
      exitCode = (await run(words, session, { table, partsFor, remoteApp: client.app }, trace)) ?? 0;
    } catch (error) {
      if (isDiskFull(error)) log?.error(entry(), 'the disk is full');
      else if (!(error instanceof BerthError))
        log?.error({ ...entry(), err: error }, 'internal error in a command');
      const failure = error instanceof BerthError ? error : unexpected(error);
      const told = trace.app ? failure.aboutApp(trace.app) : failure;
      new Output(session.write, session.program).error(told);
      session.onError?.(told);
      exitCode = failure.exitCode;
    }
    if (trace.command !== 'sshd:keys') log?.info({ ...entry(), exitCode }, 'command');
    trace.recordEvent?.(exitCode);
    return exitCode;
  };
}

async function run(
  argv: readonly string[],
  session: Session,
  commands: { table: readonly AnyCommand[]; partsFor: PartsFor; remoteApp: string | undefined },
  trace: Trace,
): Promise<number | undefined> {
  const { table, partsFor, remoteApp } = commands;
  const { name, words } = splitCommandLine(argv);
  const command = findCommand(table, name);
  if (!command && name.endsWith(':help')) return run(['help', name.slice(0, -5)], session, commands, trace);
  if (!command) throw unknownCommand(name, table);
  trace.command = command.name;
  const spaced = `${name}:${words[0]}`;
  if (words.length > 1 && !words[1]?.startsWith('-') && table.some((known) => known.name === spaced))
    throw new BerthError("A command's two words are joined by a colon.", {
      advice: 'Did you mean',
      command: spaced,
    });
  const { args, flags } = parseWords(command, words);
  if (flags.has('help')) return run(['help', command.name], session, commands, trace);
  const meantApp = flags.get('app') ?? remoteApp;
  if (meantApp && 'fillIn' in command) command.fillIn?.(args, meantApp, session.caller, partsFor(command));
  const [first = ''] = checkArity(command, { args, flags });

  const call: Call = {
    session,
    args,
    flags,
    get app(): AppName {
      if (!call.namedApp) throw new Error(`${command.name} declares no <app>`);
      return call.namedApp;
    },
    apps: [],
    table,
    // It has no right until the store has been asked.
    by: Principal.limited(nameOfCaller(session.caller), []),
    purpose: `${command.name === 'git-receive-pack' ? 'a push' : command.name} by ${nameOfCaller(session.caller)}`,
    out: new Output(session.write, session.program, flags.has('quiet')),
    signal: session.signal,
  };
  // A call is also a Job, and copying one must not read the getter.
  Object.defineProperty(call, 'app', { enumerable: false });
  if (command.access === 'anyone') return (await command.run(call)) ?? undefined;

  const parts = partsFor(command);
  if (command.event !== 'none') trace.recordEvent = eventRecorder(command, call, parts);
  call.by = principalOf(session.caller, parts.store);
  authorise(command, call);
  const named = /^\[?<app>|^<path>$/.test(first) ? args.shift() : undefined;
  if (named !== undefined)
    call.namedApp =
      first === '<path>' ? resolveRemote(named, call.by) : resolveApp(command, named, call.by, parts);
  trace.app = call.namedApp;
  if (call.namedApp && command.refusesPreviews) parts.apps.requireNoPreview(call.namedApp);
  if (flags.has('inferred')) refuseSecondApp(command, call, parts);
  call.apps = call.namedApp ? [call.namedApp] : parts.apps.names().filter((app) => call.by.may('use', app));
  // Also afterwards, since an administrator's deploy may have gone first in the app's queue.
  noteInfluence(command, call, parts);
  try {
    return (await command.run(call, parts)) ?? undefined;
  } finally {
    noteInfluence(command, call, parts);
  }
}

function eventRecorder(command: AnyCommand, call: Call, { store }: Uses): (exitCode: number) => void {
  const began = Date.now();
  return (exitCode) => {
    const { namedApp: app, args, flags, eventDetail } = call;
    const author = call.by.name;
    if (eventDetail === 'none') return;
    const details = (): string[] => {
      const release = app && store.releases.current(app);
      const made =
        release && release.createdAt >= began && release.author === author ? [`v${release.number}`] : [];
      // The arguments of a command that failed may be anything, a secret in the wrong place included.
      const told = exitCode !== 0 ? [] : command.event === 'args' ? args : (eventDetail ?? []);
      return [
        ...['global', 'all'].filter((flag) => flags.has(flag)).map((flag) => `--${flag}`),
        ...told,
        ...made,
      ];
    };
    const action = command.name === 'git-receive-pack' ? 'push' : command.name;
    store.events.add(() => ({ author, action, app: app ?? null, detail: details().join(' '), exitCode }));
  };
}

function unexpected(error: unknown): BerthError {
  const advice = isDiskFull(error)
    ? 'The server\'s disk is full. Free some space there, for example with "docker builder prune", and try again.'
    : "Try again. If it happens again, report it with the lines from the daemon's log.";
  return new BerthError(`Berth met an unexpected error: ${messageOf(error)}`, {
    advice,
    exitCode: EXIT.failure,
  });
}
