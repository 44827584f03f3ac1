import { existsSync, readFileSync } from 'node:fs';
import { runProgram } from '../../../host/programs.ts';
import { Locks } from '../../../lib/locks.ts';
import { GATEWAY_NETWORKS } from '../../../model/gateway.ts';
import { type DockerApi, ignoring, NOT_FOUND } from '../../../runtime/docker/api.ts';
import { ulimits } from '../../../runtime/docker/container-options.ts';
import { LABEL } from '../../../runtime/docker/labels.ts';
import type { DockerNetworks } from '../../../runtime/docker/networks.ts';
import { removeContainer } from '../../../runtime/docker/removal.ts';
import { type DockerTools, systemMounts } from '../../../runtime/docker/tools.ts';
import type { Terminals } from '../../../runtime/runtime.ts';
import type { Service } from './services.ts';

const MODULE = '/usr/lib/nginx/modules/ngx_stream_module.so';
const TELL = 'printf %s "$0" >/services.new && mv /services.new /services && kill -USR1 1';
// A node that is gone ends no connection. With these, the gateway does so after 3 to 5 s of silence.
const SILENCE = { tcp_retries2: 3, tcp_keepalive_time: 3, tcp_keepalive_intvl: 1, tcp_keepalive_probes: 2 };

export interface GatewayParts {
  api: DockerApi;
  networks: DockerNetworks;
  tools: DockerTools;
  terminals: Terminals;
  installation: string;
}

/** The lines of configuration that depend on the server's nginx. Undefined if that cannot pass connections on. */
export async function gatewayDirectives(): Promise<string[] | undefined> {
  const about = (await runProgram('/usr/sbin/nginx', ['-V']).catch(() => undefined))?.stderr ?? '';
  const halfClose = /\/1\.(?:1\d|2[01])\./.test(about) ? '' : 'proxy_half_close on;';
  if (/--with-stream\s/.test(about)) return ['', halfClose];
  return about && existsSync(MODULE) ? [`load_module ${MODULE};`, halfClose] : undefined;
}

/** One container of the server's own nginx, on a bridge and on the apps' overlays. It runs nginx/gateway.sh. */
export class Gateway {
  private readonly name: string;
  private readonly changes = new Locks<'all'>();
  /** What the container was last told. Empty when there is known to be none. */
  private told: string | undefined;

  constructor(private readonly parts: GatewayParts) {
    // No app's network or shared network has two underscores there.
    this.name = `berth-${parts.installation}__gateway`;
  }

  /** The first two bytes of its addresses. */
  network(): Promise<string> {
    return this.changes.take('all', () => this.ensureNetwork());
  }

  /** Makes it lead to these services and no others. With none, it is removed. With `needed`, no other overlay's trouble is an error. */
  serve(read: () => Promise<Service[]>, needed?: string): Promise<void> {
    const { api, networks, terminals } = this.parts;
    return this.changes.take('all', async () => {
      const services = (await read()).filter(({ prefix }) => prefix);
      const lines = services.map((each) => [each.prefix, each.name, each.dynos, ...each.ports].join(' '));
      const table = lines.sort().join('\n');
      if (table === '' && this.told === '') return;
      const found = await api
        .call((docker) => docker.getContainer(this.name).inspect())
        .catch(ignoring(NOT_FOUND));
      if (!found?.State.Running || table === '') {
        this.told = undefined;
        if (found) await removeContainer(api, found.Id);
        await (table === '' ? networks.remove(this.name) : this.start());
      }
      const joined = Object.keys(found?.State.Running ? found.NetworkSettings.Networks : {});
      const failures: unknown[] = [];
      for (const overlay of new Set(services.flatMap((each) => (each.ports.length > 0 ? each.overlay : []))))
        if (!joined.includes(overlay))
          await networks
            .join(overlay, this.name, [])
            .catch((error) => overlay === (needed ?? overlay) && failures.push(error));
      if (table !== '' && table !== this.told) {
        const spec = { argv: ['sh', '-c', TELL, table], tty: false, env: new Map() };
        const telling = await terminals.exec(this.name, spec, AbortSignal.timeout(30_000));
        for await (const _output of telling.output);
        if ((await telling.exitCode()) !== 0) return;
      }
      this.told = table;
      if (failures.length > 0) throw failures[0];
    });
  }

  private async ensureNetwork(): Promise<string> {
    const { api, networks, installation } = this.parts;
    const subnets = GATEWAY_NETWORKS.map((each) => `${each}.0.0/16`);
    await networks.ensureNamed(this.name, { [LABEL.installation]: installation }, false, subnets);
    const { IPAM } = await api.call((docker) => docker.getNetwork(this.name).inspect());
    return String(IPAM?.Config?.[0]?.Subnet).replace('.0.0/16', '');
  }

  private async start(): Promise<void> {
    const { api, tools, installation } = this.parts;
    const script = readFileSync(new URL('../../../../nginx/gateway.sh', import.meta.url), 'utf8');
    const settings = Object.entries({ ...SILENCE, ip_forward: 0, ip_unprivileged_port_start: 0 });
    const body = {
      Image: await tools.emptyImage(),
      Entrypoint: [
        'bash',
        '-c',
        script,
        'gateway',
        await this.ensureNetwork(),
        ...((await gatewayDirectives()) ?? []),
      ],
      Env: ['PATH=/usr/sbin:/usr/bin:/bin'],
      Labels: { [LABEL.installation]: installation },
      HostConfig: {
        NetworkMode: this.name,
        RestartPolicy: { Name: 'always' },
        // Every request to the cluster passes through it, so it must not wait behind busy apps.
        CpuShares: 16 * 1024,
        // Docker then says at once that it does not know a name, and asks nobody outside.
        DnsOptions: ['ndots:1'],
        DnsSearch: ['.'],
        Dns: ['127.0.0.1'],
        CapDrop: ['ALL'],
        CapAdd: ['NET_ADMIN', 'SETUID', 'SETGID', 'KILL'],
        SecurityOpt: ['no-new-privileges'],
        Sysctls: Object.fromEntries(settings.map(([key, value]) => [`net.ipv4.${key}`, String(value)])),
        Ulimits: ulimits(),
        LogConfig: { Type: 'json-file', Config: { 'max-size': '1m' } },
        Mounts: systemMounts(),
      },
    };
    await api.call((docker) =>
      docker.createContainer({ _query: { name: this.name }, _body: body } as object),
    );
    await api.call((docker) => docker.getContainer(this.name).start());
  }
}
