import { existsSync } from 'node:fs';
import type { Uses } from '../../commands/command.ts';
import { DOCKER_LOCAL, LOGS, PS } from '../../containers/settings.ts';
import {
  APP_JSON,
  BUILDER,
  BUILDER_DOCKERFILE,
  BUILDER_PACK,
  BUILDPACKS,
} from '../../deploy/building/settings.ts';
import { GIT } from '../../deploy/settings.ts';
import { git } from '../../git/git.ts';
import { dig, listAt, textAt } from '../../lib/data.ts';
import { BerthError, shown } from '../../lib/errors.ts';
import { parseAddressRanges } from '../../model/address-ranges.ts';
import { DETECTING_BUILDERS } from '../../model/builders.ts';
import { parseBuildpacks } from '../../model/buildpacks.ts';
import type { Config } from '../../model/config.ts';
import {
  type DockerOption,
  fitsPhase,
  PHASES,
  type Phase,
  parseDockerOptions,
} from '../../model/docker-options.ts';
import { parseProcessType } from '../../model/dynos.ts';
import { isVolumeName, parseMount } from '../../model/mounts.ts';
import type { AppName } from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { parsePortMapping } from '../../model/port-mappings.ts';
import { parseRedirect } from '../../model/redirects.ts';
import type { Settings } from '../../model/settings.ts';
import { byKey, namespaceOf } from '../../model/settings.ts';
import { CHECKS } from '../../supervisor/settings.ts';
import { CRON, cronKeyOf } from '../cron/index.ts';
import { addOptions } from '../docker-options/index.ts';
import type { Domains, LiveRoutes } from '../domains/index.ts';
import { PortTable, requireFreePort } from '../domains/index.ts';
import { HttpAuthTable, parseHtpasswd } from '../http-auth/index.ts';
import { MAINTENANCE, NGINX } from '../proxy/index.ts';
import { CRASH_LOOPS } from '../releases/index.ts';
import { ARCHIVE } from '../sources/index.ts';
import type { Storage } from '../storage/index.ts';
import { MountTable } from '../storage/index.ts';
import { AcmeTable, LETSENCRYPT } from '../tls/index.ts';
import type { DokkuHome } from './dokku-home.ts';

export type SettingsNeeds = Uses<'proxy'> & { domains: Domains; routes: LiveRoutes; storage: Storage };

/** The plugins whose settings have the same names here. */
const ALIKE: Settings[] = [
  APP_JSON,
  BUILDER,
  BUILDER_DOCKERFILE,
  BUILDER_PACK,
  BUILDPACKS,
  CHECKS,
  CRON,
  { ...GIT, ...ARCHIVE },
  LETSENCRYPT,
  LOGS,
  NGINX,
  { ...PS, ...CRASH_LOOPS },
  DOCKER_LOCAL,
];
const ALIKE_PLUGINS = ALIKE.map(namespaceOf);
const ALIKE_SETTINGS = ALIKE.flatMap((group) => [...byKey(group).values()]);
const READ_APART = [
  'apps',
  'builds',
  'common',
  'config',
  'docker-options',
  'http-auth',
  'maintenance',
  'ports',
  'storage',
];
// What Dokku only notes for itself, what it writes for every app, and what is read further down.
const PASSED_OVER =
  /^(?:[\w-]+:migrated.*|builder:detected|buildpacks:buildpacks|cron:maintenance\..*|git:deploy-branch|letsencrypt:(?:autorenew|dns-provider-.*)|ps:(?:scale.*|can-scale|restore))$/;
const USUAL_RESTART_POLICY = 'on-failure:10';
/** Before 0.38, these were config. */
export const FORMER_CONFIG = new Map(
  Object.entries({
    DOKKU_START_CMD: PS.startCmd,
    DOKKU_DOCKERFILE_START_CMD: PS.dockerfileStartCmd,
    DOKKU_LETSENCRYPT_EMAIL: LETSENCRYPT.email,
  }),
);
// nginx directives that can turn a visitor away.
const CLOSING =
  /(?:^|[\s;{}])(?:deny|internal|auth_\w+|ssl_verify_client|secure_link\w*|access_by_lua\w*|valid_referers|include|return\s+[45]\d\d)[\s;]/;
// Dokku's own plugins write these.
const NOT_SNIPPETS = /^(?:hsts|http-auth|letsencrypt|maintenance)\.conf$/;

/** Brings over all that shapes how one app is built and served. A part that Berth refuses is listed, and the rest comes. */
export class AppSettings {
  readonly left: string[] = [];

