import { orAll } from '../../commands/arguments.ts';
import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, isoTime, table, wantsJson } from '../../commands/formats.ts';
import { roughBytes, roughDuration } from '../../lib/amounts.ts';
import { EXIT } from '../../lib/errors.ts';
import { SERVER } from '../../model/principal.ts';
import type { Summary } from '../feature.ts';
import { type Doctor, type Finding, fixOf } from './doctor.ts';
import { type Room, roomOf } from './room.ts';

type Needs = Uses<'disk'> & { doctor: Doctor; summaries(): Summary[] };

export const doctorCommands: readonly Command<Needs>[] = [
  {
    name: 'status',
    about:
      "Say what is wrong now, when a restore was last proved, and how much of the server's disk and memory is free. Exit 1 if something has failed",
    access: 'app',
    event: 'none',
    args: ['[<app>]'],
    ...orAll(FORMAT_FLAG),
    async run(call, parts) {
      const { by, out, apps } = call;
      const { doctor } = parts;
      const json = wantsJson(call);
      const isLimited = !by.may('control', SERVER);
      // A limited key gets what is known, and cannot make Berth question every app and database.
      const [unmade, room] = isLimited ? [] : await Promise.all([doctor.refresh(call.signal), roomOf(parts)]);
      const isNarrow = isLimited || call.namedApp !== undefined;
      const problems = isNarrow ? doctor.problemsOf(apps) : doctor.problems();
      const unchecked = [...new Set(unmade?.map(({ check }) => check))];
      if (json)
        out.json({
          problems: problems.map((each) => ({
            check: each.check,
            kind: each.kind,
            status: each.status,
            apps: each.apps,
            message: each.message,
            fix: fixOf(each, out.program),
            since: isoTime(each.since),
          })),
          unchecked,
          ...(room && {
            disk: asJson(room.disk),
            memory: asJson(room.memory),
            ...Object.assign({}, ...parts.summaries().map((each) => each.json)),
          }),
        });
      else {
        const count = `${problems.length} ${problems.length === 1 ? 'problem' : 'problems'}`;
        out.header(
          problems.length > 0
            ? count
            : unchecked.length > 0
              ? 'No problem is known'
              : `Nothing is wrong${call.namedApp ? ` with ${call.namedApp}` : ''}`,
        );
        const rows = problems.flatMap((each) =>
          rowsOf(each, roughDuration(Date.now() - each.since), out.program),
        );
        if (rows.length > 0) out.line(table(rows));
        // In a project's folder, the person may have meant the whole server.
        if (call.flags.has('inferred') && !isLimited && doctor.problems().length > problems.length)
          out.warn(`The server has other problems. See them with: ${out.program} status --all`);
        if (unchecked.length > 0)
          out.warn(
            `These could not be checked: ${unchecked.join(', ')}. See why with: ${out.program} doctor ${unchecked.join(' ')}`,
          );
        if (room && !isNarrow) {
          for (const { line, command } of parts.summaries())
            out.step(command ? `${line}: ${out.program} ${command}` : line);
          out.step(`Disk: ${described(room.disk)}. Memory: ${described(room.memory)}`);
        }
      }
      return unchecked.length > 0 || problems.some(({ status }) => status === 'fail') ? EXIT.failure : 0;
    },
  },
  {
    name: 'doctor',
    about:
      'Check Docker, BuildKit, ports, DNS, disk, certificates, keys, apps, repositories and databases, or only those named, and say how to mend each. Exit 1 if one fails',
    access: 'admin',
    event: 'none',
    args: ['[<check>]...'],
    flags: FORMAT_FLAG,
    async run(call, { doctor }) {
      const { out } = call;
      const json = wantsJson(call);
      const findings = await doctor.examine(call.args, call.signal);
      const rows = findings.flatMap((each) => rowsOf(each, each.check, out.program));
      if (json)
        out.json(
          findings.map((each) => ({
            check: each.check,
            status: each.status,
            message: each.message,
            fix: fixOf(each, out.program),
          })),
        );
      else if (rows.length > 0) out.line(table(rows));
      return findings.some(({ status }) => status === 'fail') ? EXIT.failure : 0;
    },
  },
];

function rowsOf(finding: Omit<Finding, 'problem'>, label: string, program: string): string[][] {
  const { status, message } = finding;
  const fix = fixOf(finding, program);
  return [[status === 'ok' ? status : status.toUpperCase(), label, message], ...(fix ? [['', '', fix]] : [])];
}

function described({ freeBytes, totalBytes }: Room): string {
  return `${roughBytes(freeBytes)} of ${roughBytes(totalBytes)} free`;
}

function asJson({ freeBytes, totalBytes }: Room): object {
  return { free_bytes: freeBytes, total_bytes: totalBytes };
}
