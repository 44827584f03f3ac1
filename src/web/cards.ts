import { isoTime } from '../commands/formats.ts';
import type { Principal } from '../model/principal.ts';
import type { App } from '../model/release.ts';
import { type Content, html, type Markup } from './html.ts';

const TONES = {
  good: /^(?:serving|running|succeeded)$/,
  busy: /^(?:starting|deploying|warning)$/,
  bad: /^(?:down|crashing|hung|unhealthy|out-of-memory|errors|failed|interrupted)$/,
};
const UNITS = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
] as const;
const RELATIVE = new Intl.RelativeTimeFormat('en');

/** Whoever is looking at the dashboard. */
export interface Viewer {
  by: Principal;
  /** What to type in front of a command. */
  program: string;
  /** The badges that show how an app is. */
  stateOf(app: App): Markup;
}

/** What a feature adds to the dashboard. */
export interface Cards {
  /** Below the list of apps. */
  onOverview?(viewer: Viewer): Content | Promise<Content>;
  /** In the side column of an app's page. */
  onApp?(app: App, viewer: Viewer): Content | Promise<Content>;
}

/** The word says it, so that the colour need not. */
export function badge(state: string): Markup {
  const [tone = 'idle'] = Object.entries(TONES).find(([, states]) => states.test(state)) ?? [];
  return html`<span class="badge ${tone}">${state}</span>`;
}

export function when(ms: number): Markup {
  const ahead = ms - Date.now();
  const [unit, size] = UNITS.find(([, each]) => Math.abs(ahead) >= each) ?? [];
  const text =
    unit && size ? RELATIVE.format(Math.round(ahead / size), unit) : ahead > 0 ? 'in a moment' : 'just now';
  return html`<time datetime="${isoTime(ms)}" title="${isoTime(ms)}">${text}</time>`;
}

export function visit(url: string | undefined): Content {
  return (
    url &&
    (url.includes('*') ? url : html`<a href="${url}" rel="noreferrer">${url.replace(/^\w+:\/\//, '')}</a>`)
  );
}

/** On a phone each row becomes a block, so the roles are spelled out. */
export function grid(kind: string, heads: readonly string[], rows: readonly Content[][]): Markup {
  const row = (cells: Content[]): Markup =>
    html`<tr role="row">${cells.map((cell) => html`<td role="cell">${cell}</td>`)}</tr>`;
  return html`<table role="table" class="${kind}"><thead><tr role="row">${heads.map((head) => html`<th role="columnheader">${head}</th>`)}</tr></thead><tbody>${rows.map(row)}</tbody></table>`;
}

/** The page's script replaces it when it has changed. */
export function card(id: string, title: Content, body: Content): Markup {
  return html`<section class="card" id="${id}" data-live aria-labelledby="${id}-title"><h2 id="${id}-title">${title}</h2>${body}</section>`;
}

/** Holds the place of a card that has nothing to show, so that the page's script can fill it later. */
export function hiddenCard(id: string): Markup {
  return html`<div id="${id}" data-live hidden></div>`;
}
