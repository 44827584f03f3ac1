import { createHash } from 'node:crypto';
import type { Certificate } from '../../model/certificate.ts';
import { isBehindGateway } from '../../model/gateway.ts';
import { LIMITS } from '../../model/limits.ts';
import { keepingMethod } from '../../model/redirects.ts';
import { GZIP_FROM_BYTES, GZIP_TYPES } from '../compression.ts';
import { page } from '../pages.ts';
import { type RequestLogs, SERVER_LOG } from '../request-logs.ts';
import type { Rules } from '../routes.ts';
import { COOKIE_ATTRIBUTES } from '../sticky.ts';
import { CIPHERS } from '../tls-listener.ts';
import { backendMaps } from './backend-maps.ts';
import { BLOCK_SIZE, type Block, linkName, MOVED, type Site } from './sites.ts';
import { fill, quoted } from './templates.ts';

// nginx cannot drop headers by pattern, so these are the ones that frameworks believe.
const CLAIMS =
  `Forwarded Proxy Proxy-Connection X-Berth-Peer X-Real-IP X-Forwarded X-Forwarded-By X-Forwarded-Client-Cert
  X-Forwarded-Email X-Forwarded-Method X-Forwarded-Prefix X-Forwarded-Protocol X-Forwarded-Scheme X-Forwarded-Server
  X-Forwarded-Ssl X-Forwarded-Uri X-Forwarded-User`.split(/\s+/);
const SET_BY_BERTH = [
  'X-Forwarded-For',
  'X-Forwarded-Host',
  'X-Forwarded-Port',
  'X-Forwarded-Proto',
  'X-Request-Start',
];
const LONGEST_WAIT = '24d';

/** For every name that nginx has not been told of. */
export const OTHERS: Site = {
  hostnames: ['_'],
  shape: '',
  certificate: undefined,
  lanes: [{ prefix: '', block: undefined, rules: {} }],
};

export interface Listening {
  /** As nginx writes them in front of a port, such as `[::]`. */
  addresses: string[];
  httpPort: number;
  httpsPort: number | undefined;
}

export interface NginxSetup extends Listening {
  /** Its path needs no quotes. */
  dir: string;
  logs: Pick<RequestLogs, 'pathOf'>;
  /** 1.22.1 is 1022001. */
  version: number;
  /** The workers', if nginx is started by root. */
  user: string | undefined;
}

export function withDefaultSite(sites: readonly Site[]): Site[] {
  return sites.some(({ hostnames }) => hostnames.includes('_')) ? [...sites] : [...sites, OTHERS];
}

export function certificateFile({ id, chain }: Certificate): string {
  return `${createHash('sha256')
    .update(id + chain)
    .digest('hex')
    .slice(0, 32)}.pem`;
}

export function snippetFile(snippet: string): string {
  return `${createHash('sha256').update(snippet).digest('hex').slice(0, 32)}.conf`;
}

/** `generation` is a hash of the rest, which a running nginx tells when asked. */
export function renderConfig(
  sites: readonly Site[],
  setup: NginxSetup,
): { text: string; generation: string } {
  const { dir, logs, user, version } = setup;
  const blocks = new Map(
    sites.flatMap(({ lanes }) =>
      lanes.flatMap(({ block }) => (block ? [[upstreamName(block), block] as const] : [])),
    ),
  );
  const text = fill('nginx', {
    dir,
    user: user ? `user ${user};` : '',
    errorLog: quoted(logs.pathOf(SERVER_LOG, 'error')),
    http2:
      version >= 1_025_001
        ? 'http2 on;'
        : version < 1_019_007
          ? 'http2_max_field_size 32k;\nhttp2_max_header_size 64k;\nhttp2_max_requests 1000000;'
          : '',
    gzipFrom: GZIP_FROM_BYTES,
    gzipTypes: [...GZIP_TYPES].filter((type) => type !== 'text/html').join(' '),
    ciphers: CIPHERS,
    headers: renderHeaders(),
    cookieAttributes: COOKIE_ATTRIBUTES,
    backendMaps: backendMaps(),
    generation: '@generation',
    upstreams: [...blocks.values()].map((block) => renderUpstream(block, setup)).join(''),
    sites: sites.map((site) => renderSite(site, setup)).join(''),
  });
  const generation = createHash('sha256').update(text).digest('hex');
  return { text: text.replace('return 200 @generation', `return 200 ${generation}`), generation };
}

export function renderSite(site: Site, setup: NginxSetup): string {
  const { hostnames, certificate, snippet, lanes } = site;
  const { trusted = [], redirects, hsts = '' } = lanes.at(-1)?.rules ?? {};
  const file = certificate && `${setup.dir}/certificates/${certificateFile(certificate)}`;
  if (!hostnames.every((name) => /^(?:_|(?:\*\.)?[a-z0-9.-]+)$/.test(name)))
    throw new Error('a hostname is not plain');
  return fill('site', {
    listen: listenLines(setup, hostnames.includes('_')),
    names: hostnames.join(' '),
    // Without one, each refused handshake would be logged as an error.
    certificate: file
      ? `ssl_certificate ${file};\nssl_certificate_key ${file};`
      : `error_log ${quoted(setup.logs.pathOf(SERVER_LOG, 'error'))} alert;`,
    trust:
      trusted.length > 0
        ? fill('trust', { ranges: trusted.map((range) => `set_real_ip_from ${quoted(range)};`).join('\n') })
        : '',
    redirects: certificate && redirects ? '$berth_scheme' : '""',
    hsts: quoted(hsts),
    addedHeaders: [
      hsts ? 'add_header Strict-Transport-Security $berth_hsts always;' : [],
      lanes.some(({ rules }) => rules.stickyCookie) ? 'add_header Set-Cookie $berth_cookie always;' : [],
    ]
      .flat()
      .join('\n'),
    // An included file cannot close the block that it is in. One proxy_set_header in it would hide all of Berth's.
    snippet: snippet ? `${renderHeaders()}include ${setup.dir}/snippets/${snippetFile(snippet)};` : '',
    toBerth: fill('to-berth'),
    badGateway: quoted(page('badGateway').body),
    lanes: lanes.map((_lane, at) => renderLane(site, at, setup)).join(''),
  });
}

