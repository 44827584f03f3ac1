import type { Uses } from '../../commands/command.ts';
import type { App } from '../../model/release.ts';
import type { Cards, Viewer } from '../../web/cards.ts';
import { badge } from '../../web/cards.ts';
import type { Markup } from '../../web/html.ts';
import { html } from '../../web/html.ts';
import type { Doctor } from '../doctor/index.ts';
import type { Domains } from '../domains/index.ts';
import type { Renewals } from '../tls/index.ts';
import type { Usage, UsageHistory } from '../usage/index.ts';

/** What the dashboard's own cards read. */
export type Needs = Uses<'builds' | 'disk' | 'processes'> & {
  doctor: Doctor;
  domains: Domains;
  history: UsageHistory;
  renewals: Renewals;
  usage: Usage;
};

/** What one visitor's pages are made from. */
export interface View extends Viewer {
  parts: Needs;
  /** Those that features have added. */
  cards: readonly Cards[];
}

export function stateOf(app: App, { apps, builds, doctor }: Needs): Markup {
  const { state } = apps.routeOf(app);
  // To the proxy, an app with only workers is stopped.
  const running = state === 'stopped' && !app.stopped && app.dynos.length > 0 ? 'running' : state;
  const failure = doctor
    .problemsOf([app.name])
    .find(({ check, status }) => check === 'apps' && status === 'fail');
  const own = state === 'down' || app.stopped ? running : (failure?.kind ?? running);
  return html`${badge(own)}${builds.isRunning(app.name) && html` ${badge('deploying')}`}`;
}
