import type { Uses } from '../../commands/command.ts';
import { type Check, checkEach, type Depth, orOk, type Verdict, watched } from '../../commands/verdict.ts';
import { damageIn } from '../../git/damage.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { listed } from '../../lib/text.ts';
import { changedKeys } from '../../model/config.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { DAEMON } from '../../model/output.ts';
import type { App, Release } from '../../model/release.ts';
import { mainImageOf } from '../../model/services.ts';
import { LABEL } from '../../runtime/docker/labels.ts';
import type { DynoTrouble } from '../../supervisor/health.ts';
import type { LiveRoutes } from '../domains/index.ts';

const QUICK_LOOK_MS = 10_000;
const TROUBLES_SHOWN = 3;

type Needs = Uses<'health' | 'runtime'> & { routes: LiveRoutes };

/** What the doctor asks of each app. */
export class AppChecks {
  constructor(private readonly parts: Needs) {}

  all(): Record<string, Check> {
    return {
      apps: watched(5000, (signal, depth) => this.apps(signal, depth)),
      repositories: (signal, depth) => this.repositories(signal, depth === 'thorough'),
      images: (signal) => checkEach(this.lastingApps(), (app) => this.baseImages(app), signal),
    };
  }

  private lastingApps(): AppName[] {
    const { apps } = this.parts.store;
    return apps.names().filter((app) => !apps.parentOf(app));
  }

  /** One verdict for the site and one for the rest, so that an outage is told once, and a worker's trouble does not hide it. */
  private judge(app: App, troubles: readonly DynoTrouble[]): Verdict[] {
    const partOf = ({ dyno }: DynoTrouble): string => (dyno.startsWith('web.') ? 'web' : 'workers');
    return ['web', 'workers'].flatMap((part) =>
      this.judgePart(
        app,
        part,
        troubles.filter((each) => partOf(each) === part),
      ),
    );
  }

  private judgePart(app: App, part: string, troubles: readonly DynoTrouble[]): Verdict[] {
    const { name } = app;
    const worst = troubles.find(({ isMild }) => !isMild) ?? troubles[0];
    if (!worst) return [];
    const texts = troubles.map(({ text }) => text);
    const told =
      texts.length > TROUBLES_SHOWN + 1
        ? [
            ...texts.slice(0, TROUBLES_SHOWN),
            `${texts.length - TROUBLES_SHOWN} more containers are in trouble`,
          ]
        : texts;
    const isDown = part === 'web' && this.parts.apps.routeOf(app).state === 'down';
    const type = worst.dyno.replace(/\.\d+$/, '');
    return [
      {
        status: worst.isMild ? 'warn' : 'fail',
        message: `${isDown ? `${name} is down. Its` : `In ${name},`} ${listed(told, 'and')}.`,
        ...(worst.kind === 'out-of-memory'
          ? {
              advice: 'If it needs more, raise its limit and restart it. The limit is set with',
              command: `resource:limit --process-type ${type} --memory <size> ${name}`,
            }
          : { advice: 'See why with', command: `logs ${name}` }),
        problem: {
          kind: worst.kind,
          subject: `${name} ${part}`,
          apps: [name],
          logs: { only: worst.dyno },
          mayPass: !worst.isMild,
        },
      },
    ];
  }

  private async apps(signal: AbortSignal, depth: Depth): Promise<Verdict[]> {
    const { store, health } = this.parts;
    const all = store.apps.all();
    const verdicts =
      depth === 'glance'
        ? all.flatMap((app) => this.judge(app, health.known(app)))
        : await checkEach(all, async (app) => this.judge(app, await health.ask(app, signal)), signal);
    return orOk(
      [...verdicts, ...store.releases.currentBy(DAEMON).flatMap((release) => this.rollback(release))],
      'No app is down',
    );
  }

  private rollback(release: Release): Verdict[] {
    const { app, config } = release;
    if (release.cause.kind !== 'rollback' || !release.cause.isAutomatic) return [];
    const waiting = changedKeys(this.parts.store.config.of(app), config);
    return [
      {
        status: 'warn',
        message: `${app} kept crashing, and was rolled back to v${release.cause.to}.${waiting.length > 0 ? ` Newer config waits for the next push or restart: ${waiting.join(', ')}.` : ''}`,
        advice: 'See what happened with',
        command: `events ${app}`,
        problem: { kind: 'rollback', subject: `${app} rollback`, apps: [app], logs: {} },
      },
    ];
  }

  private async repositories(parent: AbortSignal, isThorough: boolean): Promise<Verdict[]> {
    const { apps } = this.parts;
    const waiting = this.lastingApps().filter((app) => apps.repository(app).exists());
    const verdicts: Verdict[] = [];
    const late = new Error('out of time');
    const lookAtAll = async (signal: AbortSignal): Promise<void> => {
      for (const app of [...waiting]) {
        const damage = await damageIn(apps.repository(app), { readsFiles: isThorough }, signal);
        waiting.shift();
        if (damage && apps.exists(app))
          verdicts.push({
            status: 'fail',
            message: `The repository of ${app} is damaged: ${damage}.`,
            advice: 'Mend it with',
            command: `git:repair ${app}`,
          });
      }
    };
    await (isThorough
      ? lookAtAll(parent)
      : withDeadline({ ms: QUICK_LOOK_MS, late: () => late, signal: parent }, lookAtAll)
    ).catch((error) => {
      if (error !== late) throw error;
      verdicts.push({
        status: 'warn',
        message: `There was no time to check ${waiting.length} of the repositories.`,
        advice: 'Check them all with',
        command: 'doctor repositories',
      });
    });
    return orOk(verdicts, `No repository lacks a file${isThorough ? ', or has a damaged one' : ''}`);
  }

  private async baseImages(app: AppName): Promise<Verdict[]> {
    const { store, runtime } = this.parts;
    const release = store.releases.current(app);
    const image = release?.source.builder
      ? await runtime.images.find(mainImageOf(release)).catch(() => undefined)
      : undefined;
    const checkedAt: Record<string, number> = JSON.parse(image?.labels.get(LABEL.bases) ?? '{}');
    const stale = Object.entries(checkedAt)
      .filter(([name, at]) => !name.includes('@') && Date.now() - at > LIMITS.baseImageMs)
      .map(([name, at]) => `${name} of ${new Date(at).toISOString().slice(0, 10)}`);
    if (stale.length === 0) return [];
    return [
      {
        status: 'warn',
        message: `${app} is built on ${listed(stale, 'and')}.`,
        advice: 'Get the security updates since then with',
        command: `ps:rebuild --pull ${app}`,
      },
    ];
  }
}
