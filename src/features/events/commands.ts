import { numberFlag } from '../../commands/arguments.ts';
import type { Command } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, wantsJson } from '../../commands/formats.ts';
import { sleep } from '../../lib/cancellation.ts';
import { LIMITS } from '../../model/limits.ts';
import { SERVER } from '../../model/principal.ts';
import type { StoredEvent } from '../../store/events.ts';

const DEFAULT_COUNT = 100;
const POLL_MS = 500;

export const eventsCommands: readonly Command[] = [
  {
    name: 'events',
    aliases: ['events:list'],
    about: 'Print who did what, and when, oldest first',
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    flags: {
      tail: { about: 'Keep printing until Ctrl-C. JSON is then one object to a line', short: 't' },
      num: { about: `How many past events (${DEFAULT_COUNT})`, value: '<n>', short: 'n' },
      ...FORMAT_FLAG,
    },
    async run(call, { store }) {
      const { flags, out, signal } = call;
      const json = wantsJson(call);
      const apps = call.namedApp || !call.by.may('control', SERVER) ? call.apps : undefined;
      let events = store.events.latest(numberFlag(call, 'num', 0, LIMITS.events) ?? DEFAULT_COUNT, 0, apps);
      if (json && !flags.has('tail')) return out.json(events.map(asJson));
      for (let seen = store.events.latest(1, 0, undefined)[0]?.id ?? 0; ; ) {
        for (const event of events)
          await out.write('stdout', `${json ? JSON.stringify(asJson(event)) : asLine(event)}\n`);
        if (!flags.has('tail')) return;
        await sleep(POLL_MS, signal);
        events = store.events.latest(LIMITS.events, seen, apps);
        seen = events.at(-1)?.id ?? seen;
      }
    },
  },
];

function asJson({ at, author, action, app, detail, exitCode }: StoredEvent): object {
  return { time: isoTime(at), author, action, app, detail, exit_code: exitCode };
}

function asLine({ at, author, action, app, detail, exitCode }: StoredEvent): string {
  return [
    isoTime(at),
    `${author}:`,
    action,
    app,
    detail,
    exitCode && action !== 'crash' && `(exit ${exitCode})`,
  ]
    .filter(Boolean)
    .join(' ');
}
