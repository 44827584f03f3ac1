import { BerthError, shown } from '../lib/errors.ts';
import { LIMITS } from '../model/limits.ts';
import type { HealthCheck } from '../model/tasks.ts';

const SETTING = /^(WAIT|TIMEOUT|ATTEMPTS)[ \t]*=[ \t]*(\d{1,3})(?:\s+#.*)?$/i;
const CHECK = /^(?:(?:https?:)?\/\/([\w.-]+))?(\/[!-~]*)(?:\s+(.*))?$/i;

/** Dokku's older CHECKS file: settings, and lines of a path with the text expected there. */
export function parseChecksFile(text: string): HealthCheck[] {
  const settings = { WAIT: 5, TIMEOUT: 30, ATTEMPTS: 5 };
  const probes: Extract<HealthCheck['probe'], { kind: 'path' }>[] = [];
  for (const [at, line] of text
    .split('\n')
    .map((each) => each.trim())
    .entries()) {
    const [, name, value] = SETTING.exec(line) ?? [];
    const [, host, path, content] = CHECK.exec(line) ?? [];
    if (name) settings[name.toUpperCase() as keyof typeof settings] = Number(value);
    else if (path && probes.length < LIMITS.tasks)
      probes.push({
        kind: 'path',
        path,
        https: false,
        headers: host ? [['host', host]] : [],
        ...(content && { content }),
      });
    else if (line !== '' && !line.startsWith('#'))
      throw new BerthError(`CHECKS line ${at + 1} cannot be read: ${shown(line)}`, {
        advice: `Write up to ${LIMITS.tasks} lines such as "/health ok", or move them to "healthchecks" in app.json. Commit, and push again.`,
      });
  }
  return probes.map((probe) => ({
    type: 'web',
    name: probe.path,
    probe,
    initialDelayMs: 0,
    timeoutMs: Math.max(1, settings.TIMEOUT) * 1000,
    attempts: Math.max(1, settings.ATTEMPTS),
    waitMs: settings.WAIT * 1000,
    onlyWarns: false,
  }));
}