function renderLane(site: Site, lane: number, { dir, logs, httpsPort = 443 }: NginxSetup): string {
  const { prefix = '', block, rules = {} as Rules } = site.lanes[lane] ?? {};
  const { logName, maxBodyBytes = 0, moved, stickyCookie, grpcPort } = rules;
  const accessLog =
    logName && rules.logsAccess
      ? `access_log ${quoted(logs.pathOf(logName, 'access'))} berth buffer=32k flush=1s;`
      : '';
  if (moved)
    return fill('moved', {
      accessLog,
      link: linkName(site, lane),
      current: MOVED,
      fromHttp: quoted(moved.fromHttp),
      fromHttps: quoted(moved.fromHttps),
      status: moved.status,
      keepingMethod: keepingMethod(moved.status),
      toBerth: fill('to-berth'),
    });
  const time = (ms: number | undefined): string => (ms ? `${ms}ms` : LONGEST_WAIT);
  const toApp = fill('to-app', {
    lane,
    accessLog,
    link: linkName(site, lane),
    errorLog: logName ? `error_log ${quoted(logs.pathOf(logName, 'error'))};` : '',
    sticky: stickyCookie
      ? `set $berth_sticky ${stickyCookie};\nset $berth_wanted $cookie_${stickyCookie};`
      : '',
    buffering: rules.buffers ? 'on' : 'off',
    connectTimeout: time(rules.connectMs ?? 75_000),
    sendTimeout: time(rules.sendMs),
    readTimeout: time(rules.readMs),
  });
  const locations = fill('lane', {
    lane,
    toApp,
    accessLog,
    toBerth: fill('to-berth'),
    way: rules.spools ? 'berth_spooling_way' : 'berth_way',
    match: prefix ? `~ "^${prefix.replace(/[^\w/~-]/g, '\\.')}(?:/|\\z)"` : '/',
    // A lane with no block yet has a link that leads to the built-in proxy, so these are never used.
    upstream: block ? upstreamName(block) : `unix:${dir}/nowhere`,
    network: block?.network ?? '0.0.0',
    port: block?.port ?? 1,
    bodyLimit: maxBodyBytes,
    // At a gateway, any other address of the block leads to a dyno too. nginx repeats no POST, and no body.
    retry:
      block && isBehindGateway(block.network)
        ? 'proxy_next_upstream error;\nproxy_next_upstream_tries 3;'
        : '',
    httpsPort: httpsPort === 443 ? '' : `:${httpsPort}`,
    badGateway: quoted(page('badGateway').body),
    gatewayTimeout: quoted(page('gatewayTimeout').body),
    httpsLoop: quoted(page('httpsLoop').body),
    toGrpc: grpcPort
      ? `error_page 419 = @grpc_${lane};\nif ($content_type ~ "^application/grpc(?:$|[+;])") {\n  return 419;\n}`
      : '',
  });
  return locations + (grpcPort ? fill('grpc', { lane, dir }) : '');
}

function renderHeaders(): string {
  return fill('headers', {
    droppedHeaders: droppedHeaders()
      .map((name) => `proxy_set_header ${name} "";`)
      .join('\n'),
  });
}

function listenLines({ addresses, httpPort, httpsPort, version }: NginxSetup, isDefault: boolean): string {
  const ports = [
    String(httpPort),
    ...(httpsPort ? [`${httpsPort} ssl${version < 1_025_001 ? ' http2' : ''}`] : []),
  ];
  const options = isDefault
    ? ` default_server backlog=4096 so_keepalive=${LIMITS.http.probeClientMs / 1000}s:5s:10`
    : '';
  return addresses
    .flatMap((address) => ports.map((port) => `listen ${address}:${port}${options};`))
    .join('\n');
}

function upstreamName({ network, first, port }: Block): string {
  return `app_${network.replaceAll('.', '_')}_${first}_${port}`;
}

function renderUpstream(block: Block, { dir, version }: NginxSetup): string {
  const servers = Array.from(
    { length: BLOCK_SIZE },
    (_, at) => `server ${block.network}.${block.first + at}:${block.port} max_fails=0;`,
  );
  // A connection that a gateway gave to another dyno would otherwise stay there for as long as it is busy.
  const lifetime = isBehindGateway(block.network) && version >= 1_019_010 ? 'keepalive_time 5s;' : '';
  return fill('upstream', { dir, lifetime, name: upstreamName(block), servers: servers.join('\n') });
}

/** With each way to put underscores for dashes, which CGI-style servers cannot tell apart. */
function droppedHeaders(): string[] {
  const spellings = (name: string): string[] =>
    name
      .split('-')
      .reduce<string[]>(
        (heads, word) =>
          heads.length > 0 ? heads.flatMap((head) => [`${head}-${word}`, `${head}_${word}`]) : [word],
        [],
      );
  return [...CLAIMS, ...SET_BY_BERTH].flatMap(spellings).filter((name) => !SET_BY_BERTH.includes(name));
}
