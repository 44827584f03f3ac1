import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { sshdPortOf } from '../../host/data-dir.ts';
import { scoped, sleep } from '../../lib/cancellation.ts';
import { BerthError, messageOf, shown } from '../../lib/errors.ts';
import { counted } from '../../lib/text.ts';
import { databaseId, hostOf } from '../../model/databases.ts';
import type { AppName } from '../../model/names.ts';
import type { ScratchBackups } from '../backups/index.ts';
import type { Tester } from './tester.ts';
import { BASE_IMAGE, IMAGE_LABEL, type Throwaways } from './throwaways.ts';

export type StepNeeds = Uses<'dir' | 'proxy' | 'sshPort'> & {
  scratchBackups: ScratchBackups;
  throwaways: Throwaways;
};

export interface Step {
  title: string;
  /** It throws if the server fails it. It may resolve to a few words for its line. */
  run(tester: Tester): Promise<unknown>;
}

const REQUEST_EVERY_MS = 50;
const NOTE = '/www/storage/note';

/** One story: each step goes on from the one before. */
export function stepsFor(parts: StepNeeds, { skipsSshd }: { skipsSshd: boolean }): Step[] {
  const { dir, proxy, scratchBackups, sshPort, throwaways } = parts;
  const sshdPort = skipsSshd ? undefined : sshdPortOf(dir);
  const changePort = sshdPort ?? sshPort();
  return [
    {
      title: `Push an app over SSH, to port ${sshPort()}`,
      async run(tester) {
        const { app } = tester.throwaway;
        await tester.command(['ssh-keys:add', '--apps', app, app], await tester.makeKey());
        await tester.push(firstVersionOf(app), sshPort());
      },
    },
    {
      title: `Visit it through ${proxy.kind === 'nginx' ? 'nginx' : 'the built-in proxy'}, on port ${proxy.httpPort}`,
      run: (tester) => tester.visit('/', 'one'),
    },
    {
      title: `Push a change to port ${changePort}, under requests`,
      async run(tester) {
        const requests = await underRequests(tester, () =>
          tester.push({ 'index.html': 'two\n' }, changePort).catch((error) => {
            if (!sshdPort) throw error;
            throw new BerthError(messageOf(error), {
              advice: 'If your sshd takes no logins from the server itself, add --no-sshd.',
            });
          }),
        );
        throwaways.removeKey(tester.throwaway.app);
        await tester.visit('/', 'two');
        return requests;
      },
    },
    {
      title: 'Restart it, under requests',
      async run(tester) {
        const requests = await underRequests(tester, () =>
          tester.command(['ps:restart', tester.throwaway.app]),
        );
        await tester.visit('/', 'two');
        return requests;
      },
    },
    {
      title: 'Roll it back, under requests',
      async run(tester) {
        const { app } = tester.throwaway;
        const requests = await underRequests(tester, () => tester.command(['releases:rollback', app, 'v1']));
        await tester.visit('/', 'one');
        return requests;
      },
    },
    {
      title: 'Write a file to storage',
      async run(tester) {
        const { app } = tester.throwaway;
        await tester.command(['storage:mount', app, `${app}:/www/storage`]);
        await tester.command(['ps:restart', app]);
        await writeNote(tester, 'saved');
      },
    },
    {
      title: 'Write a row to PostgreSQL',
      async run(tester) {
        const { app } = tester.throwaway;
        await tester.command(['postgres:create', app]);
        await tester.command(['postgres:link', app, app]);
        await query(tester, "CREATE TABLE notes AS SELECT 'saved'::text AS note;");
        await expectData(tester, 'saved');
      },
    },
    {
      title: 'Back both up to a scratch directory',
      run: ({ throwaway, job }) =>
        scratchBackups.save(throwaway.app, join(throwaway.directory, 'backup'), job),
    },
    {
      title: 'Change both, and restore them',
      async run(tester) {
        const { app, directory } = tester.throwaway;
        await writeNote(tester, 'changed');
        await query(tester, "UPDATE notes SET note = 'changed';");
        await expectData(tester, 'changed');
        await scratchBackups.restore(app, join(directory, 'backup'), tester.job);
        await expectData(tester, 'saved');
      },
    },
  ];
}

/** Visits the app over and over until `work` has ended, and throws if any visit fails. */
function underRequests(tester: Tester, work: () => Promise<unknown>): Promise<string> {
  return scoped([tester.job.signal], async (scope) => {
    const failures: unknown[] = [];
    let requests = 0;
    const visitUntilDone = async (): Promise<void> => {
      for (; !scope.signal.aborted; requests++) {
        await tester.visit('/', 'one', 'two').catch((error) => failures.push(error));
        await sleep(REQUEST_EVERY_MS, scope.signal).catch(() => {});
      }
    };
    const visiting = visitUntilDone();
    try {
      await work();
    } finally {
      scope.abort();
      await visiting;
    }
    if (failures.length === 0) return `${counted(requests, 'request')}, none failed`;
    throw new BerthError(
      `${failures.length} of ${requests} requests failed. ${(failures[0] as Error).message}`,
    );
  });
}

async function writeNote(tester: Tester, text: string): Promise<void> {
  await inContainer(tester, `umask 077 && echo ${text} >${NOTE}`);
  await tester.visit('/storage/note', text);
}

/** The file is served, the row is there, and the app's container can reach the database. */
async function expectData(tester: Tester, text: string): Promise<void> {
  await tester.visit('/storage/note', text);
  const row = await query(tester, 'COPY notes TO STDOUT;');
  if (row !== text) throw new BerthError(`The table holds ${shown(row)}, and not ${shown(text)}.`);
  const host = hostOf({ id: databaseId('postgres', tester.throwaway.app) });
  await inContainer(tester, `nc -w 5 ${host} 5432 </dev/null`);
}

function inContainer(tester: Tester, line: string): Promise<string> {
  return tester.command(['enter', tester.throwaway.app, 'web', 'sh', '-c', line]);
}

function query(tester: Tester, statement: string): Promise<string> {
  return tester.command(['postgres:connect', tester.throwaway.app], `${statement}\n`);
}

/** It does not run as root, so that its files in storage have another owner than Berth's user, as most apps' do. */
function firstVersionOf(app: AppName): Record<string, string> {
  return {
    Dockerfile: `FROM ${BASE_IMAGE}\nLABEL ${IMAGE_LABEL}=${app}\nCOPY index.html /www/\nUSER 1234\n`,
    Procfile: 'web: exec httpd -f -p $PORT -h /www\n',
    'app.json': '{}\n',
    'index.html': 'one\n',
  };
}
