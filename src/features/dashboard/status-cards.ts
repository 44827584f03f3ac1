import { roughBytes } from '../../lib/amounts.ts';
import type { AppName } from '../../model/names.ts';
import { badge, card, hiddenCard, when } from '../../web/cards.ts';
import { html, type Markup } from '../../web/html.ts';
import { type Problem, type Room, roomOf } from '../doctor/index.ts';
import type { View } from './parts.ts';

/** On an app's page it is there only while something is wrong. */
export function problemsCard({ parts, program, by }: View, app?: AppName): Markup {
  const problems = app ? parts.doctor.problemsOf([app]) : parts.doctor.problemsFor(by);
  const item = (problem: Problem): Markup => {
    const { status, message, advice, command, apps, since } = problem;
    const links = app ? [] : apps.map((name) => html`<a href="/apps/${name}">${name}</a> · `);
    return html`<li>${badge(status === 'fail' ? 'failed' : 'warning')} ${message}<br><small class="faint">${links}Noticed ${when(since)}. ${command ? html`${advice} <code>${program} ${command}</code>` : (advice ?? '')}</small></li>`;
  };
  if (problems.length > 0)
    return card(
      'problems',
      `${problems.length} ${problems.length === 1 ? 'problem' : 'problems'}`,
      html`<ul>${problems.map(item)}</ul>`,
    );
  return app
    ? hiddenCard('problems')
    : card('problems', html`<span class="good">Nothing is wrong</span>`, undefined);
}

export async function roomCards({ parts }: View): Promise<Markup> {
  const { disk, memory } = await roomOf(parts);
  const gauge = (title: string, { freeBytes, totalBytes }: Room): Markup =>
    html`<figure class="card"><figcaption><span class="faint">${title}</span><br><b>${roughBytes(freeBytes)}</b> <small class="faint">free of ${roughBytes(totalBytes)}</small></figcaption><meter aria-label="${title} in use" value="${(1 - freeBytes / totalBytes).toFixed(2)}" low="0.8" high="0.9" optimum="0"></meter></figure>`;
  return html`<div class="room" id="room" data-live>${gauge('Disk', disk)}${gauge('Memory', memory)}</div>`;
}
