import { randomBytes } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import type { Uses } from '../../commands/command.ts';
import { type Check, ok, orOk, type Verdict, watched } from '../../commands/verdict.ts';
import { DISK } from '../../deploy/settings.ts';
import { diskUsageCommand } from '../../host/disk-space.ts';
import { GIB, MIB, SECOND } from '../../lib/amounts.ts';
import { listed } from '../../lib/text.ts';
import { type Hostname, isLocalName, OWN_SITE } from '../../model/names.ts';
import { whyNotReady } from '../../proxy/acme/readiness.ts';
import { acceptsConnections } from '../../supervisor/probes.ts';
import type { Domains } from '../domains/index.ts';

// A disk with less free than both is filling.
const FILLING = { share: 0.1, bytes: 4 * GIB };

type Needs = Uses<'background' | 'bind' | 'cli' | 'disk' | 'operations' | 'proxy' | 'runtime' | 'sshPort'> & {
  domains: Domains;
};

/** What the doctor asks of the machine and of Berth itself. */
export class ServerChecks {
  constructor(private readonly parts: Needs) {}

  all(): Record<string, Check> {
    const { runtime, domains } = this.parts;
    return {
      docker: watched(10 * SECOND, async (_signal, depth) => {
        const containers = await runtime.list(depth === 'glance' ? OWN_SITE : undefined);
        return [ok(`Docker answers, and has ${containers.length} of Berth's containers`)];
      }),
      buildkit: (signal) => this.buildKit(signal),
      ports: () => this.ports(),
      firewall: (signal) => this.firewall(signal),
      dns: () => Promise.all(domains.globals().map((domain) => this.dns(domain))),
      disk: watched(30 * SECOND, async () => [await this.disk()]),
      keys: () => this.keys(),
      jobs: watched(10 * SECOND, () => this.jobs()),
      operations: watched(10 * SECOND, () => this.operations()),
    };
  }

  private async buildKit(signal: AbortSignal): Promise<Verdict[]> {
    const { cli } = this.parts;
    cli.forget();
    const { path } = await cli.client();
    if (!(await cli.expiresCaches(signal))) return [ok(`${path} can drive BuildKit`)];
    return [
      {
        status: 'warn',
        message:
          "Docker deletes a build's download caches after two days unused, which makes the next push slow.",
        advice: `Berth prunes them itself, so add "builder": {"gc": {"enabled": false}} to /etc/docker/daemon.json. At a quiet moment, run "systemctl restart docker", which restarts every app.`,
      },
    ];
  }

  /** Only root can read the rules, but a container's connection to this server has to pass them too. */
  private async firewall(signal: AbortSignal): Promise<Verdict[]> {
    const { runtime, proxy, bind, sshPort } = this.parts;
    if (/^(?:127\.|::1$|localhost$)/.test(bind ?? '')) return [];
    const ports = [proxy.httpPort, proxy.httpsPort ?? [], sshPort()].flat();
    const address = bind === '0.0.0.0' || bind === '::' ? undefined : bind;
    const closed = await runtime.tools.closedPorts(address, ports, signal).catch(() => undefined);
    // If Docker cannot run it, its own check says so.
    if (!closed) return [];
    if (closed.length === 0) return [ok("This server's own firewall lets those ports through")];
    const allowed = closed.join(',');
    return [
      {
        status: 'warn',
        message: `This server's firewall closes port ${listed(closed.map(String), 'and')}, unless it makes an exception for visitors.`,
        advice: `With ufw, run "ufw allow ${allowed}/tcp". With iptables, as on Oracle's images, run "iptables -I INPUT -p tcp -m multiport --dports ${allowed} -j ACCEPT && netfilter-persistent save". With nftables, add "tcp dport { ${allowed} } accept" to /etc/nftables.conf.`,
      },
    ];
  }

  private jobs(): Verdict[] {
    const failed = [...this.parts.background.problems].map(
      ([job, problem]): Verdict => ({
        status: 'fail',
        message: `${job} failed: ${problem}`,
        advice: 'Berth tries again by itself. See more with "journalctl -u berth" on the server.',
        problem: { kind: 'job', subject: job, mayPass: true },
      }),
    );
    return orOk(failed, 'No background job is failing');
  }

