import { isDeepStrictEqual } from 'node:util';
import { orGlobal } from '../../commands/arguments.ts';
import { requireAdministrator } from '../../commands/authorise.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { readFileOrInput, readSecret } from '../../commands/input.ts';
import { type Field, reportCommand } from '../../commands/report.ts';
import { BerthError } from '../../lib/errors.ts';
import { decodeText, listed } from '../../lib/text.ts';
import { parseAddressRanges } from '../../model/address-ranges.ts';
import { type HttpAuth, NO_HTTP_AUTH, parseUserName } from '../../model/http-auth.ts';
import { LIMITS } from '../../model/limits.ts';
import { SERVER } from '../../model/principal.ts';
import { hashPassword } from '../../proxy/passwords.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { PortTable } from '../domains/index.ts';
import { HttpAuthTable, httpAuthOf, unlessOverruled } from './auth-table.ts';
import { parseHtpasswd } from './htpasswd.ts';

type Needs = Uses & { domains: Domains; routes: LiveRoutes };

type Edit = (auth: HttpAuth) => HttpAuth;

const PASSWORD = '[<password>]';

export const httpAuthCommands: readonly Command<Needs>[] = [
  {
    ...editCommand(
      'enable',
      "Ask an app's visitors for a password. Left out, the user's password is read from standard input",
      ['[<user>]', PASSWORD],
      (call) => (call.args.length > 0 ? withUser(call) : (auth) => ({ ...auth, isOn: true })),
    ),
    aliases: ['http-auth:on'],
  },
  {
    ...editCommand('disable', 'Open an app to all. Its users are kept', [], () => (auth) => ({
      ...auth,
      isOn: false,
    })),
    aliases: ['http-auth:off'],
  },
  editCommand('add-user', "Add a user, or change a user's password", ['<user>', PASSWORD], withUser),
  editCommand('remove-user', 'Remove a user', ['<user>'], ({ args: [name], out }) => (auth) => {
    const users = auth.users.filter(([each]) => each !== name);
    if (users.length === auth.users.length) out.warn('There is no such user.');
    return { ...auth, users };
  }),
  editCommand(
    'add-allowed-ip',
    'Let addresses or ranges in with no password',
    ['<address>...'],
    ({ args }) =>
      (auth) => ({
        ...auth,
        isOn: true,
        addresses: parseAddressRanges([...auth.addresses, ...args].join()),
      }),
  ),
  editCommand('set-allowed-ips', 'Replace those addresses', ['[<address>]...'], ({ args }) => (auth) => ({
    ...auth,
    isOn: auth.isOn || args.length > 0,
    addresses: parseAddressRanges(args.join()),
  })),
  editCommand('remove-allowed-ip', 'Remove some of them', ['<address>...'], ({ args, out }) => (auth) => {
    const unwanted = parseAddressRanges(args.join());
    for (const each of unwanted) if (!auth.addresses.includes(each)) out.warn(`${each} is not on the list.`);
    return { ...auth, addresses: auth.addresses.filter((each) => !unwanted.includes(each)) };
  }),
  editCommand(
    'import-users',
    'Add the users of an htpasswd file, which comes on standard input',
    [],
    async (call) => {
      const file = {
        what: 'The file',
        limit: LIMITS.keyFileBytes,
        example: 'http-auth:import-users <app> < htpasswd',
      };
      const users = parseHtpasswd(decodeText(await readFileOrInput(call, undefined, file), file.what));
      if (users.length > 0) return withUsers(users);
      throw new BerthError('No user came.', { advice: 'Run', command: file.example });
    },
  ),
  {
    name: 'http-auth:export-users',
    about: "Print an app's users with their hashes, for import-users",
    access: 'admin',
    event: 'none',
    args: ['<app>'],
    run({ app, out }, { store }) {
      for (const user of httpAuthOf(app, store)?.users ?? []) out.line(user.join(':'));
    },
  },
  reportCommand({
    namespace: 'http-auth',
    aliases: ['http-auth', 'http-auth:show-config'],
    about: 'Show who may visit an app',
    fields: {
      enabled: field('Whether it is closed to others', ({ isOn }) => isOn),
      users: field('The user names', ({ users }) => users.map(([name]) => name).join(' ')),
      'allowed-ips': field('The addresses that need no password', ({ addresses }) => addresses.join(' ')),
      previews: {
        about: 'Who may visit its previews, where --previews has set that',
        read: (app, { store }) =>
          whoIsLetIn(unlessOverruled(store.table(HttpAuthTable).get(app, 'previews'), store)),
      },
      'global-previews': {
        about: "The same for every app's",
        readGlobal: ({ store }) => whoIsLetIn(store.table(HttpAuthTable).get(undefined, 'previews')),
      },
    },
  }),
];

function field(about: string, read: (auth: HttpAuth) => string | boolean): Field<Needs> {
  return { about, read: (app, { store }) => read(httpAuthOf(app, store) ?? NO_HTTP_AUTH) };
}

