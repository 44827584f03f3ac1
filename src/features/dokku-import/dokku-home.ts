import { join } from 'node:path';
import type { SourceTree } from '../../build/plan.ts';
import { directoryTree } from '../../build/source-tree.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { parseEnvFile } from '../../model/env-file.ts';

export interface DokkuKey {
  name: string;
  text: string;
}

/** Reads copies of Dokku's home directory and, if there is one, of its lib directory's `config` and `data/storage-registry`. */
export class DokkuHome {
  private readonly home: SourceTree;
  private readonly settings: SourceTree | undefined;
  private readonly storage: SourceTree | undefined;

  constructor(
    private readonly homePath: string,
    settingsPath: string | undefined,
    storagePath: string | undefined,
  ) {
    this.home = directoryTree(homePath);
    this.settings = settingsPath ? directoryTree(settingsPath) : undefined;
    this.storage = storagePath ? directoryTree(storagePath) : undefined;
  }

  apps(): string[] {
    const isApp = (name: string): boolean =>
      ['HEAD', 'ENV', 'VHOST'].some((file) => this.home.hasFile(name + file)) ||
      !!this.settings?.hasFile(`${name}ENV`);
    return this.home
      .entries()
      .filter((name) => /^[^.].*\/$/.test(name) && isApp(name))
      .map((name) => name.slice(0, -1));
  }

  repositoryOf(app: string): string | undefined {
    return this.home.hasFile(`${app}/HEAD`) && this.home.entries(app).includes('objects/')
      ? join(this.homePath, app)
      : undefined;
  }

  /** Undefined if there is no such file. From 0.38 on it is among the settings, and one left in the home is stale. */
  configOf(app: string | undefined): Map<string, string> | undefined {
    const text =
      textOf(this.settings, `${app ?? '--global'}/ENV`) ?? textOf(this.home, app ? `${app}/ENV` : 'ENV');
    return text === undefined ? undefined : parseEnvFile(text, { unescapesBang: true });
  }

  hostnamesOf(app: string | undefined): string[] {
    return (textOf(this.home, app ? `${app}/VHOST` : 'VHOST') ?? '').split(/\s+/).filter(Boolean);
  }

  deployBranchOf(app: string): string | undefined {
    return (
      (
        textOf(this.settings, `git/${app}/deploy-branch`) ??
        textOf(this.settings, 'git/--global/deploy-branch')
      )?.trim() || undefined
    );
  }

  scaleOf(app: string): [string, number][] {
    const text = textOf(this.settings, `ps/${app}/scale`) ?? textOf(this.home, `${app}/DOKKU_SCALE`) ?? '';
    return [...text.matchAll(/^([\w-]{1,63})=(\d{1,6})$/gm)].map(([, type = '', count]) => [
      type.toLowerCase(),
      Number(count),
    ]);
  }

  /** Dokku puts each key's name into the command that it forces. Any other line is a person's own, for a shell. */
  keys(): DokkuKey[] {
    return (textOf(this.home, '.ssh/authorized_keys') ?? '').split('\n').flatMap((line) => {
      const [, options = '', text = ''] =
        /^(.*?)(?:^|\s)((?:ssh-|ecdsa-|sk-)\S+\s+AAAA.*)$/.exec(line.trim()) ?? [];
      const name = /\bNAME=(?:\\")?([^"\\\s]+)/.exec(options)?.[1] ?? 'dokku';
      // A key with a further restriction keeps it, and is then refused.
      return text && !line.startsWith('#')
        ? { name, text: /\b(?:from|expiry-time)=|cert-authority/.test(options) ? line : text }
        : [];
    });
  }

  /** Dokku's plugin for limiting keys is in use. */
  hasAccessRules(): boolean {
    return this.apps().some((app) => this.home.entries(`${app}/acl`).length > 0);
  }

  /** A file in the app's own directory. */
  fileOf(app: string, path: string): string | undefined {
    return textOf(this.home, `${app}/${path}`);
  }

  filesIn(app: string, directory: string): string[] {
    return this.home.entries(`${app}/${directory}`);
  }

  /** Those that have a setting for the app. */
  pluginsOf(app: string): string[] {
    const plugins = (this.settings?.entries() ?? []).flatMap((name) => /^[\w-]+(?=\/$)/.exec(name) ?? []);
    return plugins.filter((plugin) => this.settings?.entries(`${plugin}/${app}`).length);
  }

  /** One plugin's, by name. The server's are there too, where the app has none of its own. */
  settingsOf(plugin: string, app: string): Map<string, string> {
    const pairs = ['--global', app].flatMap((owner) =>
      (this.settings?.entries(`${plugin}/${owner}`) ?? [])
        .filter((name) => !name.endsWith('/'))
        .map((name) => [name, textOf(this.settings, `${plugin}/${owner}/${name}`)?.trim() ?? ''] as const),
    );
    return new Map(pairs.filter(([, value]) => value !== ''));
  }

  /** Its JSON. Releases of 0.38 differ in where they keep it. */
  storageEntry(name: string): string | undefined {
    return (
      textOf(this.storage, `entries/${name}.json`) ?? textOf(this.settings, `storage/entries/${name}.json`)
    );
  }
}

function textOf(tree: SourceTree | undefined, path: string): string | undefined {
  const bytes = tree?.read(path);
  return bytes && decodeLeniently(bytes);
}
