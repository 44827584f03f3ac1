import { setMaxListeners } from 'node:events';
import { accessSync, constants, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { DockerCli } from './build/docker-cli.ts';
import type { ServeOptions } from './client/serve-options.ts';
import type { Parts } from './commands/command.ts';
import { createDispatcher } from './commands/dispatcher.ts';
import { Sessions } from './commands/sessions.ts';
import { Announcer } from './deploy/checks/announcer.ts';
import { Backups } from './features/backups/backups.ts';
import { Restores } from './features/backups/restores.ts';
import { Usage } from './features/dashboard/usage.ts';
import { Doctor } from './features/doctor/doctor.ts';
import { DokkuImports } from './features/dokku-import/imports.ts';
import { FirstSetup } from './features/setup/first-setup.ts';
import { Sleeper } from './features/sleep/sleeper.ts';
import { Renewals } from './features/tls/renewals.ts';
import { Registries } from './fetch/registry.ts';
import { installHook } from './git/hook.ts';
import { Background } from './host/background.ts';
import type { DataDir } from './host/data-dir.ts';
import type { Log } from './host/log.ts';
import { emptyScratch } from './host/scratch.ts';
import { berthVersion } from './host/version.ts';
import { ownSite } from './ingress/http/own-site.ts';
import { setupPage } from './ingress/http/setup-page.ts';
import { serveSocket } from './ingress/socket/server.ts';
import { addAdminKeys } from './ingress/ssh/admin-key.ts';
import { loadHostKey } from './ingress/ssh/host-key.ts';
import { SshServer } from './ingress/ssh/server.ts';
import { BerthError, codeOf } from './lib/errors.ts';
import { LIMITS } from './model/limits.ts';
import { Edge } from './proxy/edge.ts';
import { SwarmRuntime } from './runtime/swarm/swarm-runtime.ts';
import { openStore } from './store/store.ts';
import { Domains } from './supervisor/domains.ts';
import { LiveRoutes } from './supervisor/live-routes.ts';
import { buildingParts, databaseParts, runningParts } from './wiring.ts';

const REOPEN_MS = 30_000;

export interface Daemon {
  /** Cancels deploys and lets requests in flight finish. Containers keep running. */
  stop(options: { keepsNginx: boolean }): Promise<void>;
}

export async function startDaemon(options: ServeOptions, log: Log): Promise<Daemon> {
  const { dir, domain, bind, startMs } = options;
  prepareDataDir(dir);
  const store = openStore(dir);
  await emptyScratch(dir);
  const installation = store.settings.installationId();
  const hostKey = loadHostKey(dir.hostKey);
  installHook(dir, new URL('./client/hook.js', import.meta.url));
  if (options.adminKeyFile) await addAdminKeys(options.adminKeyFile, store, log);

  const stopping = new AbortController();
  const shutdown = stopping.signal;
  setMaxListeners(0, shutdown);

  const background = new Background(log, shutdown);

  const proxy = new Edge(options, log);
  await proxy.prepare();
  const { httpPort, httpsPort } = proxy;
  const site = { domain, httpPort, httpsPort };
  const routes = new LiveRoutes({ store, proxy, site, startMs, ownHostnames: () => domains.own() });
  const domains: Domains = new Domains(store, routes, site);
  domains.followDomainChange();
  routes.publish();

  const runtime = new SwarmRuntime(installation);
  const cli = new DockerCli(dir);
  const registries = new Registries(cli, runtime.images);
  const announcer = new Announcer({ store, domains, routes, bind });
  const basics = { dir, store, runtime, domains, announcer, cli, registries, installation, log, shutdown };
  const serving = databaseParts(basics);
  const running = runningParts({ ...basics, ...serving, proxy, routes, startMs });
  const building = buildingParts({ ...basics, ...running });
  const { queue, reconciler } = running;
  const renewals = new Renewals({
    store,
    routes,
    proxy,
    domains,
    hasHttps: httpsPort !== undefined,
    log,
    shutdown,
  });
  const sleeper = new Sleeper({ store, queue, routes, proxy, reconciler, log, background });
  routes.onHostnames = () => renewals.look();
  proxy.onWake = (app) => sleeper.wake(app);
  const sessions = new Sessions(() => domains.main());
  const shared = { ...basics, ...serving, ...running, ...building, renewals, routes, startMs };
  const parts: Parts = {
    ...shared,
    sleeper,
    usage: new Usage({ ...basics, logs: proxy.logs }),
    edge: proxy,
    connections: sessions,
    backups: new Backups(shared),
    doctor: new Doctor({ ...shared, background, edge: proxy, bind, sshPort: () => sshPort }),
    dokkuImports: new DokkuImports({ ...shared, tools: runtime.tools }),
    firstSetup: new FirstSetup(store, domains, renewals),
    restores: new Restores({
      ...shared,
      reloadHostKey: () => ssh.useHostKey(loadHostKey(dir.hostKey).privateKey),
    }),
  };
  const portToShow = (): number =>
    (existsSync(dir.sshdPort) && Number(readFileSync(dir.sshdPort, 'utf8'))) || sshPort;
  proxy.ownPage = setupPage(parts.firstSetup, portToShow);
  const waysIn = { dispatch: createDispatcher(() => parts, log), keys: store.keys, sessions, log, shutdown };

  proxy.ownSite = ownSite({
    ...waysIn,
    all: parts,
    program: () => sessions.programOf(undefined, portToShow()),
  });

  await building.repairs.mendAll();
  await building.pendingRefs.settleAll();
  const ssh: SshServer = new SshServer({ ...waysIn, hostKey: hostKey.privateKey });
  const sshPort: number = await ssh.listen({ host: bind, port: options.sshPort });
  const socket = await serveSocket(dir, waysIn);
  // Last, so that a daemon which cannot start leaves no nginx behind.
  await proxy.open();
  const openPorts = 'Opening the ports of ports:add';
  await background.attempt(openPorts, () => routes.openPorts());
  background.repeat(
    openPorts,
    { afterMs: REOPEN_MS, everyMs: REOPEN_MS },
    async () => background.problems.has(openPorts) && routes.openPorts(),
  );
  reconciler.start();
  runtime.watch(background);
  void renewals.keepCurrent(background);
  sleeper.start();
  for (const part of [serving.databaseJobs, parts.usage, parts.previews, parts.cron, parts.disk])
    part.start(background);

  const facts = {
    version: berthVersion(),
    dataDir: dir.root,
    domain,
    sshPort,
    httpPort,
    httpsPort,
    proxy: proxy.kind,
    hostKey: hostKey.fingerprint,
  };
  log.info(facts, 'Berth is ready');
  log.info(
    `To deploy: git remote add deploy ssh://berth@${domain}:${sshPort}/<app> && git push deploy master`,
  );
  if (store.keys.all().length === 0)
    log.warn('No key can log in. Add one with: berth ssh-keys:add admin <key.pub>');
  cli.client().catch((error: BerthError) => log.warn(`${error.message} ${error.details.advice}`));

  return {
    async stop(options) {
      stopping.abort(new BerthError('Berth is shutting down.', { advice: 'Try again when it is back.' }));
      reconciler.stop();
      await Promise.race([queue.idle(), delay(LIMITS.shutdownMs)]);
      // Lets cancelled commands tell their callers.
      await delay(50);
      ssh.close();
      socket.close();
      const nginx = await proxy.close(LIMITS.shutdownMs, options);
      if (nginx) log.info(`nginx goes on serving the apps. To stop that too: kill ${nginx}`);
      store.close();
    },
  };
}

function prepareDataDir(dir: DataDir): void {
  // A checkout's file modes end up in images, so they must not depend on how Berth was started.
  process.umask(0o022);
  try {
    for (const path of [
      dir.root,
      dir.repositories,
      dir.checkouts,
      dir.storage,
      dir.databases,
      dir.requestLogs,
    ])
      mkdirSync(path, { recursive: true, mode: 0o700 });
    accessSync(dir.root, constants.W_OK);
  } catch (error) {
    throw new BerthError(`Cannot use ${dir.root} as the data directory (${codeOf(error)}).`, {
      advice: 'Give --data-dir a directory that this user can write to.',
    });
  }
}
