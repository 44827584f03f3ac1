import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../host/log.ts';
import { messageOf } from '../../lib/errors.ts';
import { Locks } from '../../lib/locks.ts';
import { findRoute, type RouteTable } from '../routes.ts';
import {
  certificateFile,
  type Listening,
  type NginxSetup,
  renderConfig,
  renderSite,
  withDefaultSite,
} from './config.ts';
import type { Instance } from './instance.ts';
import { Links } from './links.ts';
import { type Block, type Blocks, blocksIn, linkName, type Site, sitesIn, targetsOf } from './sites.ts';
import { Snippets } from './snippets.ts';

// Long enough for each busy connection to be told, with a response, that it is over.
const CLOSING_MS = 500;
// nginx tells its old workers to go 100 ms after it has started the new.
const HANDOVER_MS = 200;
const GATHER_MS = 100;
const WATCH_MS = 1000;
const RETRY_MS = 30_000;

/** What the next daemon needs in order to take over the nginx that runs, without reloading it. */
export interface Handover extends Listening {
  bind: string | undefined;
  blocks: [string, Block][];
}

export function readHandover(dir: string): Handover | undefined {
  try {
    return JSON.parse(readFileSync(join(dir, 'handover.json'), 'utf8'));
  } catch {
    return undefined;
  }
}

export interface FrontParts {
  program: string;
  instance: Instance;
  setup: NginxSetup;
  bind: string | undefined;
  log: Log;
}

/**
 * Keeps nginx in step with the route table. Where requests go changes at once, by a link. Anything else takes a
 * reload, and until that is over the built-in proxy serves the sites that nginx has wrong.
 */
export class NginxFront {
  private table: RouteTable = new Map();
  private blocks: Blocks;
  private wanted: Site[] = [];
  /** The sites that some worker may have, with the names of their links. */
  private loaded = new Map<Site, string[]>();
  private applied = '';
  private appliedTable: RouteTable | undefined;
  private links: Links | undefined;
  private isClosing = false;
  private isStopped = false;
  private restUntil = 0;
  private timer: NodeJS.Timeout | undefined;
  private watcher: NodeJS.Timeout | undefined;
  private readonly snippets: Snippets;
  private readonly reloads = new Locks<'all'>();

  constructor(private readonly parts: FrontParts) {
    this.blocks = new Map(readHandover(parts.setup.dir)?.blocks);
    this.snippets = new Snippets(parts);
  }

  /** Call it once the built-in proxy listens. */
  async open(): Promise<void> {
    this.links = new Links(this.parts.setup.dir);
    this.point();
    await this.settled().catch((error) => {
      if (this.parts.instance.pid() === undefined) throw error;
      this.parts.log.error(messageOf(error));
    });
    this.watcher = setInterval(() => this.parts.instance.pid() ?? this.schedule(), WATCH_MS);
  }

  setRoutes(table: RouteTable): void {
    this.table = table;
    this.blocks = blocksIn(table, this.blocks);
    this.wanted = withDefaultSite(sitesIn(table, this.blocks));
    if (!this.links) return;
    this.point();
    if (summaryOf(this.wanted) !== this.applied) this.schedule();
  }

  settled(): Promise<void> {
    return this.reloads.take('all', () => this.apply());
  }

  forgetOldAddresses(): void {
    if (!this.links?.inherited.size) return;
    this.links.inherited.clear();
    this.point();
  }

  /** False from when a hostname gets its first certificate until nginx has that. */
  speaksTlsFor(host: string): boolean {
    return findRoute(this.appliedTable ?? this.table, host)?.certificate !== undefined;
  }

  checkSnippet(snippet: string): Promise<void> {
    return this.reloads.take('all', () => this.snippets.check(snippet));
  }

  refusalOf(snippet: string): string | undefined {
    return this.snippets.refusals.get(snippet);
  }

  /** The server blocks that have a lane of this app. */
  configOf(logName: string): string {
    const own = this.wanted.filter(({ lanes }) => lanes.some(({ rules }) => rules.logName === logName));
    return own.map((site) => renderSite(site, this.parts.setup)).join('');
  }

  /** nginx goes on serving, with all that it has been told so far. */
  async leave(): Promise<void> {
    clearInterval(this.watcher);
    if (this.links) await this.settled().catch(() => {});
    this.isStopped = true;
    clearTimeout(this.timer);
    await this.reloads.idle();
  }

