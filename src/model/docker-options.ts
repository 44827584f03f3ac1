import { isIP } from 'node:net';
import { bytesIn } from '../lib/amounts.ts';
import { BerthError, shown } from '../lib/errors.ts';
import { quoteWord, splitWords } from '../lib/words.ts';
import { parseMount } from './mounts.ts';

export const PHASES = ['build', 'deploy', 'run'] as const;
export type Phase = (typeof PHASES)[number];

export interface DockerOption {
  name: keyof typeof OPTIONS;
  value: string;
}

export interface PlacedOption extends DockerOption {
  phase: Phase;
  /** Left out, it is for every process type. */
  type?: string | undefined;
}

interface Rule {
  example: string;
  isValid(value: string): unknown;
  isForBuilds?: boolean;
  /** Previews get it too, as it holds no secret and opens nothing of the server. */
  isShared?: boolean;
  /** An app has one value of it, or one for each key that this gives. */
  keyOf(value: string): string;
}

const CAPABILITY = new RegExp(
  `^(?:ALL|(?:CAP_)?(?:${`AUDIT_(?:CONTROL|READ|WRITE) BLOCK_SUSPEND BPF CHECKPOINT_RESTORE CHOWN DAC_(?:OVERRIDE|READ_SEARCH) FOWNER
  FSETID IPC_(?:LOCK|OWNER) KILL LEASE LINUX_IMMUTABLE MAC_(?:ADMIN|OVERRIDE) MKNOD NET_(?:ADMIN|BIND_SERVICE|BROADCAST|RAW) PERFMON
  SET(?:FCAP|GID|PCAP|UID) SYS_(?:ADMIN|BOOT|CHROOT|MODULE|NICE|PACCT|PTRACE|RAWIO|RESOURCE|TIME|TTY_CONFIG) SYSLOG WAKE_ALARM`.replace(
    /\s+/g,
    '|',
  )}))$`,
  'i',
);
const ULIMIT =
  /^(?:core|cpu|data|fsize|locks|memlock|msgqueue|nice|nofile|nproc|rss|rtprio|rttime|sigpending|stack)=(-1|\d{1,15})(?::(-1|\d{1,15}))?$/;

const one = (): string => '';
const beforeEquals = (value: string): string => value.replace(/=.*/s, '');

const OPTIONS = {
  'shm-size': { example: '256m', isValid: bytesIn, isShared: true, keyOf: one },
  ulimit: {
    example: 'nofile=4096:8192',
    isValid(value) {
      const [, soft, hard = soft] = ULIMIT.exec(value) ?? [];
      return hard === '-1' || (soft !== '-1' && Number(soft) <= Number(hard));
    },
    isShared: true,
    keyOf: beforeEquals,
  },
  'cap-add': { example: 'SYS_PTRACE', isValid: (value) => CAPABILITY.test(value), keyOf: String },
  'cap-drop': {
    example: 'NET_RAW',
    isValid: (value) => CAPABILITY.test(value),
    isShared: true,
    keyOf: String,
  },
  device: {
    example: '/dev/fuse',
    isValid: (value) =>
      /^\/dev\/[\w./+-]+(?::\/[\w./+-]+)?(?::[rwm]{1,3})?$/.test(value) && !value.includes('..'),
    keyOf: String,
  },
  'add-host': {
    example: 'db.internal:10.0.0.5',
    isValid(value) {
      const [, address = ''] = /^[\w.-]{1,253}[:=](.+)$/.exec(value) ?? [];
      return address === 'host-gateway' || isIP(address);
    },
    keyOf: String,
  },
  user: {
    example: '1000:1000',
    isValid: (value) => /^\w[\w.-]{0,31}(?::\w[\w.-]{0,31})?$/.test(value),
    isShared: true,
    keyOf: one,
  },
  volume: { example: 'uploads:/app/uploads', isValid: parseMount, keyOf: String },
  'build-arg': {
    example: 'NAME=value',
    isValid: (value) => /^[A-Za-z_]\w{0,199}(?:=[^\0]{0,65536})?$/.test(value),
    isForBuilds: true,
    keyOf: beforeEquals,
  },
  target: {
    example: 'production',
    isValid: (value) => /^[a-z][\w.-]{0,199}$/i.test(value),
    isForBuilds: true,
    isShared: true,
    keyOf: one,
  },
} as const satisfies Record<string, Rule>;

