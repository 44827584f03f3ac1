import { type Post, post } from '../../fetch/http.ts';
import { dig } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import type { Receiver } from '../receivers/index.ts';
import { type Alert, textOf, titleOf } from './alert.ts';
import { discordEndpoint, ntfyEndpoint, telegramEndpoint } from './endpoints.ts';
import { checkMailUrl, sendMail } from './mail.ts';

interface Service {
  /** The hostnames that give it away. */
  hosts?: RegExp;
  /** Where the request goes, if that is not the URL as it was given. */
  endpoint?(given: URL): URL;
  request(alert: Alert, url: URL): Post;
}

const NTFY = {
  fail: ['high', 'rotating_light'],
  warn: ['default', 'warning'],
  ok: ['default', 'white_check_mark'],
} as const;

// Each length is the service's own limit, less room for the title.
const SERVICES: Readonly<Record<string, Service>> = {
  webhook: { request: (alert) => json({ ...alert, title: titleOf(alert) }) },
  slack: {
    hosts: /^hooks\.slack(?:-gov)?\.com$/,
    request(alert) {
      const plain = (text: string): string =>
        text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
      const text = textOf(alert, 3500, { plain, code: (lines) => fenced(plain(lines)) });
      return {
        ...json({ text: `*${titleOf(alert)}*\n${text}`, unfurl_links: false, unfurl_media: false }),
        // Slack's Web API, unlike its webhooks, refuses with a 200.
        isRefusal: (answer) => dig(answer, 'ok') === false,
      };
    },
  },
  discord: {
    hosts: /(?:^|\.)discord(?:app)?\.com$/,
    endpoint: discordEndpoint,
    request(alert) {
      const text = textOf(alert, 1600, {
        plain: (each) => each.replace(/[\\*_~`|[<]/g, '\\$&'),
        code: fenced,
      });
      // The flag keeps links in the output from being fetched for a preview.
      return json({ content: `**${titleOf(alert)}**\n${text}`, allowed_mentions: { parse: [] }, flags: 4 });
    },
  },
  ntfy: {
    hosts: /^ntfy\./,
    endpoint: ntfyEndpoint,
    request(alert, { searchParams }) {
      const [priority, tags] = NTFY[alert.status];
      // ntfy prefers a header to the query, so Berth sends no header for what the URL has chosen.
      const isChosen = (...names: string[]): boolean => names.some((name) => searchParams.get(name));
      const headers = {
        'content-type': 'text/plain; charset=utf-8',
        title: titleOf(alert),
        ...(!isChosen('x-priority', 'priority', 'prio', 'p') && { priority }),
        ...(!isChosen('x-tags', 'tags', 'tag', 'ta') && { tags }),
      };
      return { body: textOf(alert, 3900), headers };
    },
  },
  telegram: {
    hosts: /^api\.telegram\.org$/,
    endpoint: telegramEndpoint,
    request: (alert, { searchParams }) =>
      json({
        chat_id: searchParams.get('chat_id'),
        text: `${titleOf(alert)}\n${textOf(alert, 3600)}`,
        link_preview_options: { is_disabled: true },
      }),
  },
  heartbeat: { request: () => ({}) },
};

export const TYPES = [...Object.keys(SERVICES), 'email'];

/** By its address, unless it is `given`. */
export function alertTypeOf(url: URL, given: string | undefined): string {
  const isMail = /^smtps?:$/.test(url.protocol);
  const guess = Object.keys(SERVICES).find((name) => SERVICES[name]?.hosts?.test(url.hostname));
  const type = given?.toLowerCase() ?? (isMail ? 'email' : (guess ?? 'webhook'));
  if (!TYPES.includes(type))
    throw new BerthError(`There is no type ${shown(type)}.`, {
      advice: `Choose from ${listed(TYPES, 'or')}.`,
    });
  if (type === 'email' ? !isMail : !/^https?:$/.test(url.protocol))
    throw new BerthError(`That URL does not go with the type ${type}.`, {
      advice:
        'Give the https:// URL of a webhook, or for email smtp://<user>:<password>@<host>:587 and --to <address>.',
    });
  if (type === 'email') checkMailUrl(url);
  if (type === 'telegram' && !(/\/sendMessage$/i.test(url.pathname) && url.searchParams.get('chat_id')))
    throw new BerthError("Telegram's URL needs the method and the chat.", {
      advice: "Write it as 'https://api.telegram.org/bot<token>/sendMessage?chat_id=<id>'.",
    });
  if (type === 'ntfy' && url.pathname === '/')
    throw new BerthError("ntfy's URL needs a topic.", { advice: 'Write it as https://ntfy.sh/<topic>.' });
  return type;
}

export function deliver(receiver: Receiver, alert: Alert, signal: AbortSignal): Promise<void> {
  const service = SERVICES[receiver.type];
  if (!service) return sendMail(receiver, alert, signal);
  const given = new URL(receiver.url);
  const url = service.endpoint?.(given) ?? given;
  return post({ ...receiver, url: url.href }, service.request(alert, url), signal);
}

function json(value: object): Post {
  return { body: JSON.stringify(value), headers: { 'content-type': 'application/json' } };
}

/** A line of the output must not be able to end the block. */
function fenced(lines: string): string {
  return `\`\`\`\n${lines.replace(/`{2,}/g, (run) => "'".repeat(run.length))}\n\`\`\``;
}
