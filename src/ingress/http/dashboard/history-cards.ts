import { roughDuration } from '../../../lib/amounts.ts';
import type { AppName } from '../../../model/names.ts';
import type { CronRun } from '../../../store/cron-runs.ts';
import { html, type Markup } from '../html.ts';
import type { View } from './layout.ts';
import { badge, card, when } from './pieces.ts';

const EVENTS_SHOWN = 10;
const RUNS_SHOWN = 3;

export function eventsCard({ parts, reach }: View, only?: AppName): Markup {
  const events = parts.store.events.latest(EVENTS_SHOWN, 0, only ? [only] : reach).reverse();
  const items = events.map(
    ({ at, author, action, app, detail, exitCode }) =>
      html`<li class="row between"><span><code>${action}</code> ${!only && app !== null && html`<b>${app}</b>`} <bdi>${detail}</bdi> ${Boolean(exitCode) && action !== 'crash' && badge('failed')}</span><small class="faint">${author}, ${when(at)}</small></li>`,
  );
  return card(
    'events',
    'Events',
    items.length > 0 ? html`<ul>${items}</ul>` : html`<p class="faint">Nothing has happened yet.</p>`,
  );
}

export function cronCard({ parts: { cron } }: View, app: AppName): Markup {
  const run = ({ startedAt, endedAt, exitCode, problem }: CronRun): Markup =>
    html`<br><small class="${exitCode === 0 ? 'faint' : 'bad'}">${exitCode === 0 ? 'Succeeded' : 'Failed'} ${when(endedAt)}, after ${roughDuration(endedAt - startedAt)}${exitCode !== 0 && `. ${problem ?? `Exit code ${exitCode}`}`}</small>`;
  const items = cron.jobsOf(app).map((job) => {
    const runs = cron.runsOf(job).slice(0, RUNS_SHOWN);
    return html`<li><code>${job.command}</code><br><small class="faint">On the schedule <code>${job.schedule}</code></small>${runs.length > 0 ? runs.map(run) : html`<br><small class="faint">It has not run yet</small>`}</li>`;
  });
  return items.length > 0
    ? card('cron', 'Cron', html`<ul>${items}</ul>`)
    : html`<div id="cron" data-live hidden></div>`;
}
