import { roughDuration } from '../../lib/amounts.ts';
import type { AppName } from '../../model/names.ts';
import { card, hiddenCard, when } from '../../web/cards.ts';
import type { Markup } from '../../web/html.ts';
import { html } from '../../web/html.ts';
import type { CronRun } from './run-table.ts';
import type { CronScheduler } from './scheduler.ts';

const RUNS_SHOWN = 3;

export function cronCard(app: AppName, cron: CronScheduler): Markup {
  const run = ({ startedAt, endedAt, exitCode, problem }: CronRun): Markup =>
    html`<br><small class="${exitCode === 0 ? 'faint' : 'bad'}">${exitCode === 0 ? 'Succeeded' : 'Failed'} ${when(endedAt)}, after ${roughDuration(endedAt - startedAt)}${exitCode !== 0 && `. ${problem ?? `Exit code ${exitCode}`}`}</small>`;
  const items = cron.jobsOf(app).map((job) => {
    const runs = cron.runsOf(job).slice(0, RUNS_SHOWN);
    return html`<li><code>${job.command}</code><br><small class="faint">On the schedule <code>${job.schedule}</code></small>${runs.length > 0 ? runs.map(run) : html`<br><small class="faint">It has not run yet</small>`}</li>`;
  });
  return items.length > 0 ? card('cron', 'Cron', html`<ul>${items}</ul>`) : hiddenCard('cron');
}
