import { isoTime } from '../../../commands/formats.ts';
import { linkedApps, statusOf } from '../../../features/databases/index.ts';
import { roughBytes } from '../../../lib/amounts.ts';
import type { Database } from '../../../model/databases.ts';
import type { App } from '../../../model/release.ts';
import type { Shown } from '../exchange.ts';
import { html, type Markup, type Piece } from '../html.ts';
import type { View } from './layout.ts';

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

/** The word says it, so that the colour need not. */
export function badge(state: string): Markup {
  const [tone = 'idle'] = Object.entries(TONES).find(([, states]) => states.test(state)) ?? [];
  return html`<span class="badge ${tone}">${state}</span>`;
}

export function stateOf(app: App, { builds, doctor, routes }: Shown): Markup {
  const { state } = routes.routeOf(app);
  // To the proxy, an app with only workers is stopped.
  const running = state === 'stopped' && !app.stopped && app.dynos.length > 0 ? 'running' : state;
  const failure = doctor
    .problems([app.name])
    .find(({ check, status }) => check === 'apps' && status === 'fail');
  const own = state === 'down' || app.stopped ? running : (failure?.kind ?? running);
  return html`${badge(own)}${builds.isRunning(app.name) && html` ${badge('deploying')}`}`;
}

export function when(ms: number): Markup {
  const ahead = ms - Date.now();
  const [unit, size] = UNITS.find(([, each]) => Math.abs(ahead) >= each) ?? [];
  const text =
    unit && size ? RELATIVE.format(Math.round(ahead / size), unit) : ahead > 0 ? 'in a moment' : 'just now';
  return html`<time datetime="${isoTime(ms)}" title="${isoTime(ms)}">${text}</time>`;
}

export function visit(url: string | undefined): Piece {
  return (
    url &&
    (url.includes('*') ? url : html`<a href="${url}" rel="noreferrer">${url.replace(/^\w+:\/\//, '')}</a>`)
  );
}

/** On a phone each row becomes a block, so the roles are spelled out. */
export function grid(kind: string, heads: readonly string[], rows: readonly Piece[][]): Markup {
  const row = (cells: Piece[]): Markup =>
    html`<tr role="row">${cells.map((cell) => html`<td role="cell">${cell}</td>`)}</tr>`;
  return html`<table role="table" class="${kind}"><thead><tr role="row">${heads.map((head) => html`<th role="columnheader">${head}</th>`)}</tr></thead><tbody>${rows.map(row)}</tbody></table>`;
}

/** The page's script replaces it when it has changed. */
export function card(id: string, title: Piece, body: Piece): Markup {
  return html`<section class="card" id="${id}" data-live aria-labelledby="${id}-title"><h2 id="${id}-title">${title}</h2>${body}</section>`;
}

export async function databasesCard(databases: readonly Database[], { parts, reach }: View): Promise<Markup> {
  const row = async (database: Database): Promise<Piece[]> => {
    const { name, reference, dumpProblem } = database;
    const kept = await parts.dumps.all(database).catch(() => []);
    const items = kept.map(
      (dump) =>
        html`<li><code>${dump.name}</code> ${dump.bytes < 1e6 ? `${Math.ceil(dump.bytes / 1000)} kB` : roughBytes(dump.bytes)}</li>`,
    );
    const latest = !dumpProblem && database.dumpedAt !== null && html`, the last ${when(database.dumpedAt)}`;
    const dumped = html`${dumpProblem !== null && html`<span class="bad">${dumpProblem}</span>`}${items.length > 0 ? html`<details class="faint"><summary>${items.length} ${items.length === 1 ? 'dump' : 'dumps'}${latest}</summary><ul>${items}</ul></details>` : html` <span class="faint">No dump yet</span>`}`;
    const apps = linkedApps(database, { reach }, parts).join(', ');
    return [
      html`<b>${name}</b> <span class="faint">${reference}</span>`,
      badge(await statusOf(database, parts).catch(() => 'unknown')),
      apps,
      dumped,
    ];
  };
  const rows = await Promise.all(databases.map(row));
  return rows.length > 0
    ? card('databases', 'Databases', grid('list', ['Database', 'State', 'Linked to', 'Dumps'], rows))
    : html`<div id="databases" data-live hidden></div>`;
}
