import { join } from 'node:path';
import type { DataDir } from '../../host/data-dir.ts';
import { BerthError, type ErrorDetails, messageOf } from '../../lib/errors.ts';
import { secretMasker } from '../../model/masking.ts';
import type { Destination } from './destination.ts';

type Reason =
  | 'password'
  | 'locked'
  | 'absent'
  | 'full'
  | 'login'
  | 'hostKey'
  | 'refused'
  | 'damaged'
  | 'grown'
  | 'unfitForTar'
  | 'other';

export class ResticError extends BerthError {
  constructor(
    readonly reason: Reason,
    message: string,
    details: ErrorDetails,
  ) {
    super(message, details);
  }
}

// Only the newest restic has exit codes for some of these. The first that matches counts.
const SIGNS: [Reason, RegExp][] = [
  // These two come first, since their lines may name a file, and its name could match any of the others.
  ['grown', /archive\/tar: missed writing/],
  ['unfitForTar', /archive\/tar: /],
  ['password', /wrong password|no key found/],
  ['locked', /already locked/],
  ['full', /no space left|quota|storage.{0,30}(?:full|threshold)|cap exceeded|insufficient storage/i],
  ['hostKey', /Host key verification failed/],
  ['login', /Permission denied \(/],
  [
    'refused',
    /access ?denied|signature|access ?key|forbidden|unauthorized|permission denied|read-only file system/i,
  ],
  [
    'absent',
    /config.*(?:does not exist|no such file)|repository does not exist|bind source path does not exist/,
  ],
  [
    'damaged',
    /ciphertext|hash (?:does not match|mismatch)|does not exist|no such file|not found in|contains errors|invalid data|damaged/i,
  ],
];

/** Turns what restic said into what happened, and what to do next. */
export function explain(
  said: string,
  error: unknown,
  { location: { url }, secrets }: Destination,
  { dir, publicKey }: { dir: DataDir; publicKey: string | undefined },
): unknown {
  if (said.trim() === '' && !/bind source path|restic failed/.test(messageOf(error))) return error;
  const lines = secretMasker(Object.entries(secrets))(said.trim() || messageOf(error))
    .split('\n')
    // These are about the files that it reads, and not about the repository.
    .filter((line) => !/^(?:error|scan): .*\/work\/|^(?:error|scan): \w+ (?:storage|repos)\//.test(line));
  const [reason = 'other', sign = /^Fatal|returned error|^ssh:|subprocess/] =
    SIGNS.find(([, pattern]) => lines.some((line) => pattern.test(line))) ?? [];
  const line = (lines.find((each) => sign.test(each)) ?? lines.at(-1) ?? '')
    .replace(/^Fatal: |^.* returned error, retrying after \S+ /, '')
    .replaceAll('/repository', url)
    .slice(0, 400);
  const again = { command: `backup:setup ${url}` };
  const other: [string, ErrorDetails] = [
    `restic failed on ${url}: ${line}`,
    { advice: 'Check that the server can reach it, and that it has room.' },
  ];
  const meanings: Record<Reason, [string, ErrorDetails]> = {
    password: [
      `That is not the password of ${url}.`,
      { advice: 'Send the one that was kept for a recovery to', ...again },
    ],
    locked: [
      `Another restic is using ${url}: ${line}`,
      { advice: 'Try again when it has ended. The lock of one that has died is removed after 30 minutes.' },
    ],
    absent: [
      `There is no backup repository at ${url}.`,
      { advice: 'Check the address, and that a disk there is mounted. To begin a new repository', ...again },
    ],
    full: [
      `There is no room left for the backup: ${line}`,
      { advice: 'Make room there, or keep fewer with backup:set and then run', command: 'backup:prune' },
    ],
    hostKey: [
      `${url} has another host key than before.`,
      {
        advice: `If that is expected, empty ${join(dir.restic, 'known_hosts')} on the server, and try again.`,
      },
    ],
    login: [
      `${url} does not let Berth's key in.`,
      { advice: `Add this line to that user's .ssh/authorized_keys, and try again:\n${publicKey}` },
    ],
    refused: [
      `${url} refused the request: ${line}`,
      { advice: 'Check what the keys may do there. To give others', ...again },
    ],
    damaged: [
      `The repository at ${url} is damaged: ${line}`,
      {
        advice: 'Keep it, as other backups in it may be whole. Begin a new one with',
        command: 'backup:setup --force <repository>',
      },
    ],
    grown: other,
    unfitForTar: other,
    other,
  };
  return new ResticError(reason, ...meanings[reason]);
}
