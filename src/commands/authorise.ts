import { BUILDER } from '../deploy/building/settings.ts';
import { BerthError } from '../lib/errors.ts';
import { type AppName, isAppName, noSuchApp, parseAppName, parseRemotePath } from '../model/names.ts';
import type { Principal } from '../model/principal.ts';
import { SERVER } from '../model/principal.ts';
import type { AnyCommand } from './command.ts';
import { type Call, type Command, type Uses, usageOf } from './command.ts';

/** Refuses a command, or a flag of it, that is not for this caller. */
export function authorise(command: AnyCommand, { by, flags, session }: Call): void {
  if (command.access === 'socket' && session.caller.via !== 'socket')
    throw new BerthError(`${command.name} runs only on the server itself.`);
  const flag = [...flags.keys()].find((name) => name === 'global' || command.flags?.[name]?.adminOnly);
  if (flag) requireAdministrator(by, `${command.name} --${flag}`);
  if (command.access === 'admin') requireAdministrator(by, command.name);
}

export function requireAdministrator(by: Principal, what: string): void {
  if (!by.may('control', SERVER)) throw forAdministrators(what);
}

/** To a limited key, an app that is not its own does not exist. */
export function hasApp(by: Principal, name: string, { apps }: Uses): name is AppName {
  return isAppName(name) && apps.exists(name) && by.may('use', name);
}

export function forAdministrators(what: string): BerthError {
  return new BerthError(`${what} needs an administrator's key, and this one is limited to some apps.`, {
    advice: 'Ask an administrator. See which apps this key has with',
    command: 'apps:list',
    isForbidden: true,
  });
}

export function resolveApp(
  command: Pick<Command, 'name' | 'args' | 'flags' | 'properties' | 'deploys'>,
  named: string,
  by: Principal,
  parts: Uses,
): AppName {
  const isMisplaced = /[:/@=]/.test(named) || command.properties?.has(named);
  // Something else in the app's place may be a URL with a secret in it, so it is not repeated.
  if (isMisplaced && !hasApp(by, named, parts))
    throw new BerthError('The app comes first, and that is not a valid app name.', {
      advice: 'Usage',
      command: usageOf(command),
    });
  const app = parseAppName(named);
  if (!hasApp(by, app, parts)) throw noSuchApp(app, command.deploys && by.may('control', SERVER));
  return app;
}

/** In shop's folder, `berth domains:set blog blog.example.com` must not give shop two domains. */
export function refuseSecondApp(
  command: AnyCommand,
  { namedApp, args: [first = ''], by }: Call,
  parts: Uses,
): void {
  if (namedApp && hasApp(by, first, parts) && command.args?.[1] !== '<target-app>')
    throw new BerthError(
      `${first} is an app, and this folder's remote is ${namedApp}, so nothing was done.`,
      {
        advice: `For that app, leave its name out there and put --app ${first} before the command. For this one, put --app ${namedApp}.`,
      },
    );
}

/** An administrator's ps:rebuild must not use the server's logins to build what a limited key has stored or pointed it at. */
export function noteInfluence(command: AnyCommand, { namedApp: app, by }: Call, { apps, store }: Uses): void {
  const shapesBuilds =
    command.event !== 'none' &&
    /^(?:git|config|builder|buildpacks|releases|previews:config)\b/.test(command.name);
  if (app && !by.may('use', SERVER) && shapesBuilds && apps.exists(app))
    store.settings.set(app, BUILDER.changedByLimitedKey, 'true');
}

/** The app that a git remote names, which for an administrator need not exist yet. */
export function resolveRemote(path: string, by: Principal): AppName {
  const app = parseRemotePath(path);
  if (!by.may('use', app)) throw noSuchApp(app);
  return app;
}
