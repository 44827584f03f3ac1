import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Uses } from '../../commands/command.ts';
import { GIT } from '../../deploy/settings.ts';
import { outputOf } from '../../host/programs.ts';
import { withScratch } from '../../host/scratch.ts';
import { MIB } from '../../lib/amounts.ts';
import { BerthError } from '../../lib/errors.ts';
import { readAll } from '../../lib/streams.ts';
import { checkConfig } from '../../model/config.ts';
import { checkFormation } from '../../model/dynos.ts';
import {
  type AppName,
  parseAppName,
  parseHostname,
  parseHostPattern,
  parseKeyName,
} from '../../model/names.ts';
import type { Job } from '../../model/output.ts';
import { parsePublicKeys } from '../../model/public-key.ts';
import { USUAL_BRANCHES } from '../../model/refs.ts';
import { DockerRefusal } from '../../runtime/docker/api.ts';
import { AppSettings, FORMER_CONFIG, type SettingsNeeds } from './app-settings.ts';
import { DokkuHome } from './dokku-home.ts';

const DOKKUS_OWN = /^(?:DOKKU_.*|GIT_REV|CURL_(?:CONNECT_)?TIMEOUT|NO_VHOST)$/;
// What Dokku only notes for itself, and nobody would miss.
const BOOKKEEPING = /^(?:DOKKU_APP_(?:RESTORE|TYPE)|DOKKU_PROXY_(?:SSL_)?PORT|GIT_REV|CURL_.*)$/;

export type ImportNeeds = Uses<'dir' | 'locks' | 'runtime'> & SettingsNeeds;

export interface Imported {
  apps: AppName[];
  /** Dokku's apps that are still not here. */
  failed: string[];
  keys: string[];
  /** What did not come, each as its subject and a sentence. */
  left: [subject: string, what: string][];
}

/** Brings Dokku's apps over, undeployed. It only reads Dokku's files, and changes nothing that Berth has already. */
export class DokkuImports {
  constructor(private readonly parts: ImportNeeds) {}

  run(homePath: string, libPath: string | undefined, job: Job): Promise<Imported> {
    return withScratch(this.parts.dir, async (scratch) => {
      const home = await this.copy(homePath, join(scratch, 'home'), job);
      if (!home) throw notAHome(`There is no directory ${homePath} on the server.`);
      const dokku = new DokkuHome(
        home,
        libPath && (await this.copy(join(libPath, 'config'), join(scratch, 'settings'), job)),
        libPath && (await this.copy(join(libPath, 'data/storage-registry'), join(scratch, 'storage'), job)),
      );
      if (dokku.apps().length === 0) throw notAHome(`${homePath} holds no Dokku apps.`);
      const result: Imported = { apps: [], failed: [], keys: [], left: [] };
      const attempt = async (subject: string, what: string, work: () => unknown): Promise<void> => {
        try {
          await work();
        } catch (error) {
          if (!(error instanceof BerthError) || job.signal.aborted) throw error;
          result.left.push([subject, `${what}: ${error.message}`]);
        }
      };
      await attempt('global', 'config', () => this.importGlobals(dokku, result));
      for (const name of dokku.apps())
        await attempt(name, 'the whole app', () => this.importApp(dokku, name, result, job));
      result.failed = dokku.apps().filter((name) => !this.parts.apps.exists(name as AppName));
      if (dokku.hasAccessRules())
        result.left.push(['keys', 'all, since some are limited to apps: use ssh-keys:add --apps']);
      else
        for (const { name, text } of dokku.keys())
          await attempt('keys', name, () => this.importKey(name, text, result));
      return result;
    });
  }

  /** Dokku's files are not this user's to read. Undefined if there is no such directory. */
  private async copy(from: string, to: string, { signal }: Job): Promise<string | undefined> {
    await mkdir(to);
    const argv = [
      'tar',
      '-c',
      '--anchored',
      '--no-wildcards-match-slash',
      '--exclude=./*/cache',
      '--exclude=./.[!s]*',
      '--mode=u+rwX',
      '.',
    ];
    const input = this.parts.runtime.tools.stream({ argv, directory: from, alsoFine: 1 }, signal);
    try {
      await readAll(
        outputOf('tar', ['-x', '--no-same-owner'], { cwd: to, signal, input }),
        MIB,
        "tar's output",
      );
      return to;
    } catch (error) {
      if (error instanceof DockerRefusal && /does not exist/.test(error.reason)) return undefined;
      throw error;
    }
  }

  private importGlobals(dokku: DokkuHome, { left }: Imported): void {
    const { store, domains } = this.parts;
    const own = store.config.of(undefined);
    const theirs = forTheApp(dokku.configOf(undefined) ?? new Map(), 'global', left);
    const clashing = [...theirs]
      .filter(([key, value]) => (own.get(key) ?? value) !== value)
      .map(([key]) => key);
    if (clashing.length > 0) left.push(['global', `${clashing.join(', ')}: set here already`]);
    const merged = new Map([...theirs, ...own]);
    checkConfig(merged);
    store.config.replace(undefined, merged);
    for (const domain of dokku.hostnamesOf(undefined).map(parseHostname))
      if (!domains.globals().includes(domain))
        left.push(['global', `the domain for new apps: domains:add-global ${domain}`]);
  }

