import { type Check, ok, orOk, type Verdict } from '../../commands/verdict.ts';
import type { Apps } from '../../deploy/apps.ts';
import { damageIn } from '../../git/damage.ts';
import { withDeadline } from '../../lib/cancellation.ts';
import { Slots } from '../../lib/slots.ts';
import { listed } from '../../lib/text.ts';
import { changedKeys } from '../../model/config.ts';
import type { Database } from '../../model/databases.ts';
import { LIMITS } from '../../model/limits.ts';
import { type AppName, OWN_SITE } from '../../model/names.ts';
import { DAEMON } from '../../model/output.ts';
import { type App, rolledBackTo } from '../../model/release.ts';
import { LABEL } from '../../runtime/docker/labels.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { Health } from '../../supervisor/health.ts';
import type { Servers } from '../databases/servers.ts';
import type { CertificateStatus, Renewals } from '../tls/renewals.ts';

const DAY_MS = 86_400_000;
const EXPIRY_NOTICE_MS = 14 * DAY_MS;
const QUICK_LOOK_MS = 10_000;
const ASKED_AT_ONCE = 16;

export interface AppChecksParts {
  store: Pick<Store, 'apps' | 'config' | 'databases' | 'previews' | 'properties' | 'releases'>;
  runtime: Pick<Runtime, 'images'>;
  apps: Apps;
  health: Health;
  databaseServers: Servers;
  renewals: Renewals;
}

/** What the doctor asks of each app and database. */
export class AppChecks {
  constructor(private readonly parts: AppChecksParts) {}

  all(): Record<string, Check> {
    const { apps, databases } = this.parts.store;
    const slots = new Slots(() => ASKED_AT_ONCE);
    const each = async <T>(
      items: T[],
      look: (item: T) => Promise<Verdict[]>,
      signal: AbortSignal,
    ): Promise<Verdict[]> =>
      (await Promise.all(items.map((item) => slots.take(() => look(item), signal)))).flat();
    return {
      certificates: () => this.certificates(),
      apps: async (signal) =>
        orOk(await each(apps.all(), (app) => this.app(app, signal), signal), 'No app is down'),
      repositories: (signal, isThorough) => this.repositories(signal, isThorough),
      images: (signal) => each(this.lastingApps(), (app) => this.baseImages(app), signal),
      databases: async (signal) => {
        const all = databases.all();
        const problems = await each(all, (database) => this.database(database, signal), signal);
        return all.length > 0 ? orOk(problems, 'No database is down, and no dump has failed') : [];
      },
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

  private async database(database: Database, signal: AbortSignal): Promise<Verdict[]> {
    const { databaseServers: servers } = this.parts;
    const { kind, name, stopped, dumpProblem } = database;
    const verdicts: Verdict[] = [];
    const problem = stopped ? undefined : await servers.problemOf(database, signal);
    if (problem)
      verdicts.push({
        status: 'fail',
        message: `${name} ${problem}`,
        advice: 'See why with',
        command: `${kind}:start ${name}`,
      });
    if (dumpProblem)
      verdicts.push({
        status: 'fail',
        message: dumpProblem,
        advice: 'Its earlier dumps are kept. Try again with',
        command: `${kind}:backup ${name}`,
      });
    const container = stopped || problem ? undefined : await servers.find(database);
    const leftOut = container ? await servers.leftOutOfDumps(database, container.id, signal) : [];
    if (leftOut.length > 0)
      verdicts.push({
        status: 'warn',
        message: `The dumps of ${name} leave out ${listed(leftOut, 'and')}, which its server also has.`,
        advice: 'Keep a copy of that yourself, or give it a database of its own with',
        command: `${kind}:create <name>`,
      });
    return verdicts;
  }

  private certificates(): Verdict[] {
    const { apps, renewals } = this.parts;
    const statuses = apps.names().flatMap((app) => renewals.statuses(app));
    // Berth's own pages need no DNS record, so only a certificate that they have had counts.
    const own = renewals.statuses(OWN_SITE).filter(({ serving }) => serving);
    const verdicts = [...statuses, ...own].flatMap((status) => judgeCertificate(status, Date.now()) ?? []);
    const served = statuses.filter(({ serving }) => serving).length;
    if (verdicts.length > 0) return verdicts;
    if (served > 0 || this.parts.store.properties.isSetAnywhere('letsencrypt:email'))
      return [ok(`${served} of ${statuses.length} domains have a certificate`)];
    return [
      {
        status: 'warn',
        message: 'HTTPS is off.',
        advice: 'Turn it on with',
        command: 'letsencrypt:set --global email <address>',
      },
    ];
  }
}

/** Undefined if all is well. */
export function judgeCertificate(
  { app, hostname, serving, dueAt, problem }: CertificateStatus,
  now: number,
): Verdict | undefined {
  const leftMs = (serving?.certificate.notAfter ?? Number.POSITIVE_INFINITY) - now;
  const isFailing = dueAt !== undefined && problem !== undefined;
  const isLapsing = leftMs < 0 || (leftMs < EXPIRY_NOTICE_MS && dueAt === undefined);
  if (!isFailing && !isLapsing) return undefined;
  const state = !serving
    ? 'has no certificate'
    : leftMs < 0
      ? 'has an expired certificate'
      : `has a certificate for ${Math.floor(leftMs / DAY_MS)} more days`;
  const isUploaded = !isFailing && serving?.origin !== 'letsencrypt';
  return {
    status: !serving || leftMs < 0 ? 'fail' : 'warn',
    message: `${hostname} ${state}.${problem ? ` ${problem}` : ''}`,
    advice: isUploaded
      ? 'Send a new one to'
      : 'Once that is mended, Berth tries again by itself, or at once with',
    command: isUploaded
      ? `certs:add ${serving?.origin === 'global' ? '--global' : app}`
      : app === OWN_SITE
        ? 'letsencrypt:set --global email <address>'
        : `letsencrypt:enable ${app}`,
  };
}
