import { BUILDER } from '../deploy/building/settings.ts';
import { BerthError } from '../lib/errors.ts';
import { type AppName, isAppName, noSuchApp, parseAppName, parseRemotePath } from '../model/names.ts';
import type { AnyCommand } from './command.ts';
import { type Call, type Caller, type Command, type Uses, usageOf } from './command.ts';

/** The apps that a limited key has. Undefined for an administrator, who has all. */
export type Reach = readonly AppName[] | undefined;

export function authorise(
  command: AnyCommand,
  flags: ReadonlyMap<string, string>,
  caller: Caller,
  { store }: Uses,
): Reach {
  if (caller.via === 'socket') return undefined;
  const reach = reachOf(caller, store);
  if (command.access === 'socket') throw new BerthError(`${command.name} runs only on the server itself.`);
  if (reach && (command.access === 'admin' || flags.has('global')))
    throw forAdministrators(`${command.name}${flags.has('global') ? ' --global' : ''}`);
  return reach;
}

export function reachOf(caller: Caller, store: Uses['store']): Reach {
  return grantsOf(caller, store)?.flatMap((app) => [app, ...store.apps.childrenOf(app)]);
}

function grantsOf(caller: Caller, { grants, keys, tokens }: Uses['store']): Reach {
  // Berth itself writes a hook's command line.
  if (caller.via === 'socket' || caller.via === 'hook') return undefined;
  const gone = (what: string): BerthError =>
    new BerthError(`The ${what} has been removed.`, { advice: 'Ask an administrator to add it again.' });
  if (caller.via === 'token') {
    const token = tokens.withHash(caller.hash);
    if (!token) throw gone(`token ${caller.name}`);
    return token.app ? [token.app] : undefined;
  }
  if (caller.key === null) return undefined;
  const key = caller.via === 'ssh' ? keys.withFingerprint(caller.fingerprint) : keys.named(caller.key);
  if (!key) throw gone(`key ${caller.key}`);
  return grants.appsOf(key.name);
}

export function forAdministrators(what: string): BerthError {
  return new BerthError(`${what} needs an administrator's key, and this one is limited to some apps.`, {
    advice: 'Ask an administrator. See which apps this key has with',
    command: 'apps:list',
    isForbidden: true,
  });
}

/** To a limited key, an app that is not its own does not exist. */
export function resolveApp(
  command: Pick<Command, 'name' | 'args' | 'flags' | 'properties' | 'deploys'>,
  named: string,
  reach: Reach,
  { apps }: Uses,
): AppName {
  const isMisplaced = /[:/@=]/.test(named) || command.properties?.has(named);
  // Something else in the app's place may be a URL with a secret in it, so it is not repeated.
  if (isMisplaced && !(isAppName(named) && (reach?.includes(named) ?? apps.exists(named))))
    throw new BerthError('The app comes first, and that is not a valid app name.', {
      advice: 'Usage',
      command: usageOf(command),
    });
  const app = parseAppName(named);
  if (reach ? !reach.includes(app) : !apps.exists(app)) throw noSuchApp(app, command.deploys && !reach);
  return app;
}

/** In shop's folder, `berth domains:set blog blog.example.com` must not give shop two domains. */
export function refuseSecondApp(
  command: AnyCommand,
  { namedApp, args: [first = ''], reach }: Call,
  { apps }: Uses,
): void {
  const isApp = isAppName(first) && (reach?.includes(first) ?? apps.exists(first));
  if (namedApp && isApp && command.args?.[1] !== '<target-app>')
    throw new BerthError(
      `${first} is an app, and this folder's remote is ${namedApp}, so nothing was done.`,
      {
        advice: `For that app, leave its name out there and put --app ${first} before the command. For this one, put --app ${namedApp}.`,
      },
    );
}

/** An administrator's ps:rebuild must not build, unrestricted, what a limited key has stored or pointed it at. */
export function noteInfluence(
  command: AnyCommand,
  { namedApp: app, restricted }: Call,
  { apps, store }: Uses,
): void {
  const shapesBuilds =
    command.event !== 'none' &&
    /^(?:git|config|builder|buildpacks|releases|previews:config)\b/.test(command.name);
  if (app && restricted && shapesBuilds && apps.exists(app))
    store.settings.set(app, BUILDER.restricted, 'true');
}

/** The app that a git remote names, which for an administrator need not exist yet. */
export function resolveRemote(path: string, reach: Reach): AppName {
  const app = parseRemotePath(path);
  if (reach && !reach.includes(app)) throw noSuchApp(app);
  return app;
}