  constructor(
    private readonly app: AppName,
    private readonly dokku: DokkuHome,
    private readonly config: Config,
    private readonly parts: SettingsNeeds,
    private readonly job: Job,
  ) {}

  async bring(branch: string | undefined): Promise<void> {
    const { app, dokku } = this;
    await this.bringPasswords();
    await this.bringProperties();
    await this.orLeave('its buildpacks', () => this.bringBuildpacks(branch));
    for (const line of linesOf(dokku.fileOf(app, 'REDIRECTS'))) {
      const [source = '', destination = '', status] = line.split(':');
      await this.orLeave('a redirect', () =>
        this.parts.domains.addRedirect(app, parseRedirect(source, destination, status || undefined)),
      );
    }
    await this.bringPorts();
    await this.bringDockerOptions();
    for (const line of linesOf(dokku.settingsOf('storage', app).get('mounts')))
      await this.orLeave('a mount', () => this.bringMount(line));
    await this.bringSnippets();
    await this.bringClosures(branch);
    if (
      dokku.settingsOf('ps', app).get('restore') === 'false' ||
      this.config.get('DOKKU_APP_RESTORE') === '0'
    )
      this.parts.store.apps.setStopped(app);
    if (dokku.filesIn(app, 'tls').length > 0)
      this.left.push('its certificate: use letsencrypt:set or certs:add');
    const others = dokku
      .pluginsOf(app)
      .filter((plugin) => ![...ALIKE_PLUGINS, ...READ_APART].includes(plugin));
    if (others.length > 0) this.left.push(`its settings for ${others.join(', ')}`);
  }

