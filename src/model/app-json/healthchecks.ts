import { parseProcessType } from '../dynos.ts';
import type { HealthCheck } from '../tasks.ts';
import type { Field } from './fields.ts';

const LONGEST_S = 3600;

type Checks = Record<'startup' | 'liveness', HealthCheck[]>;

/** `skipped` hears of the checks that have any other type. */
export function readHealthchecks(healthchecks: Field, skipped: (path: string) => void): Checks {
  const checks: Checks = { startup: [], liveness: [] };
  for (const [type, list] of healthchecks.entries())
    for (const check of list.items()) {
      const when = check.at('type').text()?.trim().toLowerCase();
      if (when === 'startup' || when === 'liveness') checks[when].push(readCheck(type, check));
      else skipped(check.path);
    }
  return checks;
}

function readCheck(type: string, check: Field): HealthCheck {
  const ms = (name: string, least: number, fallback: number): number =>
    (check.at(name).whole(least, LONGEST_S) ?? fallback) * 1000;
  const probe = readProbe(check);
  return {
    type: parseProcessType(type),
    name: check.at('name').text() || (probe.kind === 'path' ? probe.path : probe.kind),
    probe,
    initialDelayMs: ms('initialDelay', 0, 0),
    timeoutMs: ms('timeout', 1, 5),
    attempts: check.at('attempts').whole(1, 1000) ?? 3,
    waitMs: ms('wait', 0, 5),
    onlyWarns: check.at('warn').flag() ?? false,
  };
}

function readProbe(check: Field): HealthCheck['probe'] {
  const argv = check
    .at('command')
    .items()
    .map((word) => word.text() ?? '');
  const uptime = check.at('uptime').whole(0, LONGEST_S);
  const port = check.at('port').whole(1, 65_535);
  if (argv.length > 0) return { kind: 'command', argv };
  if (uptime && check.at('path').value === undefined) return { kind: 'uptime', ms: uptime * 1000 };
  if (check.at('listening').flag()) return { kind: 'listening', ...(port && { port }) };
  const [path = '/', content] = [check.at('path').text()?.trim(), check.at('content').text()];
  if (!/^\/[!-~]*$/.test(path))
    check.at('path').refuse('is not a path such as /health, in ASCII with no spaces');
  const headers = check
    .at('httpHeaders')
    .items()
    .map((header): [string, string] => {
      const [name, value = ''] = [header.at('name').requiredText(), header.at('value').text()];
      return /^[\w-]+$/.test(name) && /^[ -~]*$/.test(value)
        ? [name.toLowerCase(), value]
        : header.refuse('is not a header');
    });
  const https = check.at('scheme').oneOf('http', 'https') === 'https';
  return { kind: 'path', path, https, headers, ...(content && { content }), ...(port && { port }) };
}
