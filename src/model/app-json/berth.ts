import { KIB } from '../../lib/amounts.ts';
import { LIMITS } from '../limits.ts';
import { systemPackageName } from '../names.ts';
import type { NamedCommand } from '../tasks.ts';
import type { Field } from './fields.ts';

const LONGEST_COMMAND = 8 * KIB;

interface BerthSection {
  test: NamedCommand[];
  verify: NamedCommand[];
  packages: string[];
}

/** Unlike elsewhere in app.json, an unknown key is refused: a mistyped one would turn the tests off unseen. */
export function readBerthSection(json: Field): BerthSection {
  for (const [key, field] of json.entries())
    if (key !== 'berth' && /^\s*berth(?:\.|\s*$)/i.test(key))
      field.refuse('is not read; write "berth": { "test": { … } }');
  const section = json.at('berth');
  for (const [key, field] of section.entries())
    if (!['test', 'verify', 'packages'].includes(key)) field.refuse('is not "test", "verify" or "packages"');
  return {
    test: readCommands(section, 'test'),
    verify: readCommands(section, 'verify'),
    packages: section
      .at('packages')
      .items()
      .map(
        (item) =>
          systemPackageName(item.requiredText()) ?? item.refuse('is not the name of a Debian package'),
      ),
  };
}

/** One command alone needs no name. */
function readCommands(section: Field, key: string): NamedCommand[] {
  const field = section.at(key);
  const entries: [string, Field][] = typeof field.value === 'string' ? [[key, field]] : field.entries();
  if (entries.length > LIMITS.testCommands) field.refuse(`has more than ${LIMITS.testCommands} commands`);
  return entries.map(([name, each]) => {
    if (!/^[\w.:-]{1,40}$/.test(name)) each.refuse('needs a name of up to 40 letters, digits and . _ : -');
    const command = each.requiredText();
    return Buffer.byteLength(command) <= LONGEST_COMMAND
      ? [name, command]
      : each.refuse('is longer than 8 KiB; put it in a script');
  });
}