  async orLeave(what: string, work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (!(error instanceof BerthError) || this.job.signal.aborted) throw error;
      const { message, details } = error.aboutApp(this.app);
      this.left.push(`${what}: ${message}${details.command ? ` See: ${details.command}` : ''}`);
    }
  }

  /** An app that was closed stays so, even if none of its users can be brought. */
  private async bringPasswords(): Promise<void> {
    const { app, dokku } = this;
    const settings = dokku.settingsOf('http-auth', app);
    const isOn =
      settings.get('enabled') === 'true' || dokku.fileOf(app, 'nginx.conf.d/http-auth.conf') !== undefined;
    const [users, addresses]: [[string, string][], string[]] = [[], []];
    for (const line of linesOf(dokku.fileOf(app, 'htpasswd')))
      await this.orLeave('an HTTP user', () => users.push(...parseHtpasswd(line)));
    for (const line of linesOf(settings.get('allowed-ips')))
      await this.orLeave('an allowed address', () => addresses.push(...parseAddressRanges(line)));
    if (isOn || users.length > 0)
      this.parts.store.table(HttpAuthTable).set(app, 'own', { isOn, users, addresses });
    if (isOn && users.length === 0)
      this.left.push(
        `its HTTP users, so it is closed until: http-auth:import-users ${app} < /etc/nginx/http-auth/${app}/htpasswd`,
      );
    if (isOn && settings.has('auth-domains'))
      this.left.push('the domains of its password, which now holds for all of them');
  }

  /** The server's become the app's own, so that Berth's other apps stay as they are. */
  private async bringProperties(): Promise<void> {
    const { app, dokku } = this;
    const { settings } = this.parts.store;
    const all = new Map([
      ...[...FORMER_CONFIG].map(([key, { name }]) => [name, this.config.get(key) ?? ''] as const),
      ...ALIKE_PLUGINS.flatMap((plugin) =>
        [...dokku.settingsOf(plugin, app)].map(([key, value]) => [`${plugin}:${key}`, value] as const),
      ),
    ]);
    for (const [name, value] of all) {
      if (PASSED_OVER.test(name) || value === '' || value === USUAL_RESTART_POLICY) continue;
      const property = ALIKE_SETTINGS.find((each) => each.name === name);
      const isKnown =
        property !== BUILDER.selected ||
        [...DETECTING_BUILDERS, 'dockerfile', 'herokuish', 'pack'].includes(value);
      if (!property || property.only === 'global' || !isKnown) this.left.push(`its setting ${shown(name)}`);
      else
        await this.orLeave(`its setting ${name}`, () => settings.set(app, property, property.parse(value)));
    }
    const under = (prefix: string): [string, string][] =>
      [...all]
        .filter(([name]) => name.startsWith(prefix))
        .map(([name, value]) => [name.slice(prefix.length), value]);
    const variables = under('letsencrypt:dns-provider-').filter(([name]) => /^[A-Z]\w*$/.test(name));
    if (variables.length > 0)
      this.parts.store.table(AcmeTable).setDnsVariables(app, Object.fromEntries(variables));
    const suspended = under('cron:maintenance.').flatMap(([id, value]) =>
      value === 'true' ? keyOfCronId(id) : [],
    );
    settings.set(app, CRON.suspended, suspended.join() || undefined);
  }

  /** On Dokku, buildpacks that an app names win over detection and over a Dockerfile. */
  private async bringBuildpacks(branch: string | undefined): Promise<void> {
    const { app, dokku } = this;
    const { settings } = this.parts.store;
    const list = parseBuildpacks(linesOf(dokku.settingsOf('buildpacks', app).get('buildpacks')));
    settings.set(app, BUILDPACKS.list, list.join() || undefined);
    if (settings.get(app, BUILDER.selected) || !branch) return;
    const [file, envFile = '', appJson = '', toml] = await Promise.all(
      ['.buildpacks', '.env', 'app.json', 'project.toml'].map((name) => this.readFromGit(branch, name)),
    );
    const isClassic =
      file !== undefined || this.config.has('BUILDPACK_URL') || /^(?:export )?BUILDPACK_URL=/m.test(envFile);
    const isListed = list.length > 0 || /"buildpacks"\s*:\s*\[\s*[{"]/.test(appJson);
    const selected = isClassic
      ? 'herokuish'
      : toml !== undefined
        ? 'pack'
        : isListed
          ? 'herokuish'
          : undefined;
    settings.set(app, BUILDER.selected, selected);
  }

  private async bringPorts(): Promise<void> {
    const { app, parts } = this;
    const ports = parts.store.table(PortTable);
    for (const line of linesOf(this.dokku.settingsOf('ports', app).get('map')))
      await this.orLeave('a port', async () => {
        const mapping = parsePortMapping(line);
        requireFreePort(app, mapping, parts);
        if (ports.of(app).some(({ hostPort }) => hostPort === mapping.hostPort))
          throw new BerthError(`${line} maps a port twice.`);
        ports.replace(app, [...ports.of(app), mapping]);
      });
    if (ports.of(app).length > 0)
      await this.orLeave('its ports, until Berth restarts', () => parts.routes.openPorts());
  }

  private async bringDockerOptions(): Promise<void> {
    const { app, dokku } = this;
    const lists = [
      ...PHASES.map(
        (phase) =>
          [`_default_.${phase}`, dokku.fileOf(app, `DOCKER_OPTIONS_${phase.toUpperCase()}`)] as const,
      ),
      ...dokku.settingsOf('docker-options', app),
    ];
    for (const [name, text] of lists) {
      const [, owner = '', ending] = /^(.*)\.(\w+)$/.exec(name) ?? [];
      const phase = PHASES.find((each) => each === ending);
      for (const line of phase ? linesOf(text).filter((each) => !/^(?:#|--link\b)/.test(each)) : []) {
        const [, policy] = /^--restart[= ](\S+)$/.exec(line) ?? [];
        await this.orLeave(`a Docker option of ${phase}`, () =>
          policy
            ? this.bringRestartPolicy(policy)
            : this.add(parseDockerOptions([line]), phase as Phase, owner),
        );
      }
    }
  }

  private bringRestartPolicy(policy: string): void {
    if (policy !== USUAL_RESTART_POLICY)
      this.parts.store.settings.set(this.app, PS.restartPolicy, PS.restartPolicy.parse(policy));
  }

  /** A line of JSON, which names an entry that has the directory. */
  private async bringMount(line: string): Promise<void> {
    const mount = parseJson(line);
    const name = textAt(mount, 'entry_name') ?? '';
    const source =
      isVolumeName(name) && textAt(parseJson(this.dokku.storageEntry(name) ?? '{}'), 'host_path');
    if (!source)
      throw new BerthError(
        `The directory of ${shown(name)} is not named in data/storage-registry of --lib-dir.`,
      );
    const isReadOnly =
      dig(mount, 'readonly') === true || /\bro\b/.test(textAt(mount, 'volume_options') ?? '');
    const value = `${[source, textAt(mount, 'subpath') ?? []].flat().join('/')}:${textAt(mount, 'container_path')}${isReadOnly ? ':ro' : ''}`;
    for (const phase of PHASES.filter((each) => listAt(mount, 'phases').includes(each)))
      await this.add([{ name: 'volume', value }], phase, textAt(mount, 'process_type') ?? '_default_');
  }

  private async add(options: readonly DockerOption[], phase: Phase, owner: string): Promise<void> {
    const { app, parts } = this;
    const type = owner === '_default_' ? undefined : parseProcessType(owner);
    for (const option of options) {
      if (!fitsPhase(option, phase)) throw new BerthError(`--${option.name} does nothing there.`);
      const mount = option.name === 'volume' ? parseMount(option.value) : undefined;
      const mountTable = parts.store.table(MountTable);
      const isNew = mount && !mountTable.of(app).some(({ target }) => target === mount.target);
      const lacksFiles = isNew && !(mount.source.startsWith('/') && existsSync(mount.source));
      await addOptions(app, [{ ...option, phase, type }], parts, this.job);
      const made = lacksFiles && mountTable.of(app).find(({ target }) => target === mount.target);
      if (made)
        this.left.push(`the files of ${mount?.source}: copy them into ${parts.storage.pathOf(made.source)}`);
    }
  }

  private async bringSnippets(): Promise<void> {
    const { app, dokku, parts } = this;
    const { settings } = parts.store;
    for (const name of dokku
      .filesIn(app, 'nginx.conf.d')
      .filter((each) => each.endsWith('.conf') && !NOT_SNIPPETS.test(each)))
      await this.orLeave(`its nginx snippet ${shown(name)}`, async () => {
        const text = dokku.fileOf(app, `nginx.conf.d/${name}`) ?? '';
        const snippet = `${settings.get(app, NGINX.snippet) ?? ''}${text.trimEnd()}\n`;
        await parts.proxy.checkSnippet(snippet).catch((error) => {
          if (mayClose(text)) this.keepClosed(`its nginx snippet ${shown(name)} may turn visitors away`);
          throw error;
        });
        settings.set(app, NGINX.snippet, snippet);
      });
  }

  /** Whatever else kept visitors from the app, and cannot be carried over. */
  private async bringClosures(branch: string | undefined): Promise<void> {
    const { app, dokku } = this;
    const isInMaintenance =
      dokku.fileOf(app, 'nginx.conf.d/maintenance.conf') !== undefined ||
      dokku.settingsOf('maintenance', app).get('enabled') === 'true';
    if (isInMaintenance) this.keepClosed('it was in maintenance');
    const nginx = dokku.settingsOf('nginx', app);
    const addresses = ['bind-address-ipv4', 'bind-address-ipv6'].flatMap((name) => nginx.get(name) ?? []);
    const [address] = addresses.filter((each) => !['0.0.0.0', '::'].includes(each));
    if (address) this.keepClosed(`Dokku served it only at ${shown(address)}`);
    const template = nginx.get('nginx-conf-sigil-path') ?? 'nginx.conf.sigil';
    const isUsed = branch !== undefined && nginx.get('disable-custom-config') !== 'true';
    // Dokku's own template includes the snippets, which have been looked at.
    const text = isUsed
      ? (await this.readFromGit(branch, template))?.replace(/include\s.*nginx\.conf\.d.*/g, '')
      : '';
    if (mayClose(text ?? ''))
      this.keepClosed(`its ${shown(template)} may turn visitors away, and Berth does not read it`);
  }

  private keepClosed(why: string): void {
    const { app } = this;
    this.parts.store.settings.set(app, MAINTENANCE.enabled, 'true');
    this.left.push(`it is closed to all, since ${why}. To open it: maintenance:disable ${app}`);
  }

  private readFromGit(branch: string, name: string): Promise<string | undefined> {
    const { apps, store } = this.parts;
    const directory = store.settings.get(this.app, BUILDER.buildDir)?.concat('/') ?? '';
    return git(['cat-file', 'blob', `refs/heads/${branch}:${directory}${name}`], {
      env: { GIT_DIR: apps.repository(this.app).path },
    }).catch(() => undefined);
  }
}

function mayClose(directives: string): boolean {
  return CLOSING.test(directives.replace(/^\s*#.*/gm, ''));
}

function linesOf(text = ''): string[] {
  return text
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new BerthError("Dokku's file is not JSON.");
  }
}

/** Dokku's id is the app, the command and the schedule, as one number in base 36. */
function keyOfCronId(id: string): string {
  const number = [...id.replace(/[^a-z\d]/g, '')].reduce(
    (sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)),
    0n,
  );
  const [, command = '', schedule = ''] =
    /===(.*)===(.*)$/s.exec(String(Buffer.from(number.toString(16), 'hex'))) ?? [];
  return cronKeyOf({ command, schedule });
}
