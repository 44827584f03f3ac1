import { orGlobal } from '../../commands/arguments.ts';
import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { setCommand } from '../../commands/set-command.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { hashOf, newSecret, tokenAuthor } from '../../lib/secrets.ts';
import { LIMITS } from '../../model/limits.ts';
import { TOKENS } from '../../web/settings.ts';
import type { Domains } from '../domains/index.ts';
import { LETSENCRYPT } from '../tls/index.ts';

type Needs = Uses<'sessions'> & { domains: Domains };

export const tokensCommands: readonly Command<Needs>[] = [
  {
    name: 'tokens:create',
    about:
      "Print a new token for git over HTTPS, the API and metrics, limited to the app. It is shown only this once. With --global it is an administrator's",
    example: 'shop ci',
    access: 'admin',
    event: 'args',
    deploys: true,
    refusesPreviews: true,
    args: ['<app>', '[<name>]'],
    ...orGlobal(FORMAT_FLAG),
    run(call, parts) {
      const { namedApp: app, out } = call;
      const name = nameFor(call, parts);
      const isJson = wantsJson(call);
      const token = newSecret('berth');
      parts.store.tokens.add(name, hashOf(token), app);
      const url = `${parts.domains.ownUrl()}/git/${app ?? '<app>'}`;
      if (isJson) out.json({ name, token, app: app ?? null, git_url: url });
      else {
        out.onStderr().step(`The token ${name} is shown only now. Give it as the password of ${url}`);
        out.line(token);
      }
      warnOfPlainHttp(call, parts);
    },
  },
  {
    name: 'tokens:list',
    aliases: ['tokens'],
    about: 'List the tokens by name, and when each was last used',
    access: 'admin',
    event: 'none',
    args: ['[<app>]'],
    flags: FORMAT_FLAG,
    run(call, { store }) {
      const rows = store.tokens
        .all()
        .filter(({ app }) => (call.namedApp ?? app) === app)
        .map(({ name, app, createdAt, usedAt }) => ({
          name,
          app,
          created_at: isoTime(createdAt),
          used_at: usedAt ? isoTime(usedAt) : null,
        }));
      if (wantsJson(call)) return call.out.json(rows);
      call.out.header('Tokens');
      if (rows.length === 0)
        return call.out.warn(`There are none. Make one with: ${call.out.program} tokens:create <app>`);
      const cells = rows.map((row) => [
        row.name,
        row.app ?? 'every app',
        row.created_at,
        row.used_at ?? 'never',
      ]);
      call.out.line(table([['Name', 'App', 'Created', 'Last used'], ...cells]));
    },
  },
  {
    name: 'tokens:revoke',
    about: 'Delete a token, and stop what it has under way',
    example: 'ci',
    access: 'admin',
    event: 'args',
    args: ['<name>'],
    run({ args: [name = ''], out }, { sessions, store }) {
      // What was typed may be the token itself, so it is not repeated.
      if (!store.tokens.named(name))
        throw new BerthError('No token has that name.', {
          advice: 'See their names with',
          command: 'tokens:list',
        });
      store.tokens.remove(name);
      sessions.close(tokenAuthor(name));
      out.step(`Revoked ${name}`);
    },
  },
  setCommand(TOKENS, 'Change a setting about all tokens and hooks', {
    example: '--global allow-http true',
  }),
];

export function warnOfPlainHttp({ out }: Call, { domains, store }: Uses & { domains: Domains }): void {
  if (domains.ownUrl().startsWith('https:') || store.settings.computed(undefined, TOKENS.allowHttp)) return;
  out.warn(`It is refused over plain HTTP, and ${domains.own()[0]} has no certificate yet.`);
  out.warn(
    store.settings.get(undefined, LETSENCRYPT.email)
      ? `See why with: ${out.program} letsencrypt:list`
      : `Get one with: ${out.program} letsencrypt:set --global email <address>`,
  );
  out.warn(`On a network that you trust, allow HTTP with: ${out.program} tokens:set allow-http true`);
}

function nameFor({ namedApp, args: [given] }: Call, { store: { tokens } }: Needs): string {
  if (tokens.all().length >= LIMITS.tokens.count)
    throw new BerthError(`There are ${LIMITS.tokens.count} tokens, which is the limit.`, {
      advice: 'See which can be revoked with',
      command: 'tokens:list',
    });
  if (given === undefined) {
    let count = 1;
    while (tokens.named(`${namedApp ?? 'admin'}-${count}`)) count++;
    return `${namedApp ?? 'admin'}-${count}`;
  }
  if (!/^[A-Za-z0-9][\w.@+-]{0,63}$/.test(given))
    throw new BerthError(`${shown(given)} is not a valid name for a token.`, {
      advice: 'Use up to 64 letters, digits and . _ @ + -, such as github-ci.',
    });
  if (tokens.named(given))
    throw new BerthError(`There is a token ${given} already.`, {
      advice: 'Choose another name, or first run',
      command: `tokens:revoke ${given}`,
    });
  return given;
}
