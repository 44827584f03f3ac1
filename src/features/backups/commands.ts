import type { Call, Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { requirePipedOutput } from '../../commands/input.ts';
import { type Field, reportCommand } from '../../commands/report.ts';
import { setCommand } from '../../commands/set-command.ts';
import { binaryBytes, MIB, roughDuration, SECOND } from '../../lib/amounts.ts';
import { unlessAborted } from '../../lib/cancellation.ts';
import { EXIT, messageOf } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import { counted, decodeLeniently } from '../../lib/text.ts';
import { quoteWord } from '../../lib/words.ts';
import { LIMITS } from '../../model/limits.ts';
import type { Output } from '../../model/output.ts';
import type { Archives } from './archives.ts';
import type { BackupTask } from './backup-table.ts';
import type { Backups } from './backups.ts';
import { parseLocation, parseSecrets, type Secrets } from './destination.ts';
import type { History } from './history.ts';
import { ALL_KEPT_MS } from './retention.ts';
import { BACKUP } from './settings.ts';

type Needs = Uses & { archives: Archives; backups: Backups; history: History };

const APPS_SHOWN = 6;

export const backupCommands: readonly Command<Needs>[] = [
  {
    name: 'backup:setup',
    about:
      "Send encrypted backups to an S3 bucket, an SFTP server or a directory each night. Standard input has the bucket's keys, and a password unless Berth is to make one",
    example: 's3:https://s3.example.com/my-bucket < keys.txt',
    access: 'admin',
    args: ['<repository>'],
    flags: {
      existing: { about: 'Make no repository if none is there, and accept one that can only be read' },
      force: { about: 'Leave the repository that is set now' },
    },
    async run(call, parts) {
      const { out, flags } = call;
      const location = parseLocation(call.args[0] ?? '');
      call.eventDetail = [location.url];
      const order = {
        location,
        secrets: await secretsOf(call),
        mustExist: flags.has('existing'),
        force: flags.has('force'),
      };
      const made = await parts.backups.setUp(order, call);
      out.header('Keep these lines somewhere else. Without them, no backup can be read');
      out.line(
        [
          `RESTIC_REPOSITORY=${quoteWord(location.url)}`,
          made ? `RESTIC_PASSWORD=${made}` : '# Add RESTIC_PASSWORD=<your password>',
          ...(location.kind === 's3'
            ? ['# Add the lines with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY']
            : []),
          `# On a new server: sudo scripts/install --restore ${quoteWord(location.url)} < <this file>`,
        ].join('\n'),
      );
      if (made) out.step('The password is not shown again');
      out.step(`Berth keeps ${retentionOf(parts)}`);
      const next = timeOf(parts.history.dueAt('run'));
      out.step(
        `${next ? `The next backup is at ${next}` : 'The schedule is off'}. To make one now: ${out.program} backup:run`,
      );
    },
  },
  {
    name: 'backup:run',
    about: 'Send a backup to the repository now. Exit 1 if it is not whole',
    access: 'admin',
    async run(call, { backups }) {
      const { id, apps, addedBytes, failures } = await backups.run(call);
      call.eventDetail = [String(id)];
      call.out.step(`Backed up ${counted(apps, 'app')} as ${id}. New data: ${binaryBytes(addedBytes)}`);
      return warnOf(failures, 'It is partial, and pushes no whole backup out', call.out);
    },
  },
  {
    name: 'backup:list',
    about: 'List the backups in the repository, newest first',
    access: 'admin',
    event: 'none',
    flags: FORMAT_FLAG,
    async run(call, { backups }) {
      const { out } = call;
      const json = wantsJson(call);
      const all = await backups.list(call);
      if (json)
        return out.json(
          all.map(({ id, at, kind, apps, server, isOwn }) => ({
            id,
            created_at: isoTime(at),
            whole: kind === 'whole',
            apps,
            server,
            this_server: isOwn,
          })),
        );
      out.header('Backups');
      if (all.length === 0) return out.warn(`There are none yet. Make one with: ${out.program} backup:run`);
      const rows = all.map(({ id, at, kind, apps, server, isOwn }) => [
        id,
        isoTime(at),
        kind,
        apps.length > APPS_SHOWN ? counted(apps.length, 'app') : apps.join(' ') || 'no apps',
        isOwn ? '' : `from the server ${server}`,
      ]);
      out.line(table(rows));
    },
  },
  {
    name: 'backup:verify',
    about:
      'Prove that the newest backup restores, as Berth does each week: fetch all of it, load each dump into a scratch server, compare its schema, privileges and rows, and log in as its apps. No app is run',
    access: 'admin',
    event: 'args',
    args: ['[<id>]'],
    async run(call, { backups }) {
      const wanted = call.args[0]?.toLowerCase();
      const { id, problem } = await backups.verify(wanted === 'latest' ? undefined : wanted, call);
      if (!problem) call.out.header(`The backup ${id} restores`);
      return warnOf(problem ? [problem] : [], `The backup ${id} is undamaged, but partial`, call.out);
    },
  },
  {
    name: 'backup:prune',
    about: 'Remove the backups that are no longer kept and free their space, as Berth does each day',
    access: 'admin',
    async run(call, { backups }) {
      const { removed, kept } = await backups.prune(call);
      call.out.step(`Removed ${counted(removed, 'backup')}, and kept ${kept}`);
    },
  },
  setCommand(
    BACKUP,
    'Change when backups are made and verified, what they hold, and how many are kept. No value clears the property',
    { example: '--global keep-days 14' },
  ),
  reportCommand<Needs>({
    namespace: 'backup',
    settings: BACKUP,
    about: 'Show where backups go, how the last ones went, and when the next are due',
    isServerWide: true,
    fields: {
      repository: {
        about: 'Where they go',
        readGlobal: ({ history }) => history.destination()?.location.url,
      },
      retention: { about: 'Which are kept', readGlobal: retentionOf },
      ...fieldsOf('run', '', 'whole backup'),
      ...fieldsOf('verify', 'verify-', 'proved restore'),
    },
  }),
  {
    name: 'backup:create',
    about:
      'Write one tar of all apps, with their code, images, storage, databases, keys and certificates, while they run. It holds every secret. Exit 1 if it is not whole',
    access: 'admin',
    flags: { 'no-images': { about: 'Leave out the images that a restore can build or pull again' } },
    async run(call, { archives, history }) {
      const { session } = call;
      requirePipedOutput(call, 'A backup', 'backup:create > backup.tar');
      const out = call.out.onStderr();
      let bytes = 0;
      const write = (chunk: Buffer): Promise<void> => {
        bytes += chunk.length;
        return session.write('stdout', chunk);
      };
      const { apps, failures } = await archives
        .create(write, { hasImages: !call.flags.has('no-images') }, { ...call, out })
        .catch((error) => {
          if (!call.signal.aborted) history.noteArchive(messageOf(error));
          throw error;
        });
      history.noteArchive(failures[0]);
      out.step(`Backed up ${counted(apps, 'app')} in ${Math.ceil(bytes / MIB)} MB`);
      return warnOf(failures, 'Keep this backup and the one before it', out);
    },
  },
];

/** Plain ssh leaves standard input open, so someone who has piped nothing in has to be told. */
async function secretsOf({ session, out, signal }: Call): Promise<Secrets> {
  if (session.interactive) return {};
  const hint = setTimeout(
    () =>
      out
        .onStderr()
        .step(
          'Reading a password or keys from standard input. End with Ctrl-D, at once if Berth is to make the password',
        ),
    SECOND,
  );
  const reading = readAll(session.stdin, LIMITS.passwordBytes, 'Standard input');
  return parseSecrets(
    decodeLeniently(await unlessAborted(reading, signal).finally(() => clearTimeout(hint))),
  );
}

/** Returns the exit code. */
function warnOf(failures: readonly string[], summary: string, out: Output): number {
  if (failures.length === 0) return 0;
  for (const failure of failures) out.warn(failure);
  out.warn(`${summary}. See what to mend with: ${out.program} doctor databases backup`);
  return EXIT.failure;
}

function retentionOf({ backups }: Needs): string {
  const { days, weeks, months } = backups.policy();
  return `every backup for ${roughDuration(ALL_KEPT_MS)}, and one each for ${counted(days, 'day')}, ${counted(weeks, 'week')} and ${counted(months, 'month')}`;
}

function fieldsOf(task: BackupTask, prefix: string, what: string): Record<string, Field<Needs>> {
  return {
    [`${prefix}last-at`]: {
      about: `When the last ${what} began`,
      readGlobal: ({ history }) => timeOf(history.of(task).good?.at),
    },
    [`${prefix}last-id`]: { about: 'Its backup', readGlobal: ({ history }) => history.of(task).good?.id },
    [`${prefix}next-at`]: {
      about: 'When the next is due',
      readGlobal: ({ history }) => timeOf(history.dueAt(task)),
    },
    [`${prefix}problem`]: {
      about: 'What went wrong in the last try',
      readGlobal: ({ history }) => history.of(task).problem,
    },
  };
}

function timeOf(ms: number | undefined): string | undefined {
  return ms !== undefined && Number.isFinite(ms) ? isoTime(ms) : undefined;
}
