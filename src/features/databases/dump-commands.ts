import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { numberFlag } from '../../commands/arguments.ts';
import type { Command } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { pipedInput, requirePipedOutput } from '../../commands/input.ts';
import { countStreamed } from '../../host/garbage.ts';
import { withScratch } from '../../host/scratch.ts';
import { KIB } from '../../lib/amounts.ts';
import { unlessAborted, untilAborted } from '../../lib/cancellation.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { nextRun } from '../../model/schedule.ts';
import type { Needs } from './call.ts';
import { onDatabase } from './call.ts';
import { DatabaseTable } from './database-table.ts';
import type { Definition } from './definition.ts';

const FORCE = {
  force: { about: 'Go on even if the old server cannot be dumped, or the new one fails a check' },
};

export function dumpCommands({ kind }: Definition): Command<Needs>[] {
  return [
    onDatabase(kind, 'export', {
      about: "Write a dump of the apps' database to standard output: a new one, or one that was kept",
      args: ['[<dump>|latest]'],
      example: 'shop-db > shop-db.dump',
      run(database, call, { databases, dir, dumps }) {
        const [, kept] = call.args;
        requirePipedOutput(call, 'A dump', `${kind}:export ${database.name} > ${database.name}.dump`);
        // The dump goes to a file first, so that a failed dump prints nothing, and a slow reader holds no lock.
        return withScratch(dir, async (scratch) => {
          const path = kept ? (await dumps.require(database, kept)).path : join(scratch, 'dump');
          if (!kept) await databases.change(database, call, (now) => dumps.export(now, path, call));
          for await (const chunk of createReadStream(path)) {
            await unlessAborted(call.out.write('stdout', chunk), call.signal);
            countStreamed(chunk);
          }
        });
      },
    }),
    onDatabase(kind, 'import', {
      about:
        "Replace the apps' database with a dump on standard input, which may be gzipped. The old server goes to the trash, or stays if this fails",
      example: 'shop-db < shop-db.dump',
      flags: FORCE,
      affectsAllItsApps: true,
      run(database, call, { dir, disk, dumps, databaseCopies }) {
        const chunks = pipedInput(call, 'The dump').iterator({ destroyOnReturn: false });
        const work = async (scratch: string): Promise<void> => {
          const path = join(scratch, 'dump');
          await dumps.save(path, untilAborted(chunks, call.signal));
          await databaseCopies.import(database, path, { force: call.flags.has('force') }, call);
          call.out.step(`Loaded the dump into ${database.name}`);
        };
        return disk.copying([], call, () => withScratch(dir, work));
      },
    }),
    onDatabase(kind, 'backup', {
      about: 'Dump the whole database server now, and keep that with the scheduled dumps',
      async run(database, call, { databases, dumps }) {
        call.out.step(
          `Kept the dump ${await databases.change(database, call, (now) => dumps.keep(now, 'manual', call))}`,
        );
      },
    }),
    onDatabase(kind, 'backups', {
      about: 'List the dumps that are kept, newest first',
      event: 'none',
      flags: FORMAT_FLAG,
      async run(database, call, { dumps }) {
        const all = await dumps.all(database);
        if (wantsJson(call)) return call.out.json(all.map(({ name, bytes }) => ({ name, bytes })));
        call.out.header(`${database.name} dumps`);
        if (all.length > 0)
          call.out.line(table(all.map(({ name, bytes }) => [name, `${Math.ceil(bytes / KIB)} KiB`])));
        else
          call.out.warn(
            `There are none yet. Make one with: ${call.out.program} ${kind}:backup ${database.name}`,
          );
        if (database.dumpProblem) call.out.warn(database.dumpProblem);
      },
    }),
    onDatabase(kind, 'backup-restore', {
      about:
        "Replace the data with a dump that was kept, and keep today's passwords. The old server goes to the trash",
      args: ['<dump>|latest'],
      flags: FORCE,
      affectsAllItsApps: true,
      async run(database, call, { databaseCopies }) {
        const force = call.flags.has('force');
        const name = await databaseCopies.restore(database, call.args[1] ?? '', { force }, call);
        call.out.step(`${database.name} has the data of ${name}`);
      },
    }),
    onDatabase(kind, 'backup-schedule', {
      about: 'Change when a database is dumped. At first that is each night, and 7 are kept',
      access: 'admin',
      args: ['<schedule>...'],
      flags: { keep: { about: 'How many to keep, and as many of those made by hand', value: '<n>' } },
      run(database, call, { store }) {
        const schedule = call.args.slice(1).join(' ');
        const next = nextRun(schedule, new Date());
        if (!next)
          throw new BerthError(`${shown(schedule)} is not a schedule.`, {
            advice: `Give five fields such as "0 3 * * *", or a word such as @hourly. Dumps stay on the server, so there is no bucket to name.`,
          });
        const dumpsKept = numberFlag(call, 'keep', 1, 1000) ?? database.dumpsKept;
        store.table(DatabaseTable).update(database.id, { schedule, dumpsKept });
        call.out.step(`The next dump is by ${isoTime(next.getTime())}, and the newest ${dumpsKept} are kept`);
      },
    }),
    onDatabase(kind, 'backup-unschedule', {
      about: 'Make no more dumps by itself. Those that are kept stay',
      access: 'admin',
      run(database, { out }, { store }) {
        store.table(DatabaseTable).update(database.id, { schedule: null });
        out.step(`${database.name} is no longer dumped`);
      },
    }),
  ];
}
