import type { AppLogs } from '../../containers/app-logs.ts';
import type { Containers, Launch } from '../../containers/containers.ts';
import { imageOf } from '../../containers/containers.ts';
import type { Extensions } from '../../containers/extensions.ts';
import { DOCKER_LOCAL } from '../../containers/settings.ts';
import { scoped } from '../../lib/cancellation.ts';
import { BerthError } from '../../lib/errors.ts';
import { type Dyno, dynoName } from '../../model/dynos.ts';
import { LIMITS } from '../../model/limits.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { nonHttpPorts } from '../../model/port-mappings.ts';
import { type Candidate, withTraits } from '../../model/release.ts';
import { mainImageOf } from '../../model/services.ts';
import { pathOnMainPort } from '../../model/tasks.ts';
import type { Traits } from '../../model/traits.ts';
import type { Backend } from '../../proxy/routes.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import { acceptsConnections } from '../../supervisor/probes.ts';
import { CHECKS, listsType } from '../../supervisor/settings.ts';
import { WANTS_PROCESS_1, withAdviceFrom } from '../checks/crash-advice.ts';
import { explainExit } from '../checks/diagnosis.ts';
import { lastingProblem, runHealthCheck, type Subject, stayUp } from '../checks/health-checks.ts';
import { asHealthCheck, runImageCheck } from '../checks/image-check.ts';
import { StartupCheck } from '../checks/startup-check.ts';

const LAST_OUTPUT_LINES = 40;

export interface DynoStarterParts {
  store: Pick<Store, 'settings' | 'releases'>;
  runtime: Runtime;
  containers: Containers;
  extensions: Extensions;
  logs: AppLogs;
  startMs: number;
}

export interface Started {
  dyno: Dyno;
  containerId: string;
  /** Where it answered, for a web dyno that was checked. */
  backend: Backend | undefined;
  /** What its start has shown about the app. */
  traits: Traits;
}

type Checked = Pick<Started, 'backend' | 'traits'>;

/** Starts dynos side by side, and checks them. */
export class DynoStarter {
  constructor(private readonly parts: DynoStarterParts) {}

  /** If one fails, all are removed. */
  startAll(launch: Launch, dynos: readonly Dyno[], job: Job): Promise<Started[]> {
    const { runtime, containers } = this.parts;
    const made = new Map<Dyno, string>();
    let failure: { dyno: Dyno; error: unknown } | undefined;
    return scoped([job.signal], async (scope) => {
      const start = async (dyno: Dyno): Promise<Started> => {
        scope.signal.throwIfAborted();
        job.out.step(
          `Starting ${dynoName(dyno)}${dyno.type === 'web' ? ` with PORT=${launch.ports.main}` : ''}`,
        );
        const containerId = await containers.create(launch, dyno);
        made.set(dyno, containerId);
        await runtime.start(containerId, scope.signal);
        const isSkipped = listsType(
          this.parts.store.settings.list(launch.release.app, CHECKS.skipped),
          dyno.type,
        );
        const checked = isSkipped
          ? { backend: undefined, traits: {} }
          : await this.check(launch, dyno, containerId, { ...job, signal: scope.signal });
        await containers.markChecked(launch.release.app, containerId, dyno);
        return { dyno, containerId, ...checked };
      };
      const attempts = dynos.map((dyno) =>
        start(dyno).catch((error) => {
          failure ??= { dyno, error };
          scope.abort(error);
        }),
      );
      const started = await Promise.all(attempts);
      if (!failure) return started as Started[];
      const { dyno, error } = failure;
      const id = job.signal.aborted ? undefined : made.get(dyno);
      const output = id ? await this.showLastOutput(launch.release.app, dyno, id, job).catch(() => []) : [];
      await Promise.all([...made.values()].map((each) => containers.discard(each)));
      const { release } = launch;
      const isChosen = this.parts.store.settings.computed(release.app, DOCKER_LOCAL.initProcess);
      if (
        isChosen !== undefined ||
        containers.hasOwnInit(release, imageOf(launch, dyno.type)) ||
        !output.some((line) => WANTS_PROCESS_1.test(line))
      )
        throw withAdviceFrom(output, error);
      job.out.step("The entrypoint has to be process 1, so it starts again without Docker's init");
      const traits = { needsProcess1: true };
      const again = await this.startAll({ ...launch, release: withTraits(release, traits) }, dynos, job);
      return again.map((each) => ({ ...each, traits: { ...each.traits, ...traits } }));
    });
  }