  /** Changes that come close together share a reload, and a run of them leaves the processor mostly free. */
  private schedule(): void {
    if (this.isStopped) return;
    this.timer ??= setTimeout(
      async () => {
        await this.settled().catch((error) => {
          this.parts.log.error(messageOf(error));
          this.restUntil = performance.now() + RETRY_MS;
        });
        this.timer = undefined;
        if (summaryOf(this.wanted) !== this.applied) this.schedule();
      },
      Math.max(GATHER_MS, this.restUntil - performance.now()),
    );
  }

  private async apply(): Promise<void> {
    const { program, instance, setup, bind, log } = this.parts;
    const wanted = this.wanted;
    const blocks = this.blocks;
    const table = this.table;
    const summary = summaryOf(this.wanted);
    const isRunning = instance.pid() !== undefined;
    if (this.isStopped || (isRunning && summary === this.applied && this.snippets.refusals.size === 0))
      return;
    const began = performance.now();
    const sites = await this.snippets.prepare(wanted);
    const { text, generation } = renderConfig(sites, setup);
    const isInUse = isRunning && (await instance.generation()) === generation;
    const files = this.writeCertificates(sites);
    if (!isInUse)
      await instance.install(program, text).catch(async (error) => {
        if (!isRunning && instance.hasConfig()) await instance.start(program);
        throw error;
      });
    const workMs = performance.now() - began;
    const before = this.loaded;
    const fresh = new Map(sites.map((site) => [site, site.lanes.map((_lane, at) => linkName(site, at))]));
    this.loaded = new Map([...before, ...fresh]);
    this.point();
    if (!isRunning) await instance.start(program);
    else if (!isInUse) await this.reloadLosingNothing(generation);
    if (!isInUse) log.info({ sites: sites.length }, isRunning ? 'nginx reloaded' : 'nginx started');
    [this.loaded, this.applied, this.appliedTable] = [fresh, summary, table];
    this.restUntil = performance.now() + 10 * workMs;
    this.point();
    this.links?.removeAllBut(new Set([...before.values(), ...fresh.values()].flat()));
    this.snippets.removeAllBut(sites);
    const certificates = join(setup.dir, 'certificates');
    for (const file of readdirSync(certificates)) if (!files.has(file)) rmSync(join(certificates, file));
    const { addresses, httpPort, httpsPort } = setup;
    const handover: Handover = { bind, addresses, httpPort, httpsPort, blocks: [...blocks] };
    writeFileSync(join(setup.dir, 'handover.json'), JSON.stringify(handover));
  }

  /** A reload closes idle connections, and a busy client would be sending on one just then. So those end first. */
  private async reloadLosingNothing(generation: string): Promise<void> {
    this.isClosing = true;
    try {
      this.point();
      await delay(CLOSING_MS);
      await this.parts.instance.reload(generation);
      await delay(HANDOVER_MS);
    } finally {
      this.isClosing = false;
      this.point();
    }
  }

  private point(): void {
    const shapes = new Map(
      this.wanted.flatMap(({ hostnames, shape }) => hostnames.map((name) => [name, shape] as const)),
    );
    const targets = [...this.loaded].flatMap(([site, names]) =>
      targetsOf(site, this.table, shapes, (at) => this.links?.inherited.get(String(names[at]))).map(
        (target, at) => [String(names[at]), target] as const,
      ),
    );
    this.links?.point(new Map(targets), this.isClosing);
  }

  private writeCertificates(sites: readonly Site[]): Set<string> {
    const directory = join(this.parts.setup.dir, 'certificates');
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    const files = new Set<string>();
    for (const certificate of sites.flatMap((site) => site.certificate ?? [])) {
      const file = certificateFile(certificate);
      files.add(file);
      if (existsSync(join(directory, file))) continue;
      // A full disk must not leave half of one under its name.
      writeFileSync(join(directory, 'next'), certificate.chain + certificate.key, {
        mode: 0o600,
        flush: true,
      });
      renameSync(join(directory, 'next'), join(directory, file));
    }
    return files;
  }
}

function summaryOf(sites: readonly Site[]): string {
  return sites
    .map(({ hostnames, shape, certificate }) => `${hostnames} ${shape} ${certificate?.chain.length}`)
    .join('\n');
}
