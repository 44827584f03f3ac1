import type { Command, Uses } from '../../commands/command.ts';
import { FORMAT_FLAG, table, wantsJson } from '../../commands/formats.ts';
import { EXIT } from '../../lib/errors.ts';
import type { Doctor } from './doctor.ts';

type Needs = Uses & { doctor: Doctor };

export const doctorCommands: readonly Command<Needs>[] = [
  {
    name: 'doctor',
    about:
      'Check Docker, BuildKit, ports, DNS, disk, certificates, keys, apps, repositories and databases, or only those named, and say how to mend each. Exit 1 if one fails',
    access: 'admin',
    event: 'none',
    args: ['[<check>]...'],
    flags: FORMAT_FLAG,
    async run(call, { doctor }) {
      const json = wantsJson(call);
      const findings = (await doctor.examine(call.args, call.signal)).map(
        ({ advice, command, ...finding }) => ({
          ...finding,
          fix: command ? `${advice}: ${call.out.program} ${command}` : (advice ?? null),
        }),
      );
      const rows = findings.flatMap(({ status, check, message, fix }) => [
        [status === 'ok' ? status : status.toUpperCase(), check, message],
        ...(fix ? [['', '', fix]] : []),
      ]);
      if (json) call.out.json(findings);
      else if (rows.length > 0) call.out.line(table(rows));
      return findings.some(({ status }) => status === 'fail') ? EXIT.failure : 0;
    },
  },
];