  private async ports(): Promise<Verdict[]> {
    const { proxy, bind, sshPort } = this.parts;
    await proxy.settled();
    const ports = Object.entries({ SSH: sshPort(), HTTP: proxy.httpPort, HTTPS: proxy.httpsPort });
    const verdicts: Verdict[] = [];
    for (const [name, port] of ports) {
      if (port === undefined)
        verdicts.push({
          status: 'fail',
          message: 'Port 443 could not be opened.',
          advice: `See what has it with "ss -ltnp 'sport = :443'", stop that, and restart Berth.`,
        });
      else if (!(await acceptsConnections(bind ?? '127.0.0.1', port)))
        verdicts.push({
          status: 'fail',
          message: `Port ${port}, for ${name}, takes no connection.`,
          advice: 'Check the firewall with "iptables -S INPUT", and restart Berth.',
        });
    }
    if (verdicts.length === 0)
      verdicts.push(
        ok(
          `${ports.map(([name, port]) => `${name} ${port}`).join(', ')} answer here. A firewall in front cannot be seen from here`,
        ),
      );
    const outdated = await proxy.outdatedNginx();
    if (outdated)
      verdicts.push({
        status: 'warn',
        message: 'nginx or its libraries have been upgraded, and the old ones still run.',
        advice: `At a quiet moment, run "kill ${outdated}" on the server. Berth starts it again at once.`,
      });
    if (proxy.kind === 'builtin')
      verdicts.push({
        status: 'warn',
        message: 'nginx is not in use, so apps are slower, and are down while Berth restarts.',
        advice:
          'Run "apt-get install nginx && systemctl disable --now nginx", and restart Berth without --proxy builtin.',
      });
    return verdicts;
  }

  private async dns(domain: Hostname): Promise<Verdict> {
    if (isLocalName(domain))
      return {
        status: 'warn',
        message: `Apps are at <app>.${domain}, which only this machine can reach.`,
        advice: 'Start Berth with --domain.',
      };
    const name = `check-${randomBytes(4).toString('hex')}.${domain}`;
    const advice = `Create the A records ${domain} and *.${domain}, each with this server's address. They can take an hour to spread.`;
    const [any, own] = await Promise.all([name, domain].map((each) => lookup(each).catch(() => undefined)));
    if (!any) return { status: 'fail', message: `DNS has no address for *.${domain}.`, advice };
    const problem = await whyNotReady(name, this.parts.proxy.challenges);
    if (problem) return { status: 'fail', message: `*.${domain} does not lead here.`, advice: problem };
    if (!own)
      return {
        status: 'warn',
        message: `DNS has no address for ${domain} itself, which git remotes name.`,
        advice,
      };
    return ok(`*.${domain} leads to ${any.address}`);
  }

  private async disk(): Promise<Verdict> {
    const { path, freeBytes, totalBytes } = await this.parts.disk.tightest();
    const free = Math.floor(freeBytes / MIB);
    const least = this.parts.store.settings.computed(undefined, DISK.minFreeMb);
    const isRoomy = freeBytes >= Math.min(totalBytes * FILLING.share, FILLING.bytes);
    if (free >= 2 * least && isRoomy) return ok(`${path} has ${free} MB free`);
    return {
      status: free < least ? 'fail' : 'warn',
      message: `${path} has ${free} MB free, and a deploy starts only with ${least} MB.`,
      advice: `See what takes the space with "${await diskUsageCommand(path)}". Berth frees its share with`,
      command: 'disk:prune --cache',
      problem: { kind: 'disk' },
    };
  }

  private operations(): Verdict[] {
    return this.parts.operations.unfinished().map(({ id, title, apps, problem }) => ({
      status: 'fail',
      message: `${title} is unfinished. ${problem ?? 'Berth is finishing or undoing it now.'}`,
      ...(problem && {
        advice: 'Mend what it names. Berth keeps trying, and tries at once when it restarts.',
      }),
      problem: { kind: 'operation', subject: String(id), apps, mayPass: true },
    }));
  }

  private keys(): Verdict[] {
    const count = this.parts.store.keys.all().length;
    if (count > 0) return [ok(`${count} ${count === 1 ? 'key' : 'keys'} can log in`)];
    return [
      {
        status: 'fail',
        message: 'No key can log in.',
        advice: 'Add one with',
        command: 'ssh-keys:add admin <key.pub>',
      },
    ];
  }
}