/** Names the previews that a setting for previews does not reach, as a nearer one wins. */
function warnOfOthers({ namedApp, out }: Call, store: Needs['store']): void {
  const table = store.table(HttpAuthTable);
  for (const { name: app, parent } of store.apps.all()) {
    if (!parent || parent !== (namedApp ?? parent)) continue;
    const inEffect = httpAuthOf(app, store);
    const isOwn = inEffect !== undefined && isDeepStrictEqual(inEffect, table.get(app, 'own'));
    const isParents = inEffect !== undefined && isDeepStrictEqual(inEffect, table.get(parent, 'previews'));
    if (isOwn || (!namedApp && isParents))
      out.warn(
        `${app} is open to ${whoIsLetIn(inEffect) ?? 'all'}, as ${isOwn ? 'it' : parent} has a setting of its own.`,
      );
  }
}

function whoIsLetIn(auth: HttpAuth | undefined): string | undefined {
  if (!auth?.isOn) return undefined;
  return listed([...auth.users.map(([name]) => name), ...auth.addresses], 'and') || 'nobody';
}

async function withUser(call: Call): Promise<Edit> {
  const { passwordLength } = LIMITS.httpAuth;
  const name = parseUserName(call.args[0] ?? '');
  const password = call.args[1] ?? (await readSecret(call, 'The password'));
  if (!/^\P{Cc}+$/u.test(password) || password.length > passwordLength)
    throw new BerthError(`A password is one line of 1 to ${passwordLength} characters.`, {
      advice: 'Choose another.',
    });
  return withUsers([[name, await hashPassword(password)]]);
}

function withUsers(added: HttpAuth['users']): Edit {
  return (auth) => {
    const users = [...new Map([...auth.users, ...added])];
    if (users.length <= LIMITS.httpAuth.users) return { ...auth, isOn: true, users };
    throw new BerthError(`An app has at most ${LIMITS.httpAuth.users} users.`, {
      advice: 'Remove some with http-auth:remove-user.',
    });
  };
}

/** `editOf` may wait. The edit itself does not, so two commands at once cannot undo each other. */
function editCommand(
  verb: string,
  about: string,
  args: readonly string[],
  editOf: (call: Call) => Edit | Promise<Edit>,
): Command<Needs> {
  return {
    name: `http-auth:${verb}`,
    about,
    access: 'app',
    args: ['<app>', ...args],
    ...orGlobal({
      previews: { about: "For the app's previews, present and future, and not the app itself" },
    }),
    async run(call, { domains, routes, store }) {
      const { namedApp: app, flags, out } = call;
      const forPreviews = flags.has('previews');
      if (!app && !forPreviews)
        throw new BerthError('Only previews can have one password for the whole server.', {
          advice: 'Name an app, or run',
          command: `http-auth:${verb} --global --previews ${args.join(' ')}`.trim(),
        });
      const edit = await editOf(call);
      const isAboutPreviews = forPreviews || (app && store.apps.parentOf(app));
      if (isAboutPreviews && store.table(HttpAuthTable).get(undefined, 'previews')?.isOn)
        requireAdministrator(call.by, "Replacing the server's password for previews");
      const scope = forPreviews ? 'previews' : 'own';
      const before =
        app && !forPreviews ? httpAuthOf(app, store) : store.table(HttpAuthTable).get(app, scope);
      const auth = edit(before ?? NO_HTTP_AUTH);
      const yieldsToServer = !call.by.may('control', SERVER);
      const isAdopted = forPreviews && before?.yieldsToServer && !yieldsToServer;
      // Nothing is stored without a change, since a preview with a setting of its own stops following the one for previews.
      if (isAdopted || !isDeepStrictEqual(auth, before ?? NO_HTTP_AUTH))
        store.table(HttpAuthTable).set(app, scope, { ...auth, yieldsToServer });
      call.eventDetail = [
        ...(forPreviews ? ['--previews'] : []),
        ...call.args.slice(0, args.includes(PASSWORD) ? 1 : undefined),
      ];
      await routes.confirm();
      const who = whoIsLetIn(auth);
      if (!forPreviews) out.step(`${app} is open ${who ? `only to ${who}` : 'to all'}`);
      else
        out.step(
          `The previews of ${app ?? 'every app'} ${who ? `are open only to ${who}` : 'have no password of their own'}`,
        );
      if (who === 'nobody')
        out.warn(
          `To let someone in: ${out.program} http-auth:add-user ${forPreviews ? '--previews ' : ''}${app ?? '--global'} <user> <password>`,
        );
      if (forPreviews) warnOfOthers(call, store);
      if (!app || forPreviews || !auth.isOn) return;
      if (auth.users.length > 0 && domains.urlsOf(app).some((url) => url.startsWith('http:')))
        out.warn(
          `Over plain HTTP, others on the way can read the password. See: ${out.program} letsencrypt:list ${app}`,
        );
      const portTable = store.table(PortTable);
      if (portTable.of(app).some(({ scheme }) => scheme === 'tcp'))
        out.warn('Its tcp ports stay open to all.');
    },
  };
}
