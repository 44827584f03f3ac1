import type { CommitNote } from '../../git/commit-notes.ts';
import { commitNotes } from '../../git/commit-notes.ts';
import type { AppName } from '../../model/names.ts';
import { type App, commitOf, type Release, revisionOf } from '../../model/release.ts';
import { card, grid, when } from '../../web/cards.ts';
import { type Content, html, type Markup } from '../../web/html.ts';
import type { View } from './parts.ts';

const SHOWN = 8;

export async function releasesCard(app: App, view: View): Promise<Markup> {
  const all = view.parts.store.releases.all(app.name);
  const releases = all.slice(0, SHOWN);
  if (all.length === 0)
    return card(
      'releases',
      'Releases',
      html`<p class="faint">It has not been deployed. Run <code>git push deploy HEAD</code>.</p>`,
    );
  const notes = await notesOf(releases, view);
  const rows = releases.map((release) => rowOf(release, app, notes.get(revisionOf(release.source))));
  const more =
    all.length > SHOWN &&
    html`<p class="faint"><code>releases ${app.name}</code> lists all ${all.length}.</p>`;
  return card(
    'releases',
    'Releases',
    html`${grid('releases', ['Release', 'Change', 'Action'], rows)}${more}`,
  );
}

/** A promoted release's commit is in the repository of the app that it came from. */
async function notesOf(releases: readonly Release[], { parts, by }: View): Promise<Map<string, CommitNote>> {
  const ownerOf = ({ app, source }: Release): AppName => source.promotedFromApp ?? app;
  const owners = [...new Set(releases.map(ownerOf))].filter((owner) => by.may('use', owner));
  const commits = releases.flatMap(({ source }) => commitOf(source)?.commit ?? []);
  const found = await Promise.all(owners.map((owner) => commitNotes(parts.apps.repository(owner), commits)));
  return new Map(found.flat());
}

function rowOf(
  { number, cause, reason, author, createdAt, source }: Release,
  app: App,
  note: CommitNote | undefined,
): Content[] {
  const origin =
    source.kind === 'artifact'
      ? [source.origin, source.version ?? []].flat().join(' ')
      : source.kind === 'docker-image'
        ? source.reference
        : source.branch;
  const isDeploy = cause.kind === 'deploy';
  const summary = note?.subject ?? origin;
  const facts = html`<code>${revisionOf(source).replace('sha256:', '').slice(0, 7)}</code> ${isDeploy && note && `${note.author} · `}released by ${author} ${when(createdAt)}`;
  const question = `Run the image and the config of v${number} again?`;
  const rollback = html`<form method="post" action="/apps/${app.name}/rollback" data-confirm="${question}"><button class="quiet" name="release" value="${number}" data-busy="Rolling back…" aria-label="Roll back to v${number}">Roll back</button></form>`;
  return [
    html`<b>v${number}</b>`,
    html`<bdi>${isDeploy ? summary : reason.charAt(0).toUpperCase() + reason.slice(1)}</bdi><br><small class="faint">${facts}</small>`,
    number === app.release ? html`<span class="badge good">current</span>` : rollback,
  ];
}
