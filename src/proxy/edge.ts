import { chmodSync, chownSync, existsSync, mkdirSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { DataDir } from '../host/data-dir.ts';
import type { Log } from '../host/log.ts';
import { removeTree } from '../host/scratch.ts';
import { findAddress, type ListenAddress } from '../host/sockets.ts';
import { BerthError } from '../lib/errors.ts';
import type { DaemonEvents } from '../model/events.ts';
import { LIMITS } from '../model/limits.ts';
import { BuiltinProxy } from './builtin-proxy.ts';
import type { Listening } from './nginx/config.ts';
import { Connections } from './nginx/connections.ts';
import { NginxFront, readHandover } from './nginx/front.ts';
import {
  findNginx,
  type Installation,
  nginxIsMissing,
  requireUsablePaths,
  runtimeDirOf,
} from './nginx/installation.ts';
import { Instance } from './nginx/instance.ts';
import { RequestLogs } from './request-logs.ts';
import type { OwnPages, RouterOwner } from './router.ts';
import type { AppProxy, Backend, Drainee, RouteTable } from './routes.ts';
import { Spool } from './spool.ts';
import type { DrainLimits } from './traffic.ts';

const USUAL_HTTPS_PORT = 443;

export interface EdgeOptions {
  dir: DataDir;
  proxy: 'auto' | 'nginx' | 'builtin';
  bind: string | undefined;
  httpPort: number;
  /** Left out, Berth does without HTTPS if it cannot have the usual port. */
  httpsPort: number | undefined;
}

/** The built-in proxy, with nginx in front of it if there is one. Call `prepare`, `setRoutes` and `open`, in that order. */
export class Edge implements AppProxy, RouterOwner {
  readonly events: DaemonEvents;
  ownPages: OwnPages | undefined;
  readonly logs: RequestLogs;
  httpPort = 0;
  httpsPort: number | undefined;
  private readonly builtin: BuiltinProxy;
  private readonly runtimeDir: string;
  private readonly instance: Instance;
  private nginx: { front: NginxFront; connections: Connections; gid: number } | undefined;

  constructor(
    private readonly options: EdgeOptions & { events: DaemonEvents },
    private readonly log: Log,
    private readonly limits = { ...LIMITS.deploy, ...LIMITS.http } as DrainLimits & { holdMs: number },
  ) {
    this.events = options.events;
    this.logs = new RequestLogs(options.dir.requestLogs);
    this.builtin = new BuiltinProxy(this, this.logs, limits, new Spool(options.dir.scratch));
    this.builtin.extraPorts.host = options.bind;
    this.runtimeDir = runtimeDirOf(options.dir);
    this.instance = new Instance(this.runtimeDir);
  }

  get kind(): 'nginx' | 'builtin' {
    return this.nginx ? 'nginx' : 'builtin';
  }

  get challenges(): Map<string, string> {
    return this.builtin.router.challenges;
  }

  speaksTlsFor(host: string): boolean {
    return this.nginx?.front.speaksTlsFor(host) ?? true;
  }

  /** Settles which proxy it is, and on which ports. */
  async prepare(): Promise<void> {
    const { proxy, dir } = this.options;
    const find = async (): Promise<Installation | undefined> => {
      const found = await findNginx();
      if (found) requireUsablePaths(dir);
      else if (proxy === 'nginx') throw nginxIsMissing();
      return found;
    };
    const installation =
      proxy === 'builtin' ? undefined : await find().catch((error) => this.doWithoutNginx(error));
    await (installation ? this.prepareNginx(installation) : this.listenAlone(this.options));
  }

  async open(ownPages?: OwnPages): Promise<void> {
    this.ownPages = ownPages;
    if (!this.nginx) return;
    const sockets = [join(this.runtimeDir, 'proxy.sock'), join(this.runtimeDir, 'grpc.sock')] as const;
    const unlisten = await this.builtin.listenBehindNginx(...sockets);
    for (const socket of sockets) chownSync(socket, -1, this.nginx.gid);
    await this.nginx.front.open().catch(async (error) => {
      this.doWithoutNginx(error);
      unlisten();
      this.nginx = undefined;
      await this.listenAlone(this);
    });
  }

  setRoutes(table: RouteTable): void {
    this.builtin.router.setRoutes(table);
    this.nginx?.front.setRoutes(table);
  }

  async settled(): Promise<void> {
    await this.nginx?.front.settled();
  }

  forgetOldAddresses(): void {
    this.nginx?.front.forgetOldAddresses();
  }

  setExtraPorts(ports: readonly number[]): Promise<void> {
    return this.builtin.extraPorts.set(ports);
  }

  async drained(
    { id, address }: Drainee,
    signal: AbortSignal,
    limits: DrainLimits = this.limits,
  ): Promise<void> {
    await Promise.all([
      this.builtin.traffic.drained(id, signal, limits),
      address && this.nginx?.connections.drained(address, signal, limits),
    ]);
  }

  async lastUsed(logName: string, backends: readonly Backend[]): Promise<number> {
    const direct = (await this.nginx?.connections.to(backends.map(({ address }) => address))) ?? [];
    if (direct.length > 0 || backends.some(({ containerId }) => this.builtin.traffic.isBusy(containerId)))
      return Date.now();
    const logged = this.nginx && (await stat(this.logs.pathOf(logName, 'access')).catch(() => undefined));
    return Math.max(this.builtin.router.lastUsed.get(logName) ?? 0, logged?.mtimeMs ?? 0);
  }

  async lastAnswered(logName: string, { containerId, address }: Backend): Promise<number> {
    const logged = this.nginx ? await this.logs.lastAnswerFrom(logName, address) : 0;
    return Math.max(logged, this.builtin.traffic.lastHeardFrom(containerId));
  }

  /** The pid of an nginx whose program or libraries have been upgraded since it started. */
  async outdatedNginx(): Promise<number | undefined> {
    const pid = this.instance.pid();
    const maps = pid && (await readFile(`/proc/${pid}/maps`, 'utf8').catch(() => ''));
    return / \/(?:usr|lib)\S+ \(deleted\)$/m.test(maps || '') ? pid : undefined;
  }

  /** Rejects with nginx's reason if it would not take these directives in a server block. */
  async checkSnippet(snippet: string): Promise<void> {
    if (this.nginx) return this.nginx.front.checkSnippet(snippet);
    throw new BerthError('A snippet needs nginx, and the built-in proxy is in use.', {
      advice: 'Install nginx as docs/proxy.md says, or see what either proxy can do with',
      command: 'help nginx:set',
    });
  }

  /** Why a snippet that was taken once is not in effect now. */
  snippetProblem(snippet: string): string | undefined {
    if (!this.nginx) return 'nginx is not in use, so the app is served without it';
    const refusal = this.nginx.front.refusalOf(snippet);
    return refusal && `${refusal}, so the app answers 503`;
  }

  /** Undefined without nginx. */
  nginxConfigOf(logName: string): string | undefined {
    return this.nginx?.front.configOf(logName);
  }

  /** Resolves to the pid of the nginx that goes on serving, if one does. */
  async close(graceMs: number, { keepsNginx }: { keepsNginx: boolean }): Promise<number | undefined> {
    await this.nginx?.front.leave();
    if (this.nginx && !keepsNginx) await this.removeNginx(graceMs);
    await this.builtin.close(graceMs);
    this.logs.flush();
    return this.instance.pid();
  }

  private doWithoutNginx(error: unknown): undefined {
    if (this.options.proxy === 'nginx' || !(error instanceof BerthError)) throw error;
    this.log.warn(`${error.message} The built-in proxy serves in its place.`);
    return undefined;
  }

  private async prepareNginx({ program, version, worker }: Installation): Promise<void> {
    const { bind, httpPort, httpsPort } = this.options;
    const handover = this.instance.pid() ? readHandover(this.runtimeDir) : undefined;
    const fits = (asked: number, has: number | undefined): boolean =>
      has !== undefined && [0, has].includes(asked);
    const isSame =
      handover &&
      handover.bind === bind &&
      fits(httpPort, handover.httpPort) &&
      (fits(httpsPort ?? USUAL_HTTPS_PORT, handover.httpsPort) || httpsPort === handover.httpsPort);
    const listening = isSame
      ? { ...handover, httpsPort: handover.httpsPort ?? (await this.freeHttpsPort()) }
      : await this.choosePorts();
    mkdirSync(this.runtimeDir, { recursive: true });
    chownSync(this.runtimeDir, -1, worker.gid);
    chmodSync(this.runtimeDir, 0o710);
    const setup = { ...listening, dir: this.runtimeDir, logs: this.logs, version, user: worker.names };
    const front = new NginxFront({ program, instance: this.instance, setup, bind, log: this.log });
    this.nginx = { front, connections: new Connections(worker.uid), gid: worker.gid };
    this.notePorts(listening);
  }

  private async choosePorts(): Promise<Listening> {
    const { bind, httpPort } = this.options;
    await this.removeNginx(LIMITS.shutdownMs);
    const { address, port } = await findAddress({ host: bind, port: httpPort }, '--http-port');
    const addresses =
      address === '::' ? ['0.0.0.0', '[::]'] : [address.includes(':') ? `[${address}]` : address];
    return { addresses, httpPort: port, httpsPort: await this.freeHttpsPort() };
  }

  private freeHttpsPort(): Promise<number | undefined> {
    return this.ifHttpsCanBeHad(
      this.options.httpsPort,
      async (at) => (await findAddress(at, '--https-port')).port,
    );
  }

  private async listenAlone({
    httpPort,
    httpsPort,
  }: Pick<EdgeOptions, 'httpPort' | 'httpsPort'>): Promise<void> {
    await this.removeNginx(LIMITS.shutdownMs);
    const secure = await this.ifHttpsCanBeHad(httpsPort, (at) => this.builtin.listenSecurely(at));
    this.notePorts({
      httpsPort: secure,
      httpPort: await this.builtin.listen({ host: this.options.bind, port: httpPort }),
    });
  }

  private ifHttpsCanBeHad(
    port: number | undefined,
    listen: (at: ListenAddress) => Promise<number>,
  ): Promise<number | undefined> {
    return listen({ host: this.options.bind, port: port ?? USUAL_HTTPS_PORT }).catch((error: BerthError) => {
      if (port !== undefined) throw error;
      this.log.warn(`There is no HTTPS. ${error.message} ${error.details.advice}`);
      return undefined;
    });
  }

  private notePorts({ httpPort, httpsPort }: Pick<Listening, 'httpPort' | 'httpsPort'>): void {
    this.httpPort = httpPort;
    this.httpsPort = this.builtin.router.httpsPort = httpsPort;
  }

  private async removeNginx(graceMs: number): Promise<void> {
    if (!existsSync(this.runtimeDir)) return;
    await this.instance.stop(graceMs);
    await removeTree(this.runtimeDir);
  }
}
