import { numberFlag, orAll } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { LOGS } from '../../containers/settings.ts';
import { sleep, unlessAborted } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { dynoKey, dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import { type LogLine, writtenLine } from '../../model/log-lines.ts';
import { noSuchApp } from '../../model/names.ts';
import type { LogFile } from '../../store/log-file.ts';
import { type LogQuery, parseMoment, search, tail } from './search.ts';

type Needs = Uses<'logs' | 'processes' | 'runtime'>;

const DEFAULT_LINES = 100;
const FOLLOW_MS = 100;
// The log is most wanted when Docker is in trouble.
const WAIT_FOR_DOCKER_MS = 3000;
const QUIET = { quiet: { about: 'Only the text, with no time or name', short: 'q' } };

export const logsCommands: readonly Command<Needs>[] = [
  {
    name: 'logs',
    about: "Print or search an app's output, which is kept across releases, crashes and restarts",
    example: 'shop --tail',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    flags: {
      tail: { about: 'Keep printing, across deploys, until Ctrl-C', short: 't' },
      follow: { about: 'The same as --tail', short: 'f' },
      num: {
        about: `How many past lines of each container (${DEFAULT_LINES}, or all with --since or --grep)`,
        value: '<n>',
        short: 'n',
      },
      ps: { about: 'Only this process type, such as web, web.2 or cron', value: '<type>', short: 'p' },
      since: {
        about: 'From this long ago, such as 2h, or from a time in UTC, such as 2030-01-31T14:00',
        value: '<time>',
      },
      until: { about: 'Up to such a time', value: '<time>' },
      grep: { about: 'Only lines that have this text, which is not a pattern', value: '<text>', short: 'g' },
      'ignore-case': { about: 'Let --grep match capital and small letters alike', short: 'i' },
      ...QUIET,
    },
    async run(call, parts) {
      const { app, flags, out } = call;
      const { apps, logs, store } = parts;
      const follows = flags.has('tail') || flags.has('follow');
      const query = queryOf(call, follows);
      const count =
        numberFlag(call, 'num', 0, LIMITS.logs.tailLines) ??
        (query.since || query.text ? undefined : DEFAULT_LINES);
      const { release, dynos } = apps.require(app);
      if (!release) {
        throw new BerthError(`App ${app} has not been deployed`, {
          advice: 'Deploy it with "git push deploy HEAD". If that failed, see why with',
          command: `logs:failed ${app}`,
        });
      }
      const jobs = store.releases.current(app)?.tasks.cron.map((_job, at) => `cron.${at + 1}`) ?? [];
      const expected = [...dynos.map(dynoName), ...jobs];
      await catchUp(call, parts);
      const file = logs.fileOf(app);
      if (!file) throw noSuchApp(app);
      const to = file.end;
      let printed = 0;
      for await (const lines of count === undefined
        ? search(file, query, 0, to)
        : tail(file, query, { count, expected, to }))
        printed += await printLines(call, lines);
      if (printed === 0) requireKnownType(call, query, parts);
      if (follows) return follow(call, file, query, to, parts);
      if (printed === 0 && /[|*^$\\]/.test(query.text ?? ''))
        out.warn(
          `--grep takes plain text. For a pattern: ${out.program} logs ${app} --since 7d | grep -E <pattern>`,
        );
    },
  },
  {
    name: 'logs:failed',
    about: 'Print the last output of the container that most recently failed a deploy',
    access: 'app',
    event: 'none',
    args: ['<app>'],
    ...orAll(QUIET),
    async run(call, { logs }) {
      for (const app of call.apps) {
        const lines = logs.failed(app);
        call.out.header(`${app} failed deploy logs`);
        if (!lines)
          call.out.warn(
            `No failed containers found. For a build that failed: ${call.out.program} builds:output ${app}`,
          );
        else if (lines.length === 0) call.out.warn('The container that failed printed nothing');
        await printLines(call, lines ?? []);
      }
    },
  },
  setCommand(LOGS, 'Change how much output is kept. No value clears the property', {
    example: 'shop keep-for 14d',
    appliedBy: (name) => (name === LOGS.maxSize ? 'ps:restart' : undefined),
  }),
  reportCommand({
    namespace: 'logs',
    settings: LOGS,
    about: 'Show how much output is kept',
    fields: {
      'kept-bytes': {
        about: 'The size of its log now',
        read(app, { logs }) {
          const { start = 0, end = 0 } = logs.fileOf(app) ?? {};
          return end - start;
        },
      },
    },
  }),
];

function queryOf({ flags }: Call, follows: boolean): LogQuery {
  const [since, until] = ['since', 'until'].map((name) =>
    flags.has(name) ? parseMoment(flags.get(name) ?? '', Date.now()) : undefined,
  );
  const text = flags.get('grep');
  if (until && follows)
    throw new BerthError('--until ends the output, and --tail keeps it going.', { advice: 'Leave one out.' });
  if (since && until && until < since)
    throw new BerthError('--until is earlier than --since.', {
      advice: 'For the hour before the last: --since 2h --until 1h',
    });
  if (text !== undefined && (text === '' || text.includes('\n') || text.length > LIMITS.logs.grepLength))
    throw new BerthError(`--grep takes one line of 1 to ${LIMITS.logs.grepLength} characters.`, {
      advice: `Over ssh, a text with spaces is quoted twice: --grep "'two words'"`,
    });
  return { only: flags.get('ps'), since, until, text, ignoresCase: flags.has('ignore-case') };
}

/** So that what an app printed just before the command is in its output. */
async function catchUp({ app, signal }: Call, { apps, logs, runtime }: Needs): Promise<void> {
  const wanted = apps.require(app).dynos.map(dynoKey);
  const all = async (): Promise<unknown> => {
    const containers = (await runtime.list(app)).filter((each) => wanted.includes(dynoKey(each)));
    return Promise.all(containers.map((each) => logs.catchUp(each, WAIT_FOR_DOCKER_MS)));
  };
  await unlessAborted(all(), AbortSignal.timeout(WAIT_FOR_DOCKER_MS)).catch(() => {});
  signal.throwIfAborted();
}

function requireKnownType({ app }: Call, { only }: LogQuery, { apps, processes }: Needs): void {
  const known = [...processes.formation(app).keys(), ...apps.require(app).dynos.map(dynoName)];
  if (only !== undefined && !known.includes(only) && !/^(?:cron|run)(?:\.\d+)?$/.test(only))
    throw new BerthError(`${app} runs no ${shown(only)} process.`, {
      advice: 'See all its output with',
      command: `logs ${app}`,
    });
}

async function follow(
  call: Call,
  file: LogFile,
  query: LogQuery,
  from: number,
  { logs }: Needs,
): Promise<never> {
  for (let position = from; logs.fileOf(call.app) === file; await sleep(FOLLOW_MS, call.signal)) {
    const to = file.end;
    if (position < file.start)
      call.out.warn('Some lines were dropped from the log before they could be printed.');
    if (to > position)
      for await (const lines of search(file, query, position, to)) await printLines(call, lines);
    position = to;
  }
  throw noSuchApp(call.app);
}

/** Resolves to the number of lines. */
export async function printLines({ flags, out, signal }: Call, lines: readonly LogLine[]): Promise<number> {
  signal.throwIfAborted();
  const written = lines.map(flags.has('quiet') ? ({ text }) => `${text}\n` : writtenLine);
  if (written.length > 0) await unlessAborted(out.write('stdout', written.join('')), signal);
  return lines.length;
}
