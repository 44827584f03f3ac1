import { SERVER } from '../../model/principal.ts';
import type { App } from '../../model/release.ts';
import type { Page } from '../../proxy/pages.ts';
import { grid, visit, when } from '../../web/cards.ts';
import { type Content, html, type Markup } from '../../web/html.ts';
import { sparkline } from './charts.ts';
import { eventsCard } from './history-cards.ts';
import { layout } from './layout.ts';
import type { View } from './parts.ts';
import { stateOf } from './parts.ts';
import { problemsCard, roomCards } from './status-cards.ts';

export async function overviewPage(view: View): Promise<Page> {
  const { parts, by } = view;
  const { store } = parts;
  const apps = store.apps.all().filter(({ name, parent }) => by.may('use', name) && !parent);
  const down = apps.filter((app) => parts.apps.routeOf(app).state === 'down').length;
  const list = html`<div class="title"><h1>Apps</h1><span class="faint">${apps.length} in all${down > 0 && html`, <span class="bad">${down} down</span>`}</span></div>
<section class="card">${grid(
    'list apps',
    ['App', 'State', 'URL', 'Release', 'Requests'],
    apps.map((app) => rowOf(app, view)),
  )}</section>`;
  const [room, added] = await Promise.all([
    by.may('control', SERVER) && roomCards(view),
    Promise.all(view.cards.map(({ onOverview }) => onOverview?.(view))),
  ]);
  const body = html`${problemsCard(view)}${room}<div id="apps" data-live>${apps.length > 0 ? list : firstPush(view)}</div>${added}${eventsCard(view)}`;
  return layout('Apps', body, view);
}

function rowOf(app: App, { parts }: View): Content[] {
  const { domains, store, history } = parts;
  const release = store.releases.current(app.name);
  const previews = store.apps.childrenOf(app.name).length;
  return [
    html`<a class="name" href="/apps/${app.name}">${app.name}</a>${previews > 0 && html` <small class="faint">${previews} ${previews === 1 ? 'preview' : 'previews'}</small>`}`,
    stateOf(app, parts),
    release && visit(domains.urlsOf(app.name)[0]),
    release && html`<b>v${release.number}</b> <span class="faint">${when(release.createdAt)}</span>`,
    release && sparkline('requests', history.of(app.name, 'hour')),
  ];
}

function firstPush({ parts, program, by }: View): Markup {
  if (!by.may('control', SERVER))
    return html`<section class="card narrow"><h1>No apps yet</h1><p>Your key has none. Ask an administrator to give it one.</p></section>`;
  const [, port, login] = /^ssh (?:-p (\d+) )?(\S+)$/.exec(program) ?? [];
  return html`<section class="card narrow"><h1>Push your first app</h1>
<p>In its repository, on your own computer:</p>
<pre>git remote add deploy ${port ? `ssh://${login}:${port}/hello` : `${login}:hello`}\ngit push deploy HEAD</pre>
<p>It will be served at <b>hello.${parts.domains.main()}</b>, and appear here by itself.</p>
<p class="faint">It should listen on <code>0.0.0.0:$PORT</code>. It needs no Dockerfile if it is an uberjar, Node, Deno, Python, Go, Ruby, PHP, Rust or a static site.</p></section>`;
}
