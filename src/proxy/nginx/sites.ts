import { createHash } from 'node:crypto';
import type { Certificate } from '../../model/certificate.ts';
import { wildcardsOver } from '../../model/names.ts';
import type { Destination, Entry, RouteTable, Rules } from '../routes.ts';

/** An app's subnet has this many addresses. */
export const BLOCK_SIZE = 64;
/** A link's target for what the built-in proxy serves. */
export const TO_BERTH = 'berth';
/** That for a redirect to another hostname. No container's address ends so. */
export const MOVED = '0';

/** Where an app's containers can be, whichever they are. */
export interface Block {
  /** The first three bytes of the address, and the fourth. */
  network: string;
  first: number;
  port: number;
}

/** The requests of a site that go to one app. */
export interface Lane {
  /** Empty for all that no other lane takes. */
  prefix: string;
  block: Block | undefined;
  rules: Rules;
}

/** Hostnames that are served alike, and so share a server block. */
export interface Site {
  hostnames: string[];
  /** Equal for hostnames that can share a site. */
  shape: string;
  certificate: Certificate | undefined;
  snippet?: string | undefined;
  /** The hostname's own lane comes last. */
  lanes: Lane[];
}

/** By log name. An app keeps its block while it has no container, so that a restart changes nothing here. */
export type Blocks = ReadonlyMap<string, Block>;

export function blocksIn(table: RouteTable, known: Blocks): Blocks {
  const blocks = new Map<string, Block>();
  for (const [, destination] of [...onMainPorts(table).values()].flatMap(destinationsOf)) {
    const name = destination.rules?.logName ?? '';
    const [backend] = destination.state === 'serving' ? destination.backends : [];
    const block = backend ? blockOf(backend) : known.get(name);
    if (block) blocks.set(name, block);
  }
  return blocks;
}

/** All that nginx has to be told. A hostname that it would only pass on to the built-in proxy is left out. */
export function sitesIn(table: RouteTable, blocks: Blocks): Site[] {
  const entries = onMainPorts(table);
  // A wildcard's site is right only while nginx knows every name that is carved out of it.
  const carvedOut = new Map(
    [...entries.keys()].filter((name) => /^[*_]/.test(name)).map((name) => [name, [] as string[]]),
  );
  const sites = new Map<string, Site>();
  const covered = new Set<string>();
  for (const name of carvedOut.size > 0 ? entries.keys() : [])
    for (const over of [...wildcardsOver(name), '_'])
      if (over !== name && carvedOut.get(over)?.push(name)) covered.add(name);
  for (const [name, entry] of entries) {
    const { certificate } = entry;
    const lanes = destinationsOf(entry).map(([prefix, { rules = {} }]) => ({
      prefix,
      rules,
      block: blocks.get(rules.logName ?? ''),
    }));
    const hasWork = lanes.some(({ block, rules }) => block || rules.moved || rules.snippet);
    if (!certificate && !covered.has(name) && !hasWork) continue;
    const shape = JSON.stringify([certificate?.id, lanes, carvedOut.get(name)?.sort()]);
    if (!sites.get(shape)?.hostnames.push(name))
      sites.set(shape, { hostnames: [name], shape, certificate, snippet: entry.rules?.snippet, lanes });
  }
  for (const site of sites.values()) site.hostnames.sort();
  return [...sites.values()].sort((a, b) => (String(a.hostnames[0]) < String(b.hostnames[0]) ? -1 : 1));
}

export function linkName({ shape, hostnames }: Pick<Site, 'shape' | 'hostnames'>, lane: number): string {
  return `L${createHash('sha256').update(`${lane} ${shape} ${hostnames}`).digest('hex').slice(0, 16)}`;
}

/** Where each lane of a site that nginx has should lead. `shapes` are those that its hostnames should have now. */
export function targetsOf(
  site: Site,
  table: RouteTable,
  shapes: ReadonlyMap<string, string>,
  whileStarting: (lane: number) => string | undefined = () => undefined,
): string[] {
  const entry = table.get(site.hostnames[0] ?? '');
  const isCurrent = entry && site.hostnames.every((name) => shapes.get(name) === site.shape);
  const destinations = isCurrent ? destinationsOf(entry) : [];
  return site.lanes.map(({ block, rules }, at) => {
    const to = destinations[at]?.[1];
    if (rules.moved) return to ? MOVED : TO_BERTH;
    if (rules.avoidsNginx || rules.auth) return TO_BERTH;
    if (to?.state === 'starting' && to.maintenance === undefined) return whileStarting(at) ?? TO_BERTH;
    // Only the access log tells Berth of requests that it does not see.
    if (to?.state !== 'serving' || to.maintenance !== undefined || (rules.maySleep && !rules.logsAccess))
      return TO_BERTH;
    const isInBlock = to.backends.every(
      (backend) => JSON.stringify(blockOf(backend)) === JSON.stringify(block),
    );
    return isInBlock ? to.backends.map(({ address }) => address.replace(/.*\./, '')).join('.') : TO_BERTH;
  });
}

function blockOf({ address, port }: { address: string; port: number }): Block {
  const [, network = '', last] = /^(\d+\.\d+\.\d+)\.(\d+)$/.exec(address) ?? [];
  return { network, first: Number(last) - (Number(last) % BLOCK_SIZE), port };
}

function destinationsOf(entry: Entry): [prefix: string, Destination][] {
  return [...(entry.paths ?? []), ['', entry]];
}

/** The built-in proxy listens on the extra ports itself. */
function onMainPorts(table: RouteTable): RouteTable {
  return new Map([...table].filter(([key]) => !key.includes(':')));
}
