import { SERIES } from '../../../features/dashboard/index.ts';
import type { CertificateStatus } from '../../../features/tls/index.ts';
import { LIMITS } from '../../../model/limits.ts';
import { branchOf } from '../../../model/previews.ts';
import type { App } from '../../../model/release.ts';
import type { Page } from '../../../proxy/pages.ts';
import { html, type Markup, type Piece } from '../html.ts';
import { chart } from './charts.ts';
import { layout, type Notice, type View } from './layout.ts';
import { badge, card, databasesCard, grid, stateOf, visit, when } from './pieces.ts';
import { releasesCard } from './releases-card.ts';

// Docker may be away, and the page is most wanted then.
const WAIT_FOR_USAGE_MS = 300;

export async function appPage(
  view: View,
  app: App,
  { notice, shownKey }: { notice: Notice | undefined; shownKey: string | null },
): Promise<Page> {
  const { store, usage } = view.parts;
  const [releases, databases] = await Promise.all([
    releasesCard(app, view),
    databasesCard(store.databases.reachedBy(app.name), view),
    Promise.race([
      usage.refresh(app).catch(() => {}),
      new Promise((resolve) => setTimeout(resolve, WAIT_FOR_USAGE_MS)),
    ]),
  ]);
  const body = html`${heading(app, view)}
${notice && html`<section class="card notice ${notice.isFailure ? 'failure' : 'success'}" role="${notice.isFailure ? 'alert' : 'status'}"><h2><code>${notice.command}</code> ${notice.isFailure ? 'failed' : 'is done'}</h2><pre>${notice.text}</pre></section>`}
<div class="charts" id="charts" data-live>${SERIES.map((series) => chart(series, usage.historyOf(app, series)))}</div>
<div class="columns"><div>${releases}${logsCard(app)}${buildCard(app, view)}</div>
<div class="side">${processesCard(app, view)}${domainsCard(app, view)}${previewsCard(app, view)}${databases}${configCard(app, view, shownKey)}</div></div>`;
  return layout(app.name, body, view);
}

function heading(app: App, { parts }: View): Markup {
  const { name, release, lockedBy } = app;
  const parent = parts.store.previews.find(name)?.parent;
  const maintenance = parts.store.properties.get(name, 'maintenance:enabled');
  return html`<div id="heading" data-live><nav class="faint" aria-label="Breadcrumb"><a href="/">Apps</a> / ${parent && html`<a href="/apps/${parent}">${parent}</a> /`}</nav>
<div class="title"><h1>${name}</h1><span>${stateOf(app, parts)} ${maintenance && badge('in maintenance')} ${lockedBy && badge(`locked by ${lockedBy}`)}</span><span class="url">${release && visit(parts.domains.urlsOf(name)[0])}</span>
${release && html`<form method="post" action="/apps/${name}/restart"><button data-busy="Restarting…">Restart</button></form>`}</div></div>`;
}

function live(label: string, url: string, isEndless: boolean): Markup {
  return html`<pre class="terminal" tabindex="0" role="region" aria-label="${label}" data-stream="${url}" ${isEndless && 'data-endless'}></pre><noscript><a href="${url}">Open it as text</a></noscript>`;
}

function logsCard({ name, release }: App): Markup {
  return card(
    'logs',
    'Logs',
    release ? live('Logs', `/apps/${name}/logs`, true) : html`<p class="faint">Nothing has run yet.</p>`,
  );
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
    html`<label class="row between">${type}<input type="number" name="${type}" value="${count}" min="0" max="${LIMITS.dynos}" required ${isFixed && 'disabled'}></label>`;
  const end = isFixed
    ? html`<p class="faint">app.json sets these.</p>`
    : html`<div class="row end"><button data-busy="Scaling…">Scale</button></div>`;
  return card(
    'processes',
    'Processes',
    html`<form method="post" action="/apps/${name}/scale">${[...parts.processes.formation(name)].map(field)}${end}</form>`,
  );
}

function domainsCard({ name }: App, { parts }: View): Markup {
  const certificateOf = ({ serving, dueAt, problem }: CertificateStatus): Markup => {
    const end = serving?.certificate.notAfter ?? 0;
    const state = !serving
      ? 'No certificate'
      : html`Certificate ${end < Date.now() ? 'expired' : 'expires'} ${when(end)}`;
    const isTrouble = (dueAt !== undefined && problem !== undefined) || (serving && end < Date.now());
    return html`<small class="${isTrouble ? 'bad' : 'faint'}">${state}${dueAt !== undefined && (problem ? `. ${problem}` : serving && ', and renews by itself')}</small>`;
  };
  const items = parts.renewals
    .statuses(name)
    .map((each) => html`<li>${each.hostname}<br>${certificateOf(each)}</li>`);
  return card(
    'domains',
    'Domains',
    items.length > 0 ? html`<ul>${items}</ul>` : html`<p class="faint">It has none.</p>`,
  );
}

function previewsCard({ name }: App, { parts }: View): Piece {
  const { apps, previews, store } = parts;
  if (store.previews.find(name)) return undefined;
  const items = store.previews
    .of(name)
    .map(
      (preview) =>
        html`<li><div class="row between"><a href="/apps/${preview.app}">${branchOf(preview.ref)}</a><span>${stateOf(apps.require(preview.app), parts)}</span></div><small class="faint">${preview.app}, expires ${when(previews.expiryOf(preview))}</small></li>`,
    );
  const hint = store.properties.get(name, 'previews:enabled')
    ? html`Push a branch to see it here.`
    : html`Run <code>previews:enable ${name}</code> to serve each branch that you push.`;
  return card(
    'previews',
    'Previews',
    items.length > 0 ? html`<ul>${items}</ul>` : html`<p class="faint">${hint}</p>`,
  );
}

/** A value is not in the page until it is asked for. */
function configCard({ name }: App, { parts }: View, shownKey: string | null): Markup {
  const rows = [...parts.store.config.of(name)].map(([key, value]): Piece[] =>
    key === shownKey
      ? [
          html`<code>${key}</code><pre>${value}</pre>`,
          html`<a href="/apps/${name}#config" aria-label="Hide ${key}">Hide</a>`,
        ]
      : [
          html`<code>${key}</code>`,
          html`<a href="/apps/${name}?show=${encodeURIComponent(key)}#config" aria-label="Show ${key}">Show</a>`,
        ],
  );
  return card(
    'config',
    'Config',
    rows.length > 0 ? grid('pairs', ['Variable', 'Value'], rows) : html`<p class="faint">Nothing is set.</p>`,
  );
}