  /** A dyno that passed early may have died while the others were checked. Call it just before the switch. */
  async requireAlive(launch: Launch, started: readonly Started[], job: Job): Promise<void> {
    const { store, runtime, containers } = this.parts;
    const { app } = launch.release;
    const skipped = store.settings.list(app, CHECKS.skipped);
    const listens = ({ address, port }: Backend): Promise<boolean> => acceptsConnections(address, port);
    const confirm = async ({ dyno, containerId, backend }: Started): Promise<void> => {
      const [state, isListening] = await Promise.all([
        runtime.state(containerId),
        // On a busy server one try can run out of time.
        !backend || listens(backend).then((does) => does || listens(backend)),
      ]);
      // A worker may have finished its work.
      if (state?.running ? isListening : dyno.type !== 'web' && state?.exitCode === 0) return;
      await this.showLastOutput(app, dyno, containerId, job).catch(() => {});
      const name = `${dynoName(dyno)} passed its check, and then`;
      throw state?.running
        ? new BerthError(`${name} stopped listening.`, { advice: 'Fix the cause and try again.' })
        : explainExit(name, state, containers.describeCommand(launch, dyno.type));
    };
    await Promise.all(started.filter(({ dyno }) => !listsType(skipped, dyno.type)).map(confirm));
  }

  /** A web dyno has to answer HTTP, and any other to stay up for a moment. app.json can ask for more. */
  async check(launch: Launch, dyno: Dyno, containerId: string, job: Job): Promise<Checked> {
    const { runtime, containers, extensions, startMs } = this.parts;
    const { release, ports } = launch;
    const checks = release.services.get(dyno.type)?.checks ?? [];
    const host = extensions.hostOf(release.app);
    const command = containers.describeCommand(launch, dyno.type);
    const subject: Subject = { name: dynoName(dyno), containerId, command, host, port: ports.main };
    let backend: Backend | undefined;
    const traits: Traits = {};
    if (dyno.type === 'web') {
      const path = checks.map(pathOnMainPort).find(Boolean);
      const nonHttp = nonHttpPorts(launch.mappings);
      const spec = {
        ...subject,
        app: release.app,
        ports,
        nonHttp,
        startMs,
        out: job.out,
        declaredPath: path,
      };
      const startup = new StartupCheck(runtime, spec);
      backend = await startup.run(job.signal);
      if (startup.sawEarlyHints) traits.sendsEarlyHints = true;
      if (backend.port !== ports.main)
        void job.out.detail(
          `It answers on port ${backend.port}, so that one is used. With PORT=${backend.port} in the config it would be live sooner`,
        );
    } else if (checks.length === 0) await stayUp(runtime, subject, LIMITS.deploy.workerUptimeMs, job.signal);
    const answering = { ...subject, port: backend?.port ?? ports.main };
    await scoped([job.signal], ({ signal }) =>
      Promise.all(checks.map((check) => runHealthCheck(runtime, check, answering, { ...job, signal }))),
    );
    // Docker can run a command only in a container on this server.
    const { check } = imageOf(launch, dyno.type);
    if (backend && check && !launch.remote) {
      const provenBy = (): Promise<number | undefined> => this.provenBy(release, answering, job);
      if (await runImageCheck(runtime, { check, subject: answering, startMs, provenBy }, job))
        traits.passedImageCheck = true;
    }
    return { backend, traits };
  }

  /** A restart or a rollback is a way out of trouble, so a HEALTHCHECK never stops one. */
  private async provenBy(wanted: Candidate, subject: Subject, { signal }: Job): Promise<number | undefined> {
    const { store, runtime, containers } = this.parts;
    const live = store.releases.current(wanted.app);
    if (!live || 'number' in wanted || wanted.cause.kind === 'rollback') return undefined;
    if (live.tasks.traits?.passedImageCheck) return live.number;
    // It may have passed only some time after its start.
    const [image, containerId] = await Promise.all([
      runtime.images.find(mainImageOf(live)),
      containers.liveWeb(live.app),
    ]);
    if (!image?.check || !containerId) return undefined;
    const check = asHealthCheck(image.check, 0);
    const problem = await lastingProblem(runtime, check, { ...subject, containerId }, signal).catch(String);
    return problem === undefined ? live.number : undefined;
  }

  private async showLastOutput(app: AppName, dyno: Dyno, id: string, { out }: Job): Promise<string[]> {
    const kept = await this.parts.logs.keepFailed({ ...dyno, app, id });
    const lines = kept.slice(-LAST_OUTPUT_LINES).map(({ text }) => text);
    out.step(lines.length > 0 ? `Last output of ${dynoName(dyno)}:` : `${dynoName(dyno)} printed nothing`);
    for (const line of lines) void out.detail(line);
    return lines;
  }
}
