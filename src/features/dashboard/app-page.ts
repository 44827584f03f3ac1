import { LIMITS } from '../../model/limits.ts';
import type { App } from '../../model/release.ts';
import type { Page } from '../../proxy/pages.ts';
import { badge, card, visit } from '../../web/cards.ts';
import { html, type Markup } from '../../web/html.ts';
import { MAINTENANCE } from '../proxy/index.ts';
import { RANGES, type RangeName } from '../usage/index.ts';
import { charts } from './charts.ts';
import { eventsCard } from './history-cards.ts';
import { layout, type Notice } from './layout.ts';
import type { View } from './parts.ts';
import { stateOf } from './parts.ts';
import { releasesCard } from './releases-card.ts';
import { configCard, domainsCard } from './setting-cards.ts';
import { problemsCard } from './status-cards.ts';

// Docker may be away, and the page is most wanted then.
const WAIT_FOR_USAGE_MS = 300;
const SEARCH_SPANS = { '1h': 'Last hour', '24h': 'Last day', '7d': 'Last week', '3650d': 'All kept' };

export async function appPage(
  view: View,
  app: App,
  { notice, query }: { notice: Notice | undefined; query: URLSearchParams },
): Promise<Page> {
  const { usage } = view.parts;
  const [releases, added] = await Promise.all([
    releasesCard(app, view),
    Promise.all(view.cards.map(({ onApp }) => onApp?.(app, view))),
    Promise.race([
      usage.refresh(app).catch(() => {}),
      new Promise((resolve) => setTimeout(resolve, WAIT_FOR_USAGE_MS)),
    ]),
  ]);
  const body = html`${heading(app, view)}
${notice && html`<section class="card notice ${notice.isFailure ? 'failure' : 'success'}" role="${notice.isFailure ? 'alert' : 'status'}"><h2><code>${notice.command}</code> ${notice.isFailure ? 'failed' : 'is done'}</h2><pre>${notice.text}</pre></section>`}
${problemsCard(view, app.name)}${chartsCard(app, view, query)}
<div class="columns"><div>${releases}${logsCard(app, query)}${buildCard(app, view)}${eventsCard(view, app.name)}</div>
<div class="side">${processesCard(app, view)}${domainsCard(app, view)}${added}${configCard(app, view, query.get('show'))}</div></div>`;
  return layout(app.name, body, view);
}

function heading(app: App, { parts }: View): Markup {
  const { name, release, lockedBy, parent, stopped } = app;
  const button = (action: string, label: string, busy: string, question?: string): Markup =>
    html`<form method="post" action="/apps/${name}/${action}" ${question && html`data-confirm="${question}"`}><button ${action !== (stopped ? 'start' : 'restart') && html`class="quiet"`} data-busy="${busy}…">${label}</button></form>`;
  const running = stopped
    ? [button('start', 'Start', 'Starting')]
    : [
        button(
          'stop',
          'Stop',
          'Stopping',
          `Stop ${name}? Its visitors get an error page until it is started.`,
        ),
        button('restart', 'Restart', 'Restarting'),
      ];
  const maintenance = parts.store.settings.get(name, MAINTENANCE.enabled);
  return html`<div id="heading" data-live><nav class="faint" aria-label="Breadcrumb"><a href="/">Apps</a> / ${parent && html`<a href="/apps/${parent}">${parent}</a> /`}</nav>
<div class="title"><h1>${name}</h1><span>${stateOf(app, parts)} ${maintenance && badge('in maintenance')} ${lockedBy && badge(`locked by ${lockedBy}`)}</span><span class="url">${release && visit(parts.domains.urlsOf(name)[0])}</span>
${release && html`<div class="row actions">${button('rebuild', 'Rebuild', 'Building')}${running}</div>`}</div></div>`;
}

function live(label: string, url: string, isEndless: boolean): Markup {
  return html`<pre class="terminal" tabindex="0" role="region" aria-label="${label}" data-stream="${url}" ${isEndless && 'data-endless'}></pre><noscript><a href="${url}">Open it as text</a></noscript>`;
}

function logsCard({ name, release }: App, query: URLSearchParams): Markup {
  if (!release) return card('logs', 'Logs', html`<p class="faint">Nothing has run yet.</p>`);
  const text = query.get('grep') ?? '';
  const since = query.get('since') ?? '24h';
  const options = Object.entries(SEARCH_SPANS).map(
    ([value, label]) => html`<option value="${value}" ${value === since && 'selected'}>${label}</option>`,
  );
  const form = html`<form class="row search" role="search" action="/apps/${name}#logs"><input type="search" name="grep" value="${text}" aria-label="Text to find in the logs" placeholder="Find text"><select name="since" aria-label="How far back">${options}</select><button class="quiet">Search</button>${query.has('grep') && html`<a href="/apps/${name}#logs">Live</a>`}</form>`;
  const box = query.has('grep')
    ? live('Lines found', `/apps/${name}/search?${new URLSearchParams({ grep: text, since })}`, false)
    : live('Logs', `/apps/${name}/logs`, true);
  return card('logs', 'Logs', html`${form}${box}`);
}

function chartsCard({ name }: App, { parts }: View, query: URLSearchParams): Markup {
  const names = Object.keys(RANGES) as RangeName[];
  const range = names.find((each) => each === query.get('range')) ?? 'hour';
  const links = names.map(
    (each) =>
      html`<a href="/apps/${name}?range=${each}" ${each === range && html`aria-current="true"`}>${RANGES[each].title}</a>`,
  );
  return html`<div id="charts" data-live><nav class="row ranges" aria-label="Period of the charts"><span class="faint">The last</span>${links}</nav><div class="charts">${charts(parts.history.of(name, range), parts.store.releases.all(name))}</div></div>`;
}

function buildCard({ name }: App, { parts }: View): Markup {
  const [build] = parts.builds.all(name);
  if (!build) return card('build', 'Build', html`<p class="faint">Nothing has been built yet.</p>`);
  const title = html`Build ${build.number} ${badge(build.status === 'running' ? 'deploying' : build.status)} <small class="faint">${build.source}, by ${build.author}</small>`;
  return card('build', title, live('Build output', `/apps/${name}/build?number=${build.number}`, false));
}

function processesCard({ name }: App, { parts }: View): Markup {
  const isFixed = Boolean(parts.store.releases.current(name)?.tasks.formation.length);
  const field = ([type, count]: [string, number]): Markup =>
    html`<label class="row between">${type}<input type="number" name="${type}" value="${count}" min="0" max="${LIMITS.spreadDynos}" required ${isFixed && 'disabled'}></label>`;
  const end = isFixed
    ? html`<p class="faint">app.json sets these.</p>`
    : html`<div class="row end"><button data-busy="Scaling…">Scale</button></div>`;
  return card(
    'processes',
    'Processes',
    html`<form method="post" action="/apps/${name}/scale">${[...parts.processes.formation(name)].map(field)}${end}</form>`,
  );
}
