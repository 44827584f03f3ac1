import { BerthError, shown } from '../lib/errors.ts';
import type { Procfile } from './services.ts';

const ENTRY = /^([\w-]{1,63})\s*:(.*)$/;
const QUOTED_OR_COMMENT = /'[^']*'|"(?:[^"\\]|\\.)*"|\\.|((?:^|\s)(?:#|\/\/).*)/g;

export function parseProcfile(text: string): Procfile {
  const processes = new Map<string, string>();
  text.split('\n').forEach((raw, index) => {
    const line = raw.replace(QUOTED_OR_COMMENT, (match, comment) => (comment ? '' : match)).trim();
    if (line === '') return;
    const refuse = (why: string): BerthError =>
      new BerthError(`Procfile line ${index + 1} ${why}.`, {
        advice: 'Write one "type: command" per line, such as "web: node server.js", and push again.',
      });
    const [, name, rest] = ENTRY.exec(line) ?? [];
    if (name === undefined || rest === undefined) throw refuse(`cannot be read: ${shown(line)}`);
    const type = name.toLowerCase();
    const command = rest.trim();
    if (command === '') throw refuse(`gives ${type} no command`);
    if (processes.has(type)) throw refuse(`defines ${type} a second time`);
    if (/[\u00a0\u202f]/.test(command)) throw refuse('has a no-break space, which does not separate words');
    processes.set(type, command);
  });
  if (processes.size > 0) return processes;
  throw new BerthError('The Procfile has no entries.', {
    advice: 'Add a line such as "web: node server.js", or delete the file, and push again.',
  });
}
