import { isIP } from 'node:net';
import { parseArgs } from 'node:util';
import type { Flag } from '../commands/command.ts';
import { dataDir } from '../host/data-dir.ts';
import { BerthError, EXIT, messageOf, shown } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import { type Hostname, parseHostname, parsePort } from '../model/names.ts';
import type { EdgeOptions } from '../proxy/edge.ts';

const DEFAULTS = {
  domain: 'localhost',
  'ssh-port': '2222',
  'http-port': '80',
  'https-port': '443',
  proxy: 'auto',
  'start-timeout': String(LIMITS.deploy.startMs / 1000),
};

const PROXIES = ['auto', 'nginx', 'builtin'] as const;

export const SERVE_FLAGS = {
  'data-dir': {
    value: '<dir>',
    about: 'Where all state lives (/var/lib/berth; ~/.local/share/berth if not root)',
  },
  domain: { value: '<domain>', about: `Apps are served at <app>.<domain> (${DEFAULTS.domain})` },
  bind: { value: '<address>', about: 'The address to listen on (all of them)' },
  'ssh-port': { value: '<port>', about: `For pushes and commands (${DEFAULTS['ssh-port']})` },
  'http-port': { value: '<port>', about: `For the apps (${DEFAULTS['http-port']})` },
  'https-port': {
    value: '<port>',
    about: `For the apps over HTTPS (${DEFAULTS['https-port']}, if that can be had)`,
  },
  'admin-key': { value: '<file>', about: 'A public key file. Each key in it is added once' },
  proxy: {
    value: 'auto|nginx|builtin',
    about: `auto means nginx if it is installed (${DEFAULTS.proxy})`,
  },
  'start-timeout': {
    value: '<seconds>',
    about: `How long a new container has to answer (${DEFAULTS['start-timeout']})`,
  },
} as const satisfies Record<string, Flag>;

type FlagName = keyof typeof SERVE_FLAGS;

export interface ServeOptions extends EdgeOptions {
  domain: Hostname;
  sshPort: number;
  adminKeyFile: string | undefined;
  startMs: number;
}

export function environmentName(flag: string): string {
  return `BERTH_${flag.toUpperCase().replaceAll('-', '_')}`;
}

/** A flag beats its BERTH_ variable, which beats the default. */
export function parseServeOptions(args: string[], env: NodeJS.ProcessEnv): ServeOptions {
  const flags = readFlags(args);
  const given = (name: FlagName): string | undefined =>
    flags[name] ?? (env[environmentName(name)]?.trim() || undefined);
  const setting = (name: keyof typeof DEFAULTS): string => given(name) ?? DEFAULTS[name];
  const invalid = (name: FlagName, expected: string): never => {
    throw new BerthError(`--${name} (or ${environmentName(name)}) is ${shown(given(name) ?? '')}.`, {
      advice: `Give it ${expected}.`,
    });
  };
  const port = (name: 'ssh-port' | 'http-port' | 'https-port'): number =>
    parsePort(setting(name)) ?? invalid(name, 'a number up to 65535, or 0 for any free port');

  const proxy =
    PROXIES.find((name) => name === setting('proxy')) ?? invalid('proxy', 'auto, nginx or builtin');
  const bind = given('bind');
  if (bind !== undefined && bind !== 'localhost' && !isIP(bind))
    invalid('bind', 'an IP address, such as 127.0.0.1');
  if (!/^[1-9]\d{0,3}$/.test(setting('start-timeout')))
    invalid('start-timeout', 'whole seconds, from 1 to 9999');
  if (given('data-dir') === '') invalid('data-dir', 'a directory');
  return {
    dir: dataDir(given('data-dir')),
    domain: parseHostname(setting('domain')),
    bind,
    sshPort: port('ssh-port'),
    httpPort: port('http-port'),
    httpsPort: given('https-port') === undefined ? undefined : port('https-port'),
    proxy,
    adminKeyFile: given('admin-key'),
    startMs: Number(setting('start-timeout')) * 1000,
  };
}

function readFlags(args: string[]): Partial<Record<FlagName, string>> {
  const options = Object.fromEntries(
    Object.keys(SERVE_FLAGS).map((name) => [name, { type: 'string' as const }]),
  );
  try {
    return parseArgs({ args, options }).values;
  } catch (error) {
    throw new BerthError(`${messageOf(error).split(/\.\s/)[0]}.`, {
      advice: 'See the flags with',
      command: 'serve --help',
      exitCode: EXIT.unknownFlag,
    });
  }
}