  /** Whole or not at all, so that running it again takes up only what is missing. */
  private async importApp(dokku: DokkuHome, name: string, result: Imported, job: Job): Promise<void> {
    const { store, apps, domains, locks } = this.parts;
    const app = parseAppName(name);
    const left: Imported['left'] = [];
    const found = dokku.configOf(name);
    if (!found)
      left.push([
        app,
        'its config, if it had any. Dokku 0.38 and later keep that in the directory of --lib-dir',
      ]);
    const config = forTheApp(found ?? new Map(), app, left);
    checkConfig(config);
    const hostnames = dokku.hostnamesOf(name);
    const scale = dokku.scaleOf(name);
    const withGlobals = new Map([...(dokku.configOf(undefined) ?? []), ...(found ?? [])]);
    const settings = new AppSettings(app, dokku, withGlobals, this.parts, job);
    await locks.hold(app, job, async () => {
      if (apps.exists(app)) throw new BerthError('Berth has an app of that name, which was left as it is.');
      apps.requireFree(app);
      const repository = apps.repository(app);
      const source = dokku.repositoryOf(name);
      await repository.destroy();
      if (source) await repository.adopt(source, job.signal);
      const branches = source
        ? [...(await repository.refs()).keys()].flatMap((ref) => /^refs\/heads\/(.*)/.exec(ref)?.[1] ?? [])
        : [];
      const branch = [dokku.deployBranchOf(name) ?? [], ...USUAL_BRANCHES, ...branches]
        .flat()
        .find((each) => branches.includes(each));
      if (branch) await repository.setHead(branch);
      else left.push([app, 'its code, as its repository has no branch. Push it']);
      store.atomically(() => {
        apps.create(app);
        store.config.replace(app, config);
        if (branch && !USUAL_BRANCHES.includes(branch))
          store.settings.set(app, GIT.deployBranch, GIT.deployBranch.parse(branch));
      });
      for (const hostname of hostnames)
        await settings.orLeave('a domain', () =>
          domains.set(app, [...domains.of(app), parseHostPattern(hostname)]),
        );
      const formation = new Map(scale.filter(([type]) => type !== 'release'));
      await settings.orLeave('its scale', () => {
        checkFormation(formation);
        store.dynos.setFormation(app, formation);
      });
      // An app that Dokku kept from the outside must not be opened to it.
      domains.setEnabled(
        app,
        found?.get('NO_VHOST') !== '1' &&
          found?.get('DOKKU_DISABLE_PROXY') !== '1' &&
          dokku.settingsOf('proxy', name).get('disabled') !== 'true',
      );
      // Half an app would be left alone by the next import, and might lack its password.
      await settings.bring(branch).catch((error) => {
        store.apps.remove(app);
        throw error;
      });
    });
    const linked = [...config].filter(([, value]) => /[@/]dokku-\w+-/.test(value)).map(([key]) => key);
    if (linked.length > 0)
      left.push([app, `the service behind ${linked.join(', ')}, which still names Dokku's container`]);
    result.left.push(...left, ...settings.left.map((what): [string, string] => [app, what]));
    result.apps.push(app);
    job.out.step(
      `Imported ${app}, ${apps.require(app).stopped ? 'stopped, ' : ''}with ${config.size} config values and the domains ${domains.of(app).join(' ')}`,
    );
  }

  private importKey(name: string, text: string, result: Imported): void {
    const { keys } = this.parts.store;
    const [key] = parsePublicKeys(text);
    const plain = parseKeyName(
      name
        .replace(/[^\w.@+-]/g, '-')
        .replace(/^[^a-z0-9]+/i, '')
        .slice(0, 60) || 'dokku',
    );
    if (!keys.withFingerprint(key.fingerprint)) result.keys.push(keys.addUnderFreeName(plain, key));
  }
}

function forTheApp(
  config: ReadonlyMap<string, string>,
  subject: string,
  left: Imported['left'],
): Map<string, string> {
  const dropped = [...config.keys()].filter(
    (key) => DOKKUS_OWN.test(key) && !BOOKKEEPING.test(key) && !FORMER_CONFIG.has(key),
  );
  if (dropped.length > 0) left.push([subject, `Dokku's own settings ${dropped.join(', ')}`]);
  return new Map([...config].filter(([key]) => !DOKKUS_OWN.test(key)));
}

function notAHome(message: string): BerthError {
  return new BerthError(message, {
    advice: "Copy Dokku's home directory to this server if it is elsewhere, and run",
    command: 'import:dokku /home/dokku',
  });
}
