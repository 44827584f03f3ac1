import { PS } from '../../containers/settings.ts';
import { BerthError } from '../../lib/errors.ts';
import { listed } from '../../lib/text.ts';
import { type Dyno, type Formation, quantityOf } from '../../model/dynos.ts';
import type { AppName } from '../../model/names.ts';
import type { Output } from '../../model/output.ts';
import type { Candidate } from '../../model/release.ts';
import type { Store } from '../../store/store.ts';

/** How many dynos of each type a release starts with. app.json's formation wins over what was `asked` for or is stored. */
export function formationFor(
  { app, tasks }: Candidate,
  types: readonly string[],
  asked: Formation | undefined,
  store: Pick<Store, 'dynos' | 'releases'>,
): Formation {
  const fixed = new Map(tasks.formation);
  const unknown = [...fixed].find(([type, quantity]) => quantity > 0 && !types.includes(type));
  if (unknown)
    throw new BerthError(`The formation in app.json has ${unknown[0]}, and the Procfile does not.`, {
      advice: 'Add it to the one or take it out of the other, commit, and push again.',
    });
  if (fixed.size > 0) return fixed;
  if (asked) return asked;
  const stored = store.dynos.formation(app);
  // A new app whose only process is a worker is there to run it.
  const [only = 'web'] = types;
  const startsAlone =
    types.length === 1 && only !== 'web' && !stored.has(only) && !store.releases.current(app);
  return startsAlone ? new Map([...stored, [only, 1]]) : stored;
}

/** The types to start: all of them, or only web if the app's workers are switched off. */
export function typesSwitchedOn(
  app: AppName,
  types: readonly string[],
  formation: Formation,
  store: Pick<Store, 'settings'>,
  out: Output,
): readonly string[] {
  const workers = types.filter((type) => type !== 'web' && quantityOf(formation, type) > 0);
  if (workers.length === 0 || store.settings.computed(app, PS.workersAndCron) === 'on') return types;
  out.warn(
    `${listed(workers, 'and')} is not started until you run: ${out.program} ps:set ${app} workers-and-cron on`,
  );
  return types.filter((type) => type === 'web');
}

/** After a deploy, points out what its author probably expects to run, and does not. */
export function warnOfWhatIsIdle(
  { app, services, tasks }: Candidate,
  { types, formation, before }: { types: readonly string[]; formation: Formation; before: readonly Dyno[] },
  out: Output,
): void {
  const isFixed = tasks.formation.length > 0;
  const ran = new Set(before.map(({ type }) => type));
  const hadWeb = ran.has('web');
  for (const type of [...ran].filter((each) => each !== 'web')) {
    if (!types.includes(type)) out.warn(`${type} is stopped, as the Procfile no longer has it.`);
    else if (isFixed && !formation.has(type))
      out.warn(`${type} is stopped, as the formation in app.json leaves it out.`);
  }
  const scale = (type: string): string => `${out.program} ps:scale ${app} ${type}=1`;
  const idle = types.filter((type) => !formation.has(type) && type !== 'web');
  if (idle[0] && !isFixed) out.warn(`${listed(idle, 'and')} is not started until you run: ${scale(idle[0])}`);
  if (types.includes('web') && quantityOf(formation, 'web') === 0 && (hadWeb || services.get('web')?.command))
    out.warn(
      isFixed
        ? 'The formation in app.json runs no web, so visitors get a 503. To serve them, add "web": {"quantity": 1} to it.'
        : `web is scaled to 0, so visitors get a 503 until you run: ${scale('web')}`,
    );
  if (!types.includes('web') && services.get('web')?.checks.length) out.warn(checksOfNothing('web'));
}

export function checksOfNothing(type: string): string {
  return `app.json has healthchecks for ${type}, and the Procfile has no such type.`;
}
