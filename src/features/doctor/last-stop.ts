import { readFileSync } from 'node:fs';
import type { Uses } from '../../commands/command.ts';
import { isoTime } from '../../commands/formats.ts';
import { type Check, type Verdict, watched } from '../../commands/verdict.ts';
import { MINUTE } from '../../lib/amounts.ts';
import { onAbort } from '../../lib/cancellation.ts';
import type { Rows } from '../../model/lifecycle.ts';
import { DAEMON } from '../../model/output.ts';
import { Table } from '../../store/table.ts';

const SHOWN_MS = 60 * MINUTE;

/** Has a row while a daemon runs, with the id of the machine's boot. */
export class RunningDaemonTable extends Table {
  static readonly rows: Rows[] = [{ table: 'running_daemon', serverRestore: 'keep-current' }];

  bootId(): string | undefined {
    return this.sql<string>('SELECT boot_id FROM running_daemon').pluck().get();
  }

  set(bootId: string | undefined): void {
    const rows = bootId === undefined ? [] : [[bootId]];
    this.replaceRows(['DELETE FROM running_daemon'], 'INSERT INTO running_daemon VALUES (?)', rows);
  }
}

/** Notices that the last daemon never got to stop, by a mark that only a clean stop takes away. */
export class LastStop {
  private unclean: { verdict: Verdict; at: number } | undefined;

  constructor(private readonly parts: Uses<'shutdown'>) {}

  noteStart(): void {
    const { store, shutdown } = this.parts;
    const table = store.table(RunningDaemonTable);
    const before = table.bootId();
    const boot = orNothing(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')) ?? '';
    // Neither a start nor a stop may fail on a full disk.
    orNothing(() => table.set(boot));
    onAbort(shutdown, () => orNothing(() => table.set(undefined)));
    if (before === undefined) return;
    const at = Date.now();
    const [cause, advice] =
      before === boot
        ? ['Berth crashed or was killed', 'See why with "journalctl -u berth" and "dmesg" on the server.']
        : [
            'The server lost power or was reset',
            'See its last moments with "journalctl -b -1 -e" on the server.',
          ];
    store.events.add({ author: DAEMON, action: 'start', app: null, detail: cause, exitCode: null });
    const problem = { kind: 'unclean-restart', subject: String(at), isNotice: true };
    this.unclean = {
      at,
      verdict: { status: 'warn', message: `${cause}, and started again at ${isoTime(at)}.`, advice, problem },
    };
  }

  check(): Check {
    return watched(MINUTE, () =>
      this.unclean && Date.now() - this.unclean.at < SHOWN_MS ? [this.unclean.verdict] : [],
    );
  }
}

function orNothing<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
