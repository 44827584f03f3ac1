import { splitByBytes } from '../../lib/text.ts';

/** One message. It waits in SQLite as JSON, and a webhook gets it as it is, so its fields keep their meaning. */
export interface Alert {
  /** The same in each try, so that a receiver can drop a second copy. */
  id: string;
  event: 'problem' | 'resolved' | 'deploy' | 'test';
  /** The same in a problem's first message and in its last. */
  problem_id: string | null;
  kind: string;
  status: 'fail' | 'warn' | 'ok';
  server: string;
  app: string | null;
  message: string;
  fix: string | null;
  logs: string[];
  time: string;
}

const LABELS = { fail: 'Problem', warn: 'Warning', ok: 'News' };
const LONGEST_TEXT = 700;
const DIGEST_LINES = 10;

/** Short, and all ASCII, so that it fits any header. */
export function titleOf({ event, status, app, server }: Alert): string {
  const label =
    event === 'resolved'
      ? 'Resolved'
      : event === 'problem'
        ? LABELS[status]
        : event === 'test'
          ? 'Test'
          : 'Deploy';
  return `${label}: ${app ? `${app} on ` : ''}${server}`;
}

interface Markup {
  /** Makes text stay text. */
  plain?(text: string): string;
  code?(lines: string): string;
}

/** Within `bytes`, for which the oldest log lines give way. */
export function textOf({ message, fix, logs }: Alert, bytes: number, markup: Markup = {}): string {
  const { plain = String, code = String } = markup;
  const head = [message, fix ?? []]
    .flat()
    .map((text) => plain(cut(text, LONGEST_TEXT)))
    .join('\n');
  for (let from = 0; from < logs.length; from++) {
    const text = `${head}\n\nLast output:\n${code(logs.slice(from).join('\n'))}`;
    if (Buffer.byteLength(text) <= bytes) return text;
  }
  return Buffer.byteLength(head) <= bytes ? head : `${splitByBytes(head, bytes - 3)[0]}...`;
}

/** Many at once, as after a reboot, reach a person as one. */
export function digestOf(alerts: readonly [Alert, ...Alert[]], program: string): Alert {
  const lines = alerts
    .slice(-DIGEST_LINES)
    .map(({ event, message }) => `- ${event === 'resolved' ? 'Resolved: ' : ''}${cut(message, 55)}`);
  const open = alerts.filter(
    (alert, at) =>
      alert.status !== 'ok' &&
      !alerts.slice(at + 1).some((later) => later.problem_id && later.problem_id === alert.problem_id),
  );
  return {
    ...alerts[0],
    app: null,
    logs: [],
    event: alerts.every(({ event }) => event === 'deploy')
      ? 'deploy'
      : open.length > 0
        ? 'problem'
        : 'resolved',
    status: open.some(({ status }) => status === 'fail') ? 'fail' : open.length > 0 ? 'warn' : 'ok',
    message: [
      `${alerts.length} alerts at once${alerts.length > DIGEST_LINES ? `. The last ${DIGEST_LINES}` : ''}:`,
      ...lines,
    ].join('\n'),
    fix: `See what is wrong now with: ${program} status`,
  };
}

export function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 3).replace(/[\ud800-\udbff]$/, '')}...` : text;
}
