import type { Call } from '../../commands/command.ts';
import { readFileOrInput } from '../../commands/input.ts';
import { dig, keysAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { decodeText, encodingOf } from '../../lib/text.ts';
import { parseConfigKey } from '../../model/config.ts';
import { parseEnvFile } from '../../model/env-file.ts';
import { LIMITS } from '../../model/limits.ts';

/** The variables that config:import was given. There is at least one, so that a wrong pipe cannot clear an app. */
export async function readImport(call: Call): Promise<Map<string, string>> {
  const format = call.flags.get('format') ?? 'envfile';
  if (format !== 'envfile' && format !== 'json')
    throw new BerthError(`${shown(format)} is not a format.`, {
      advice: 'Use --format envfile or --format json.',
    });
  const example = `config:import ${call.namedApp ?? '--global'} < .env`;
  const bytes = await readFileOrInput(call, call.args[0], {
    what: 'The file',
    limit: LIMITS.config.fileBytes,
    example,
  });
  const tidied = decodeText(bytes, 'The file');
  // Where lines end in a bare newline, a carriage return inside quotes is part of the value.
  const exact = new TextDecoder(encodingOf(bytes)).decode(bytes);
  const text = /(?<!\r)\n/.test(exact) ? exact : tidied;
  const values = format === 'json' || text.trimStart().startsWith('{') ? parseJson(text) : parseEnvFile(text);
  if (values.size === 0)
    throw new BerthError('The file sets no variables.', { advice: 'Send it as input', command: example });
  return new Map([...values].map(([key, value]) => [parseConfigKey(key), value]));
}

// JSON.parse's own message quotes the text, which is secret.
function parseJson(text: string): Map<string, string> {
  try {
    const json = JSON.parse(text);
    const pairs = keysAt(json).map((key) => [key, dig(json, key)] as const);
    if (!Array.isArray(json) && pairs.every(([, value]) => typeof value !== 'object'))
      return new Map(pairs.map(([key, value]) => [key, String(value)]));
  } catch {
    // Reported below.
  }
  throw new BerthError('The file is not one JSON object of strings. Nothing was set.', {
    advice: 'Write it as {"KEY": "value"}, and try again.',
  });
}
