import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { BerthError, cancelledBy, EXIT, shown } from '../../lib/errors.ts';
import { LIMITS } from '../../model/limits.ts';
import type { BuildRecord } from '../../store/builds.ts';
import { consoleOf } from '../run/index.ts';
import type { DebugShells } from './debug-shells.ts';

type Needs = Uses<'builds' | 'releaseTasks'> & { debugShells: DebugShells };

export const buildsCommands: readonly Command<Needs>[] = [
  {
    name: 'builds:list',
    event: 'none',
    aliases: ['builds'],
    about: `List each app's last ${LIMITS.builds.kept} attempts to deploy new code, newest first`,
    access: 'app',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, { builds }) {
      const records = call.apps.flatMap((app) => builds.all(app));
      if (wantsJson(call)) return call.out.json(records.map(asJson));
      call.out.header('Builds');
      if (records.length === 0) return call.out.warn('Nothing has been built yet');
      call.out.line(
        table([['App', 'Id', 'Status', 'Started', 'Took', 'Release', 'By', 'Source'], ...records.map(asRow)]),
      );
    },
  },
  {
    name: 'builds:output',
    event: 'none',
    about: "Print a build's output, by default the newest. One under way is followed to its end",
    access: 'app',
    args: ['<app>', '[<id>|current]'],
    async run({ app, args: [id = 'current'], out, signal }, { builds }) {
      const record = builds.all(app).find(({ number }) => id === 'current' || String(number) === id);
      if (!record) {
        throw new BerthError(`${app} has no build${id === 'current' ? 's' : ` ${shown(id)}`}.`, {
          advice: 'See those that are kept with',
          command: `builds:list ${app}`,
        });
      }
      for await (const text of builds.output(record, signal)) await out.write('stdout', text);
      if (record.status === 'interrupted')
        out.warn('Berth stopped during this build, and its output was lost.');
    },
  },
  {
    name: 'builds:debug',
    about:
      'Open a shell just before the build step that failed, or just after the test that did. That may be in one of your previews of the app',
    access: 'app',
    args: ['<app>', '[<command>]...'],
    takesCommand: true,
    flags: {
      test: { about: 'Which of several failed tests. It goes before the app', value: '<name>' },
      'no-tty': { about: 'Give it no terminal, even if you have one' },
    },
    run(call, { debugShells }) {
      const words = call.args.slice(call.args[0] === '--' ? 1 : 0);
      return debugShells.open(call.app, { test: call.flags.get('test'), words }, consoleOf(call), call);
    },
  },
  {
    name: 'builds:cancel',
    about: 'Stop the deploy that is under way. The current release goes on serving',
    access: 'app',
    args: ['<app>'],
    async run(call, { builds, releaseTasks }) {
      const ending = builds.cancel(call.app, call);
      // One that outlives its caller, or that a config change started, is no part of a build that can be cancelled.
      const hadTask = releaseTasks.cancel(call.app, cancelledBy(call.by.name));
      const ended = await ending;
      if (!ended && hadTask) return call.out.step('Cancelled the release command');
      if (ended?.status !== 'succeeded')
        return call.out.step(
          ended ? `Cancelled build ${ended.number}` : `${call.app} has no build under way`,
        );
      call.out.warn(
        `Build ${ended.number} went live first. To undo it: ${call.out.program} releases:rollback ${call.app}`,
      );
      return EXIT.failure;
    },
  },
];

function asJson({ app, number, status, source, author, startedAt, endedAt, release }: BuildRecord): object {
  const times = { started_at: isoTime(startedAt), ended_at: endedAt === null ? null : isoTime(endedAt) };
  return { app, id: number, status, source, author, ...times, release };
}

function asRow({ app, number, status, source, author, startedAt, endedAt, release }: BuildRecord): string[] {
  const took = endedAt === null ? '' : `${((endedAt - startedAt) / 1000).toFixed(1)} s`;
  return [
    app,
    String(number),
    status,
    isoTime(startedAt),
    took,
    release ? `v${release}` : '',
    author,
    source,
  ];
}
