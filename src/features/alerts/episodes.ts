import { randomUUID } from 'node:crypto';
import { MINUTE, SECOND } from '../../lib/amounts.ts';
import type { Problem } from '../doctor/index.ts';

// A problem that may pass is told of only if it is still there after this long.
const GRACE_MS = 15 * SECOND;
// An end is told of only if it lasts. For a problem that has come back before, it has to last longer.
const QUIET_MS = { first: 10 * SECOND, again: 5 * MINUTE };
const CAME_BACK_MS = 15 * MINUTE;
// A daemon that has just started does not know yet which of the stored problems still stand.
const WARM_UP_MS = 2 * MINUTE;

/** One problem from its first sighting to its end. It is stored as JSON. */
export interface Episode {
  id: string;
  /** As it was last seen. */
  problem: Problem;
  since: number;
  /** The ids of the receivers that have had its first message. */
  told: string[];
  /** Whether they were told of a failure, and not only of a warning. */
  hasFailed: boolean;
  /** Since when it has had the status that it has. */
  statusSince: number;
  hasComeBack: boolean;
  goneAt?: number | undefined;
}

/** Turns a list of problems that changes from look to look into one start and one end for each. It does no I/O. */
export class Episodes {
  /** By the problem's id. */
  private readonly open: Map<string, Episode>;
  private readonly endedAt = new Map<string, number>();
  /** The ids of the stored problems that this daemon has not seen yet. */
  private readonly unseen: Set<string>;

  constructor(
    stored: readonly Episode[],
    private readonly began: number,
  ) {
    this.unseen = new Set(stored.map(({ problem }) => problem.id));
    this.open = new Map(stored.map((episode) => [episode.problem.id, { ...episode, goneAt: undefined }]));
  }

  /** Those that anyone has been told of. */
  told(): Episode[] {
    return [...this.open.values()].filter(({ told }) => told.length > 0);
  }

  /** `due` are to be told to each receiver that has not been yet. */
  update(problems: readonly Problem[], now: number): { due: Episode[]; ended: Episode[] } {
    for (const [id, at] of this.endedAt) if (now - at > CAME_BACK_MS) this.endedAt.delete(id);
    const due = problems
      .map((problem) => this.see(problem, now))
      .filter(({ problem, statusSince }) => !problem.mayPass || problem.seenAt - statusSince >= GRACE_MS);
    // A warning that has turned into a failure is news again.
    for (const episode of due.filter(({ problem, hasFailed }) => problem.status === 'fail' && !hasFailed))
      Object.assign(episode, { hasFailed: true, told: [] });
    const present = new Set(problems.map(({ id }) => id));
    const ended: Episode[] = [];
    for (const [id, episode] of this.open) {
      if (present.has(id) || (this.unseen.has(id) && now - this.began < WARM_UP_MS)) continue;
      episode.goneAt ??= now;
      const hasLasted = now - episode.goneAt >= QUIET_MS[episode.hasComeBack ? 'again' : 'first'];
      if (episode.told.length > 0 && !hasLasted) continue;
      this.open.delete(id);
      if (episode.told.length === 0) continue;
      this.endedAt.set(id, now);
      ended.push(episode);
    }
    return { due, ended };
  }

  private see(problem: Problem, now: number): Episode {
    const { id, since, status } = problem;
    const episode = this.open.get(id) ?? {
      id: randomUUID(),
      problem,
      since,
      statusSince: since,
      told: [],
      hasFailed: false,
      hasComeBack: this.endedAt.has(id),
      goneAt: undefined,
    };
    if (status !== episode.problem.status) episode.statusSince = now;
    this.unseen.delete(id);
    this.open.set(id, Object.assign(episode, { problem, goneAt: undefined }));
    return episode;
  }
}
