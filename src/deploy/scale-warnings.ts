import { listed } from '../lib/text.ts';
import { type Dyno, type Formation, quantityOf } from '../model/dynos.ts';
import type { Output } from '../model/output.ts';
import type { Candidate } from '../model/release.ts';

/** After a deploy, points out what its author probably expects to run, and does not. */
export function warnOfWhatIsIdle(
  { app, processes, tasks }: Candidate,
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
  if (types.includes('web') && quantityOf(formation, 'web') === 0 && (hadWeb || processes.has('web')))
    out.warn(
      isFixed
        ? 'The formation in app.json runs no web, so visitors get a 503. To serve them, add "web": {"quantity": 1} to it.'
        : `web is scaled to 0, so visitors get a 503 until you run: ${scale('web')}`,
    );
  for (const type of new Set(tasks.checks.map((check) => check.type)))
    if (!types.includes(type))
      out.warn(`app.json has healthchecks for ${type}, and the Procfile has no such type.`);
}
