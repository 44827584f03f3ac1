import { randomInt } from 'node:crypto';
import type { Readable } from 'node:stream';
import type { Uses } from '../../commands/command.ts';
import type { Launch } from '../../containers/containers.ts';
import { SHELL, underLauncher, usableEntrypoint } from '../../containers/process-command.ts';
import { countStreamed } from '../../host/garbage.ts';
import { describeDuration } from '../../lib/amounts.ts';
import { scoped, unlessAborted, withDeadline } from '../../lib/cancellation.ts';
import { BerthError, messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { quoteWord } from '../../lib/words.ts';
import { type Dyno, dynoName, newRolloutId } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { type Job, unattended, type Write } from '../../model/output.ts';
import { mainImageOf, processesOf } from '../../model/services.ts';
import type { Terminal } from '../../model/terminal.ts';
import type { Attached, Image } from '../../runtime/runtime.ts';

const BEST_SHELL = [SHELL, '-c', 'command -v bash >/dev/null && exec bash; exec sh'];

type Needs = Uses<'containers' | 'logs' | 'runtime' | 'shutdown' | 'supervisor'>;

/** Whoever is at the other end of a command. */
export interface Console {
  stdin: Readable | undefined;
  write: Write;
  /** With one, the command gets a terminal too. */
  terminal?: Pick<Terminal, 'name' | 'onResize' | 'size'> | undefined;
}

export interface RunOrder {
  /** Empty for a shell. The first may name a line of the Procfile. */
  words: readonly string[];
  env?: ReadonlyMap<string, string>;
  ttlMs?: number | undefined;
  /** Set for a cron job, whose output is kept in the app's logs. */
  cronIndex?: number;
  /** In place of the current release. */
  image?: Image;
  /** Set if nobody waits for it. Its output is then kept in the app's logs. */
  onStart?(name: string): void;
}

/** One that has not ended. */
export interface OneOff {
  app: AppName;
  dyno: Dyno;
  words: readonly string[];
  createdAt: number;
  containerId?: string;
  isLogged: boolean;
  cancel(reason: Error): void;
}

export function nameOf({ app, dyno }: Pick<OneOff, 'app' | 'dyno'>): string {
  return `${app}.${dynoName(dyno)}`;
}

/** Commands that people or the clock run beside an app's processes. Each resolves to the command's exit code. */
export class OneOffs {
  private readonly running = new Set<OneOff>();

  constructor(private readonly parts: Needs) {}

  of(app: AppName): OneOff[] {
    return [...this.running].filter((each) => each.app === app);
  }

  /** Resolves to its name once it has started. Its end is recorded among the events. */
  runDetached(app: AppName, order: RunOrder, { by }: Job): Promise<string> {
    const { store, shutdown } = this.parts;
    const job = unattended(shutdown, 'a detached command');
    return new Promise((resolve, reject) => {
      let name: string | undefined;
      const onStart = (started: string): void => {
        name = started;
        resolve(started);
      };
      const record = (exitCode: number, why = ''): void =>
        store.events.add({
          author: by.name,
          action: 'run:ended',
          app,
          detail: `${name} ${why}`.trim(),
          exitCode,
        });
      this.run(app, { ...order, onStart }, { stdin: undefined, write: job.out.write }, job).then(
        record,
        (error) => (name ? record(1, messageOf(error)) : reject(error)),
      );
    });
  }

  /** It gets the stop signal, and the app's time to end. */
  async stop(oneOff: OneOff): Promise<void> {
    const { runtime, containers } = this.parts;
    if (oneOff.containerId) await runtime.stop(oneOff.containerId, containers.stopMs(oneOff.app));
    else oneOff.cancel(new BerthError('It was stopped before it had started.'));
    this.running.delete(oneOff);
  }

  /** In a fresh container of the current release, which is removed afterwards. */
  async run(app: AppName, order: RunOrder, console: Console, job: Job): Promise<number> {
    if (this.of(app).length >= LIMITS.oneOffs)
      throw new BerthError(`${app} already has ${LIMITS.oneOffs} one-off containers.`, {
        advice: 'Wait for one to end, or find one for run:stop with',
        command: `run:list ${app}`,
      });
    const ms = order.ttlMs ?? LIMITS.oneOffMs;
    const late = (): Error =>
      new BerthError(`The command was stopped after ${describeDuration(ms)}.`, {
        advice: 'If it needs longer, give --ttl-seconds.',
      });
    const { cronIndex, words, onStart } = order;
    const dyno = {
      rollout: newRolloutId(),
      type: cronIndex ? 'cron' : 'run',
      index: cronIndex ?? randomInt(1000, 1_000_000),
    };
    // What passes through `run` may be a whole database, and is nobody else's to read.
    const isLogged = Boolean(cronIndex || onStart);
    return scoped([job.signal], (scope) => {
      const oneOff = {
        app,
        dyno,
        words,
        isLogged,
        createdAt: Date.now(),
        cancel: (reason: Error) => scope.abort(reason),
      };
      this.running.add(oneOff);
      return withDeadline({ ms, late, signal: scope.signal }, (signal) =>
        this.inNewContainer(oneOff, order, console, signal),
      ).finally(() => this.running.delete(oneOff));
    });
  }

  /** In a container that is running, which may be one of `app`'s. */
  enter(
    containerId: string,
    words: readonly string[],
    console: Console,
    job: Job,
    { app, user, env = [] }: { app?: AppName; user?: string | undefined; env?: Iterable<[string, string]> },
  ): Promise<number> {
    return scoped([job.signal], async ({ signal }) => {
      const release = app && this.parts.store.releases.current(app);
      const image = release && (await this.parts.runtime.images.find(mainImageOf(release)));
      const spec = {
        argv: underLauncher(plainArgv(words), image?.entrypoint ?? []),
        tty: console.terminal !== undefined,
        user,
        env: new Map([...env, ...terminalEnv(console)]),
      };
      return converse(await this.parts.runtime.terminals.exec(containerId, spec, signal), console, signal);
    });
  }

  private launchOf(app: AppName, { cronIndex }: RunOrder): Promise<Launch> {
    const { store, containers } = this.parts;
    const release = store.releases.current(app);
    if (!release)
      throw new BerthError(`App ${app} has not been deployed`, {
        advice: 'Deploy it with: git push deploy HEAD',
      });
    // Someone who has stored a new DATABASE_URL and then runs a migration means that one.
    const stored = cronIndex ? {} : { config: store.config.of(app), globals: store.config.globalsFor(app) };
    return containers.launchOf({ ...release, ...stored });
  }

  private async inNewContainer(
    running: OneOff,
    order: RunOrder,
    console: Console,
    signal: AbortSignal,
  ): Promise<number> {
    const { runtime, containers, supervisor, logs } = this.parts;
    const { app, dyno, isLogged } = running;
    const { image, words } = order;
    const oneOff = {
      hasNoLog: !isLogged,
      env: new Map([...terminalEnv(console), ...(order.env ?? [])]),
      input: console.terminal ? ('terminal' as const) : ('pipe' as const),
    };
    const create = async (): Promise<string> => {
      if (image) return containers.createApart(app, image, dyno, { ...oneOff, command: plainArgv(words) });
      const launch = await this.launchOf(app, order);
      return containers.create(launch, dyno, { ...oneOff, command: commandOf(words, launch) });
    };
    return supervisor.whileReserved({ app, rollout: dyno.rollout }, async () => {
      const id = await create();
      try {
        const attached = await runtime.terminals.attach(id, console.terminal !== undefined, signal);
        signal.throwIfAborted();
        await runtime.start(id);
        running.containerId = id;
        if (isLogged) logs.copy({ ...dyno, app, id });
        order.onStart?.(nameOf(running));
        const exitCode = await converse(attached, console, signal);
        if ((await runtime.state(id))?.outOfMemory)
          await console.write('stderr', ' !     It ran out of memory and was killed.\n');
        return exitCode;
      } finally {
        if (isLogged) await logs.catchUp({ ...dyno, app, id });
        await containers.discard(id);
      }
    });
  }
}

/** One word with spaces in it cannot be a program, so it is taken for a line of shell. */
function isShellLine(words: readonly string[]): boolean {
  return words.length === 1 && /\s/.test(words[0] ?? '');
}

function plainArgv(words: readonly string[]): string[] {
  return isShellLine(words) ? [SHELL, '-c', ...words] : [...(words.length > 0 ? words : BEST_SHELL)];
}

function commandOf(words: readonly string[], { release, image }: Launch): string | string[] {
  const [first, ...rest] = words;
  if (first === undefined) return BEST_SHELL;
  const [, head = first, tail = ''] = isShellLine(words) ? (/^(\S+)(.*)$/s.exec(first) ?? []) : [];
  const named = processesOf(release).get(head);
  if (named !== undefined) return [named + tail, ...rest.map(quoteWord)].join(' ');
  return isShellLine(words) ? first : [...usableEntrypoint(image.entrypoint), ...words];
}

function terminalEnv({ terminal }: Console): Map<string, string> {
  return new Map(terminal ? [['TERM', terminal.name]] : []);
}

/** One resize at a time: of two that are sent side by side, Docker may apply the older last. */
export function followWindow(
  terminal: Pick<Terminal, 'onResize' | 'size'>,
  attached: Pick<Attached, 'resize'>,
): Promise<void> {
  const locks = new Locks<'all'>();
  const resize = async (): Promise<void> => {
    // One that is waiting will read the newest size anyway.
    if (locks.length('all') < 2) await locks.take('all', () => attached.resize(terminal.size()));
  };
  terminal.onResize(() => void resize());
  return resize();
}

async function converse(
  attached: Attached,
  { stdin, write, terminal }: Console,
  signal: AbortSignal,
): Promise<number> {
  if (terminal) await followWindow(terminal, attached);
  // A terminal's input has no end: Docker would close its output too.
  if (stdin) stdin.on('data', countStreamed).pipe(attached.stdin, { end: !terminal });
  else attached.stdin.end();
  try {
    for await (const { stream, data } of attached.output) {
      await unlessAborted(write(stream, data), signal);
      countStreamed(data);
    }
    signal.throwIfAborted();
    return await attached.exitCode();
  } finally {
    stdin?.off('data', countStreamed).unpipe(attached.stdin);
  }
}
