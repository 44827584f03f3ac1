import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { arch, availableParallelism, freemem, hostname, release, totalmem } from 'node:os';
import { clientEnvironment } from '../../build/docker-client.ts';
import type { Uses } from '../../commands/command.ts';
import { table } from '../../commands/formats.ts';
import { runProgram } from '../../host/programs.ts';
import { berthCommit, berthVersion } from '../../host/version.ts';
import { roughBytes } from '../../lib/amounts.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { messageOf } from '../../lib/errors.ts';
import type { Config } from '../../model/config.ts';
import { LIMITS } from '../../model/limits.ts';
import { strictMasker } from '../../model/masking.ts';
import { isLocalName } from '../../model/names.ts';
import type { Domains } from '../domains/index.ts';

export type ReportNeeds = Uses<'disk' | 'proxy'> & { domains: Domains };

export interface Failure {
  /** Of the step that failed. */
  title: string;
  message: string;
  /** All that the step's commands printed. */
  transcript: string;
  /** The throwaway app's, which has its database's password. */
  config?: Config;
}

const LINES_SHOWN = 40;
const DOCKER_FACTS = '{{.ServerVersion}}, {{.Driver}}, cgroup v{{.CgroupVersion}} by {{.CgroupDriver}}';
const PROGRAMS: [name: string, file: string, ...args: string[]][] = [
  ['Docker', 'docker', 'info', '--format', DOCKER_FACTS],
  ['buildx', 'docker', 'buildx', 'version'],
  ['git', 'git', '--version'],
  ['ssh', 'ssh', '-V'],
  ['restic', 'restic', 'version'],
  ['coreutils', 'cp', '--version'],
];

/** What failed, on what kind of server, as text that can be made public. */
export async function reportOn(failure: Failure, parts: ReportNeeds, signal: AbortSignal): Promise<string> {
  const { title, message, transcript, config } = failure;
  const mask = maskerFor(parts, config);
  const printed = transcript.split(/[\r\n]+/).filter((line) => line.trim() !== '');
  const lines = [
    `Failed: ${title}`,
    ...message.split('\n'),
    '',
    ...table(await factsOf(parts, signal)).split('\n'),
    ...(printed.length > 0 ? ['', 'The last that the step printed:', ...printed.slice(-LINES_SHOWN)] : []),
  ];
  return lines.map((line) => mask(line).trimEnd()).join('\n');
}

async function factsOf({ disk, proxy }: ReportNeeds, signal: AbortSignal): Promise<string[][]> {
  const system = await readFile('/etc/os-release', 'utf8').catch(() => '');
  const { freeBytes, totalBytes } = await disk.tightest();
  const programs = PROGRAMS.map(async ([name, file, ...args]) => [
    name,
    await firstLineOf(file, args, signal),
  ]);
  return [
    ['Berth', `${berthVersion()}, commit ${berthCommit()}, on Node ${process.versions.node}`],
    [
      'System',
      `${/^PRETTY_NAME="?([^"\n]+)/m.exec(system)?.[1] ?? 'unknown'}, Linux ${release()}, ${arch()}`,
    ],
    ['Cores', String(availableParallelism())],
    ['Memory', `${roughBytes(freemem())} of ${roughBytes(totalmem())} free`],
    ['Disk', `${roughBytes(freeBytes)} of ${roughBytes(totalBytes)} free`],
    ['Proxy', proxy.kind],
    ...(await Promise.all(programs)),
  ];
}

/** A program that is missing or hangs is a fact too, so this never rejects. */
async function firstLineOf(file: string, args: readonly string[], outer: AbortSignal): Promise<string> {
  const late = (): Error => new Error('It did not answer.');
  const printed = await withDeadline({ ms: LIMITS.healthMs, late, signal: outer }, async (signal) => {
    const { exitCode, stdout, stderr } = await runProgram(file, args, { env: clientEnvironment(), signal });
    return exitCode === 0 ? stdout || stderr : stderr;
  }).catch(messageOf);
  return printed.trim().split('\n')[0] ?? '';
}

/** Hides secrets, and what would tell a stranger which server this is. */
function maskerFor({ store, domains }: ReportNeeds, config: Config = new Map()): (line: string) => string {
  const maskSecrets = strictMasker([config, store.config.of(undefined)]);
  const ownNames = [domains.site.domain, ...domains.globals(), hostname()]
    .filter((name) => name.includes('.') && !isLocalName(name))
    .sort((a, b) => b.length - a.length);
  return (line) => {
    let masked = maskSecrets(line);
    for (const name of ownNames) masked = masked.replaceAll(name, '<domain>');
    return masked.replace(/\d+(?:\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:]+/gi, maskAddress);
  };
}

function maskAddress(text: string): string {
  return isIP(text) && !/^(?:127\.|0\.0\.0\.0$|::1$)/.test(text) ? '<address>' : text;
}
