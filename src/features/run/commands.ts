import { numberFlag } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { checkConfig, parsePair } from '../../model/config.ts';
import { dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import { TerminalState } from '../../model/terminal.ts';
import type { Console, OneOffs, RunOrder } from './one-offs.ts';

type Needs = Uses<'processes'> & { oneOffs: OneOffs };

export const TTL_FLAG = {
  'ttl-seconds': { about: `Stop it after this long (${LIMITS.oneOffMs / 1000})`, value: '<n>' },
};

export function ttlOf(call: Call): number | undefined {
  const seconds = numberFlag(call, 'ttl-seconds', 1, 2_000_000);
  return seconds && seconds * 1000;
}

const RUN_FLAGS = {
  env: {
    about: 'One more variable; give it as often as needed',
    value: '<KEY=VALUE>',
    short: 'e',
    repeats: true,
  },
  'no-tty': { about: 'Give it no terminal, even if you have one' },
  'force-tty': { about: 'Give it a terminal, even if you have none' },
  rm: { about: 'Not needed, since the container is always removed' },
  ...TTL_FLAG,
};

export const runCommands: readonly Command<Needs>[] = [
  {
    name: 'run',
    about:
      "Run a command, a Procfile's line or a shell in a fresh container, and exit with its code. Flags go before the app",
    example: 'shop npm run seed',
    access: 'app',
    args: ['<app>', '[<command>]...'],
    takesCommand: true,
    flags: RUN_FLAGS,
    run(call, { oneOffs }) {
      const order = orderOf(call);
      return hintingAtShell(order.words, oneOffs.run(call.app, order, consoleOf(call), call), call);
    },
  },
  {
    name: 'run:detached',
    about: "The same without waiting. It prints the container's name, and keeps its output in the app's logs",
    access: 'app',
    args: ['<app>', '<command>...'],
    takesCommand: true,
    flags: {
      ...RUN_FLAGS,
      'force-tty': { about: 'Changes nothing' },
      'no-tty': { about: 'Changes nothing' },
    },
    async run(call, { oneOffs }) {
      const name = await oneOffs.runDetached(call.app, orderOf(call), call);
      call.eventDetail = [name];
      call.out.line(name);
      call.out
        .onStderr()
        .step(`See its output with: ${call.out.program} run:logs --tail --container ${name}`);
    },
  },
  {
    name: 'enter',
    about: 'Run a command or a shell in a running container, and exit with its code',
    example: 'shop web',
    access: 'app',
    args: ['<app>', '[<type>[.<n>]|--container-id <id>]', '[<command>]...'],
    takesCommand: true,
    async run(call, { oneOffs, processes }) {
      // Taken before anything is awaited, so that no key typed ahead is lost.
      const console = consoleOf(call);
      const { which, id, words } = parseTarget(call.args);
      const running = (await processes.running(call.app, which)).filter(
        (each) => id === undefined || (id !== '' && each.id.startsWith(id)),
      );
      const [first] = running;
      if (first && running.every(({ type }) => type === first.type))
        return hintingAtShell(
          words,
          oneOffs.enter(await processes.enterable(first), words, console, call, { app: call.app }),
          call,
        );
      throw new BerthError(
        first
          ? `${call.app} runs ${listed(running.map(dynoName), 'and')}.`
          : `${call.app} has no running container with that id.`,
        {
          advice: 'Say which with',
          command: `enter ${call.app} ${first?.type ?? '<type>'}`,
        },
      );
    },
  },
];

function orderOf(call: Call): RunOrder {
  const env = new Map(
    call.flags
      .get('env')
      ?.split('\0')
      .map((word, index) => parsePair(word, index, false)),
  );
  checkConfig(env);
  return { words: call.args.slice(call.args[0] === '--' ? 1 : 0), env, ttlMs: ttlOf(call) };
}

async function hintingAtShell(
  words: readonly string[],
  running: Promise<number>,
  { out }: Call,
): Promise<number> {
  const exitCode = await running;
  if (words.join(' ') === 'bash' && [126, 127].includes(exitCode))
    out.warn('If the image has no bash, leave the command out, and you get the shell that it has.');
  return exitCode;
}

function parseTarget(args: readonly string[]): {
  which?: string | undefined;
  id?: string | undefined;
  words: string[];
} {
  const [first, ...rest] = args.flatMap((word, at) =>
    at === 0 && word.startsWith('--container-id=') ? word.split('=') : word,
  );
  const target =
    first === '--container-id' ? { id: rest.shift() ?? '' } : { which: first === '--' ? undefined : first };
  return { ...target, words: rest.slice(first !== '--' && rest[0] === '--' ? 1 : 0) };
}

export function consoleOf({ session: { stdin, write, terminal }, flags }: Call): Console {
  if (terminal && !flags.has('no-tty')) return { ...terminal.takeOver(), terminal };
  return { stdin, write, terminal: flags.has('force-tty') ? new TerminalState('xterm') : undefined };
}
