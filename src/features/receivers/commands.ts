import { randomBytes } from 'node:crypto';
import { requireAdministrator, resolveApp } from '../../commands/authorise.ts';
import type { Call, Command, Flag, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { readSecret } from '../../commands/input.ts';
import { parseRemote } from '../../fetch/http.ts';
import { publicAddressOf } from '../../host/public-hosts.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { checkHeaders, parseHeader } from '../../model/credentials.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { SERVER } from '../../model/principal.ts';
import { originOf, type Purpose, type Receiver, wordsFor } from './receiver.ts';
import { ReceiverTable } from './receiver-table.ts';

export const APP_FLAG: Readonly<Record<string, Flag>> = {
  app: { about: 'For this app only, and not for the whole server', value: '<app>' },
};

/** What the commands for alerts and those for drains differ in. */
interface Kind<Needs> {
  purpose: Purpose;
  about: { add: string; list: string; remove: string };
  example: [name: string, url: string];
  flags?: Readonly<Record<string, Flag>>;
  /** It may change the URL. No message may repeat the URL. */
  parse(url: URL, call: Call): Pick<Receiver, 'type' | 'wantsDeploys'>;
  added(receiver: Receiver, call: Call, parts: Needs): void;
  problemOf(receiver: Receiver, parts: Needs): string | undefined;
}

/** `<purpose>:add`, `:list` and `:remove`. */
export function receiverCommands<Needs extends Uses>(kind: Kind<Needs>): Command<Needs>[] {
  const { purpose, about } = kind;
  return [
    {
      name: `${purpose}:add`,
      about: about.add,
      example: kind.example.join(' '),
      access: 'app',
      args: ['<name>', '<url>|-'],
      flags: {
        ...APP_FLAG,
        ...kind.flags,
        header: { about: 'A header that lets Berth in, or -', value: '<name:value>' },
      },
      async run(call, parts) {
        const app = scopeOf(call, `${purpose}:add`, parts);
        const name = parseName(call.args[0] ?? '');
        const url = await readUrl(call);
        const settled = kind.parse(url, call);
        const header = call.flags.get('header');
        const given =
          header === undefined
            ? []
            : [parseHeader(header === '-' ? await readSecret(call, 'The header') : header)];
        const remote = url.protocol.startsWith('http') ? parseRemote(url.href) : undefined;
        if (!remote && given.length > 0)
          throw new BerthError('Only an http:// or https:// URL takes a header.', {
            advice: 'Leave --header out.',
          });
        const headers = { ...remote?.headers, ...checkHeaders(new Map(given)) };
        const publicOnly = !call.by.may('use', SERVER);
        if (publicOnly) await publicAddressOf(url.hostname);
        if (app) parts.apps.require(app);
        requireRoom(purpose, { name, app }, parts);
        const id = randomBytes(8).toString('hex');
        const receiver = {
          id,
          app,
          name,
          url: remote?.url ?? url.href,
          headers,
          ...settled,
          author: call.by.name,
          publicOnly,
        };
        parts.store.table(ReceiverTable).add(purpose, receiver);
        call.eventDetail = [name, originOf(receiver)];
        kind.added(receiver, call, parts);
      },
    },
    {
      name: `${purpose}:list`,
      aliases: [purpose],
      about: about.list,
      access: 'app',
      event: 'none',
      args: ['[<app>]'],
      flags: FORMAT_FLAG,
      run(call, parts) {
        const { by, out, namedApp } = call;
        const seesServer = by.may('control', SERVER);
        const receiverTable = parts.store.table(ReceiverTable);
        const rows = receiverTable
          .all(purpose)
          .filter(({ app }) => (app ? call.apps.includes(app) : seesServer))
          .map((each) => ({
            name: each.name,
            app: each.app,
            type: each.type,
            origin: originOf(each),
            added_by: each.author,
            ...(purpose === 'alerts' && { deploys: each.wantsDeploys === true }),
            problem: kind.problemOf(each, parts) ?? null,
          }));
        if (wantsJson(call)) return out.json(rows);
        if (rows.length === 0)
          return out.warn(
            `There are none. Add one with: ${out.program} ${purpose}:add <name> <url>${namedApp || !seesServer ? ` --app ${namedApp ?? '<app>'}` : ''}`,
          );
        const cells = rows.map((row) => [
          row.name,
          row.app ?? 'the server',
          row.type,
          row.origin,
          row.added_by,
          row.problem ?? '',
        ]);
        out.line(table([['Name', 'For', 'Type', 'At', 'Added by', 'Problem'], ...cells]));
      },
    },
    {
      name: `${purpose}:remove`,
      about: about.remove,
      example: kind.example[0],
      access: 'app',
      args: ['<name>'],
      flags: APP_FLAG,
      run(call, parts) {
        const receiver = namedReceiver(purpose, scopeOf(call, `${purpose}:remove`, parts), call, parts);
        if (!receiver.publicOnly) requireAdministrator(call.by, `Removing what ${receiver.author} added`);
        parts.store.table(ReceiverTable).remove(receiver.id);
        call.eventDetail = [receiver.name];
        call.out.step(`Removed ${receiver.name}`);
      },
    },
  ];
}

/** The app of `--app`, or null for the whole server. */
export function scopeOf(call: Call, name: string, parts: Uses): AppName | null {
  const named = call.flags.get('app');
  if (named === undefined) requireAdministrator(call.by, `${name} without --app`);
  if (named === undefined) return null;
  call.namedApp = resolveApp({ name, args: ['--app <app>'] }, named, call.by, parts);
  return call.namedApp;
}

/** Without `--app`, an app's own will do if nothing else has that name. */
export function namedReceiver(purpose: Purpose, app: AppName | null, call: Call, { store }: Uses): Receiver {
  const receiverTable = store.table(ReceiverTable);
  const named = receiverTable.all(purpose).filter(({ name }) => name === call.args[0]?.toLowerCase());
  const found = named.find((each) => each.app === app) ?? (!app && named.length === 1 ? named[0] : undefined);
  if (found) return found;
  // What was typed may be the URL, so it is not repeated.
  throw new BerthError(
    !app && named.length > 1
      ? 'Several apps have one of that name, so give --app.'
      : `None of the ${purpose} has that name.`,
    {
      advice: 'See them with',
      command: `${purpose}:list`,
    },
  );
}

function parseName(text: string): string {
  if (/^[a-z0-9][\w.-]{0,39}$/i.test(text)) return text.toLowerCase();
  throw new BerthError(
    text.includes('/') ? 'The name comes first, and then the URL.' : `${shown(text)} is not a valid name.`,
    {
      advice: 'Choose a name of up to 40 letters, digits and . _ -, such as team-chat.',
    },
  );
}

async function readUrl(call: Call): Promise<URL> {
  const text = (call.args[1] === '-' ? await readSecret(call, 'The URL') : (call.args[1] ?? '')).trim();
  const url = URL.canParse(text) && !/\s/.test(text) ? new URL(text) : undefined;
  if (url?.hostname && text.length <= LIMITS.receivers.urlLength) return url;
  throw new BerthError(`That is not one URL of up to ${LIMITS.receivers.urlLength} characters.`, {
    advice:
      'Put it in quotes, or give - and pipe it in. In a password, write / as %2F, # as %23 and ? as %3F.',
  });
}

function requireRoom(purpose: Purpose, wanted: Pick<Receiver, 'name' | 'app'>, { store }: Uses): void {
  const receiverTable = store.table(ReceiverTable);
  const others = receiverTable.all(purpose).filter(({ app }) => app === wanted.app);
  if (others.some(({ name }) => name === wanted.name))
    throw new BerthError(`The name ${wanted.name} is taken.`, {
      advice: 'Choose another, or first run',
      command: `${purpose}:remove ${wordsFor(wanted)}`,
    });
  if (others.length >= LIMITS.receivers.perApp)
    throw new BerthError(`${wanted.app ?? 'The server'} has ${others.length} already, which is the limit.`, {
      advice: 'See which can go with',
      command: `${purpose}:list`,
    });
}
