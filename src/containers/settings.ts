import { bytesIn, MIB } from '../lib/amounts.ts';
import { parseConfigKey } from '../model/config.ts';
import { INHERITED } from '../model/lifecycle.ts';
import { LIMITS } from '../model/limits.ts';
import { duration, oneOf, parsePath, refuse, trueOrFalse, wholeNumber } from '../model/setting-values.ts';
import { setting } from '../model/settings.ts';

export const PS = {
  restartPolicy: setting('ps:restart-policy', {
    about: 'After a container ends: always, unless-stopped, no, or on-failure[:<times in a row>]',
    fallback: 'always',
    parse: (text) =>
      /^(?:no|always|unless-stopped|on-failure(?::\d{1,4})?)$/.test(text)
        ? text
        : refuse(text, 'always, unless-stopped, no, on-failure or on-failure:10'),
    ...INHERITED,
  }),
  stopTimeoutSeconds: setting('ps:stop-timeout-seconds', {
    about: 'From the stop signal until the kill',
    fallback: String(LIMITS.deploy.stopMs / 1000),
    parse: wholeNumber(0, 3600, ' of seconds'),
    ...INHERITED,
  }),
  maxProcesses: setting('ps:max-processes', {
    about: 'How many processes and threads a container can have',
    adminOnly: true,
    fallback: '2048',
    parse: wholeNumber(16, 1_000_000),
    ...INHERITED,
  }),
  workersAndCron: setting('ps:workers-and-cron', {
    about: 'With off, only web runs, and no cron job starts by itself',
    only: 'app',
    fallback: 'on',
    parse: oneOf('on', 'off'),
    ...INHERITED,
  }),
  procfilePath: setting('ps:procfile-path', {
    about: "The Procfile, within the app's directory",
    parse: parsePath,
    ...INHERITED,
  }),
  startCmd: setting('ps:start-cmd', {
    about: 'The web command, in place of any other',
    only: 'app',
    parse: parseCommand,
    ...INHERITED,
  }),
  dockerfileStartCmd: setting('ps:dockerfile-start-cmd', {
    about: 'The same as start-cmd',
    only: 'app',
    parse: parseCommand,
    ...INHERITED,
  }),
  sleepAfter: setting('ps:sleep-after', {
    about: 'With no request for this long, such as 30m, web stops until the next. off is never',
    fallback: 'off',
    parse: (text: string): string => (/^(?:off|0)$/i.test(text) ? 'off' : duration('1s', '24d')(text)),
    ...INHERITED,
  }),
};

export const LOGS = {
  keepFor: setting('logs:keep-for', {
    about: "How long an app's output is kept",
    adminOnly: true,
    fallback: '14d',
    parse: duration('1m', '3650d'),
    ...INHERITED,
  }),
  keepSize: setting('logs:keep-size', {
    about: 'How much of it is kept at most',
    adminOnly: true,
    fallback: '200m',
    parse: (text) =>
      Number(bytesIn(text)) >= MIB
        ? text.toLowerCase()
        : refuse(text, 'a size from 1m up, such as 500m or 2g'),
    ...INHERITED,
  }),
  maxSize: setting('logs:max-size', {
    about: `The size of each of the ${LIMITS.logs.files} files in which Docker holds a container's output for Berth`,
    adminOnly: true,
    fallback: '10m',
    parse: (text) =>
      /^[1-9]\d{0,5}[kmg]$/i.test(text) ? text.toLowerCase() : refuse(text, 'a size such as 500k or 20m'),
    ...INHERITED,
  }),
};

export const DOCKER_LOCAL = {
  initProcess: setting('scheduler-docker-local:init-process', {
    about: "Whether Docker's init is process 1. Unset, it is, unless the image has an init of its own",
    parse: trueOrFalse,
    ...INHERITED,
  }),
};

export const REV_ENV_VAR = setting('git:rev-env-var', {
  about: 'The variable that holds the commit. "" means none',
  fallback: 'GIT_REV',
  mayBeEmpty: true,
  parse: (text) => text && parseConfigKey(text),
  ...INHERITED,
});

/** `crashes` counts the earlier ends in a row that each came soon after a start. */
export function mayRestart(policy: string, exitCode: number, crashes: number): boolean {
  const [name, most = Number.POSITIVE_INFINITY] = policy.split(':');
  return name === 'on-failure' ? exitCode !== 0 && crashes < Number(most) : name !== 'no';
}

function parseCommand(text: string): string {
  return text.includes('\0') ? refuse(text, 'a command') : text;
}
