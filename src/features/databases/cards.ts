import type { Uses } from '../../commands/command.ts';
import { roughBytes } from '../../lib/amounts.ts';
import type { Database } from '../../model/databases.ts';
import type { Cards, Viewer } from '../../web/cards.ts';
import { badge, card, grid, hiddenCard, when } from '../../web/cards.ts';
import type { Content, Markup } from '../../web/html.ts';
import { html } from '../../web/html.ts';
import { databasesOf, linkedApps, statusOf } from './call.ts';
import { DatabaseTable } from './database-table.ts';
import type { Dumps } from './dumps.ts';
import type { Servers } from './servers.ts';

type Needs = Uses & { databaseServers: Servers; dumps: Dumps };

export function databaseCards(parts: Needs): Cards {
  return {
    onOverview: (viewer) => databasesCard(databasesOf(undefined, viewer, parts), viewer, parts),
    onApp: ({ name }, viewer) =>
      databasesCard(parts.store.table(DatabaseTable).reachedBy(name), viewer, parts),
  };
}

async function databasesCard(databases: readonly Database[], { by }: Viewer, parts: Needs): Promise<Markup> {
  const row = async (database: Database): Promise<Content[]> => {
    const { name, reference, dumpProblem } = database;
    const kept = await parts.dumps.all(database).catch(() => []);
    const items = kept.map(
      (dump) =>
        html`<li><code>${dump.name}</code> ${dump.bytes < 1e6 ? `${Math.ceil(dump.bytes / 1000)} kB` : roughBytes(dump.bytes)}</li>`,
    );
    const latest = !dumpProblem && database.dumpedAt !== null && html`, the last ${when(database.dumpedAt)}`;
    const dumped = html`${dumpProblem !== null && html`<span class="bad">${dumpProblem}</span>`}${items.length > 0 ? html`<details class="faint"><summary>${items.length} ${items.length === 1 ? 'dump' : 'dumps'}${latest}</summary><ul>${items}</ul></details>` : html` <span class="faint">No dump yet</span>`}`;
    const apps = linkedApps(database, { by }, parts).join(', ');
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
    : hiddenCard('databases');
}
