import type { Uses } from '../../commands/command.ts';
import { type Check, checkEach, orOk, type Verdict } from '../../commands/verdict.ts';
import { damageIn } from '../../git/damage.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { listed } from '../../lib/text.ts';
import { changedKeys } from '../../model/config.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import { DAEMON } from '../../model/output.ts';
import { type App, rolledBackTo } from '../../model/release.ts';
import { LABEL } from '../../runtime/docker/labels.ts';

const QUICK_LOOK_MS = 10_000;

type Needs = Uses<'health' | 'runtime'>;

/** What the doctor asks of each app. */
export class AppChecks {
  constructor(private readonly parts: Needs) {}

  all(): Record<string, Check> {
    const { apps } = this.parts.store;
    return {
      apps: async (signal) =>
        orOk(await checkEach(apps.all(), (app) => this.app(app, signal), signal), 'No app is down'),
      repositories: (signal, isThorough) => this.repositories(signal, isThorough),
      images: (signal) => checkEach(this.lastingApps(), (app) => this.baseImages(app), signal),
    };
  }

  private lastingApps(): AppName[] {
    const { apps, previews } = this.parts.store;
    return apps.names().filter((app) => !previews.find(app));
  }

  private async app(app: App, signal: AbortSignal): Promise<Verdict[]> {
    const { store, apps, health } = this.parts;
    const { name } = app;
    const why = { status: 'fail', advice: 'See why with', command: `logs ${name}` } as const;
    if (apps.exists(name) && apps.statusOf(name) === 'down') return [{ ...why, message: `${name} is down.` }];
    const problems = await health.problemsOf(app, signal);
    if (problems.length > 0) return [{ ...why, message: `In ${name}, ${listed(problems, 'and')}.` }];
    const release = store.releases.current(name);
    if (release?.author !== DAEMON || !rolledBackTo(release)) return [];
    const waiting = changedKeys(store.config.of(name), release.config);
    return [
      {
        status: 'warn',
        message: `${name} kept crashing, and was rolled back to v${rolledBackTo(release)}.${waiting.length > 0 ? ` Newer config waits for the next push or restart: ${waiting.join(', ')}.` : ''}`,
        advice: 'See what happened with',
        command: `events ${name}`,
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
      ? await runtime.images.find(release.imageId).catch(() => undefined)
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