const SHORT = new Map(Object.entries({ '-v': 'volume', '-u': 'user' }));

/** Options that a command of Berth's takes the place of. */
const INSTEAD: [RegExp, string][] = [
  [/^(?:-p|--publish|--expose)$/, 'ports:add <app> tcp:<host-port>:<container-port>'],
  [/^(?:-e|--env(?:-file)?)$/, 'config:set <app> KEY=value'],
  [/^(?:-m|--memory.*|--cpu.*)$/, 'resource:limit <app> --memory <size> --cpu <cores>'],
  [/^--(?:net|network)$/, 'network:set <app> attach-post-create <network>'],
  [/^--link$/, 'postgres:link <service> <app>'],
  [/^--restart$/, 'ps:set <app> restart-policy <policy>'],
  [/^--pids-limit$/, 'ps:set <app> max-processes <count>'],
  [/^--mount$/, 'storage:mount <app> <name>:<directory>'],
  [/^--log-/, 'drains:add <name> <url> --app <app>'],
  [/^--init$/, 'scheduler-docker-local:set <app> init-process true'],
  [/^--entrypoint$/, 'ps:set <app> start-cmd <command>'],
  [/^(?:-f|--file)$/, 'builder-dockerfile:set <app> dockerfile-path <path>'],
  [/^--(?:no-cache|pull)$/, 'ps:rebuild --no-cache --pull <app>'],
];

/** As typed after `docker run`. Several words may have come in one pair of quotes. */
export function parseDockerOptions(typed: readonly string[]): DockerOption[] {
  const words = typed.flatMap((text) => (/^-[\w-]+(?:=\S*\s+-|\s)/.test(text) ? splitWords(text) : text));
  const options: DockerOption[] = [];
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const [, flag = '', inline] = /^(--?[\w-]{1,40})(?:=(.*))?$/s.exec(word) ?? [];
    const name = SHORT.get(flag) ?? (flag.startsWith('--') ? flag.slice(2) : '');
    if (!isOptionName(name)) throw unknownOption(flag);
    const value = inline ?? words.shift() ?? '';
    // A build argument may be a secret, so no value is repeated.
    if (!OPTIONS[name].isValid(value))
      throw new BerthError(`--${name} does not take that value.`, {
        advice: `Write it as in: --${name} ${OPTIONS[name].example}`,
      });
    options.push({ name, value });
  }
  return options;
}

export function describeOption({ name, value }: DockerOption): string {
  return `${name === 'volume' ? '-v' : `--${name}`} ${quoteWord(value)}`;
}

export function ruleOf({ name }: DockerOption): Rule {
  return OPTIONS[name];
}

export function fitsPhase(option: DockerOption, phase: Phase): boolean {
  return (phase === 'build') === (ruleOf(option).isForBuilds === true);
}

/** Whether the one takes the place of the other. */
export function isSameSetting(a: DockerOption, b: DockerOption): boolean {
  return a.name === b.name && ruleOf(a).keyOf(a.value) === ruleOf(b).keyOf(b.value);
}

/** Those for one container or for a build. One for a process type wins over one for all. */
export function optionsFor(all: readonly PlacedOption[], phase: Phase, type?: string): DockerOption[] {
  const fitting = all.filter((each) => each.phase === phase && (each.type ?? type) === type);
  return fitting.filter(
    (each) => each.type || !fitting.some((other) => other.type && isSameSetting(each, other)),
  );
}

export function valuesOf(options: readonly DockerOption[], wanted: DockerOption['name']): string[] {
  return options.filter(({ name }) => name === wanted).map(({ value }) => value);
}

function isOptionName(name: string): name is DockerOption['name'] {
  return Object.hasOwn(OPTIONS, name);
}

function unknownOption(flag: string): BerthError {
  const command = INSTEAD.find(([pattern]) => pattern.test(flag))?.[1];
  const message = flag
    ? `Berth does not take the Docker option ${shown(flag)}.`
    : 'A value stands where an option should.';
  return new BerthError(
    message,
    command
      ? { advice: 'In its place there is', command }
      : { advice: `It takes these, each with a value: --${Object.keys(OPTIONS).join(' --')}` },
  );
}
