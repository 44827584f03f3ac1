import { setMaxListeners } from 'node:events';
import { accessSync, constants, mkdirSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { ServeOptions } from './client/serve-options.ts';
import { createDispatcher } from './commands/dispatcher.ts';
import { Sessions } from './commands/sessions.ts';
import { createCore } from './deploy/core.ts';
import { domainsFeature } from './features/domains/index.ts';
import { OpenFeatures } from './features/feature.ts';
import { COMMANDS, FEATURES } from './features/list.ts';
import { installHooks } from './git/hook.ts';
import { type DataDir, sshdPortOf } from './host/data-dir.ts';
import type { Log } from './host/log.ts';
import { emptyScratch } from './host/scratch.ts';
import { berthCommit, berthVersion } from './host/version.ts';
import { ownPages } from './ingress/http/own-pages.ts';
import { serveSocket } from './ingress/socket/server.ts';
import { addAdminKeys } from './ingress/ssh/admin-key.ts';
import { loadHostKey } from './ingress/ssh/host-key.ts';
import { SshServer } from './ingress/ssh/server.ts';
import { BerthError, codeOf } from './lib/errors.ts';
import { Events } from './lib/events.ts';
import type { DaemonEvents } from './model/events.ts';
import { LIMITS } from './model/limits.ts';
import { Edge } from './proxy/edge.ts';
import { DockerRuntime } from './runtime/docker/docker-runtime.ts';
import { openStore } from './store/store.ts';

export interface Daemon {
  /** Cancels deploys and lets requests in flight finish. Containers keep running. */
  stop(options: { keepsNginx: boolean }): Promise<void>;
}

export async function startDaemon(options: ServeOptions, log: Log): Promise<Daemon> {
  const { dir, domain, bind, startMs } = options;
  prepareDataDir(dir);
  const store = openStore(dir);
  store.moves.undoUnfinished();
  await emptyScratch(dir);
  const installation = store.server.installationId();
  const hostKey = loadHostKey(dir.hostKey);
  installHooks(dir);
  if (options.adminKeyFile) await addAdminKeys(options.adminKeyFile, store, log);

  const stopping = new AbortController();
  const shutdown = stopping.signal;
  setMaxListeners(0, shutdown);

  const events: DaemonEvents = new Events();
  const proxy = new Edge({ ...options, events }, log);
  await proxy.prepare();
  const { httpPort, httpsPort } = proxy;
  const site = { domain, httpPort, httpsPort };
  const runtime =
    FEATURES.find((each) => each.runtime)?.runtime?.(installation) ?? new DockerRuntime(installation);
  const core = createCore({ dir, store, runtime, proxy, events, startMs, log, shutdown });
  const { background, cli, locks, supervisor } = core;
  const sessions = new Sessions(() => features.partsOf(domainsFeature).domains.main());
  const portToShow = (): number => sshdPortOf(dir) ?? sshPort;
  const program = (): string => sessions.programOf(undefined, portToShow());
  const features: OpenFeatures = new OpenFeatures(FEATURES, {
    ...core,
    proxy,
    site,
    bind,
    sessions,
    sshPort: () => sshPort,
    program,
    runtimeFor: (label) => new DockerRuntime(`${installation}.${label}`),
  });
  await features.prepare();

  const dispatch = createDispatcher(COMMANDS, (command) => features.partsFor(command), log);
  const waysIn = { dispatch, keys: store.keys, sessions, log, shutdown };
  const ssh = new SshServer({ ...waysIn, hostKey: hostKey.privateKey });
  events.on('restored', () => ssh.useHostKey(loadHostKey(dir.hostKey).privateKey));
  const sshPort: number = await ssh.listen({ host: bind, port: options.sshPort });
  const socket = await serveSocket(dir, waysIn);
  // Last, so that a daemon which cannot start leaves no nginx behind.
  await proxy.open(
    ownPages(features.routes(), { ...waysIn, store, dir, commands: COMMANDS, program, sshPort: portToShow }),
  );
  await events.emit('listening', undefined);
  for (const job of features.jobs()) background.repeat(job);
  supervisor.start(background);
  background.repeat(core.operations.finishing());
  background.repeat(core.watchdog.watching());

  const facts = {
    version: berthVersion(),
    commit: berthCommit(),
    dataDir: dir.root,
    domain,
    sshPort,
    httpPort,
    httpsPort,
    proxy: proxy.kind,
    hostKey: hostKey.fingerprint,
  };
  log.info(facts, 'Berth is ready');
  log.info(`To deploy: git remote add deploy ssh://berth@${domain}:${sshPort}/<app> && git push deploy HEAD`);
  if (store.keys.all().length === 0)
    log.warn('No key can log in. Add one with: berth ssh-keys:add admin <key.pub>');
  cli.client().catch((error: BerthError) => log.warn(`${error.message} ${error.details.advice}`));

  return {
    async stop(options) {
      stopping.abort(new BerthError('Berth is shutting down.', { advice: 'Try again when it is back.' }));
      await Promise.race([locks.idle(), delay(LIMITS.shutdownMs)]);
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
