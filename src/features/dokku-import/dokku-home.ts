import { join } from 'node:path';
import type { SourceTree } from '../../build/plan.ts';
import { directoryTree } from '../../build/source-tree.ts';
import { decodeLeniently } from '../../lib/text.ts';
import { parseEnvFile } from '../../model/env-file.ts';

// What Dokku keeps in an app's directory that has no place here, with what to do about it.
const NOT_BROUGHT: [RegExp, string][] = [
  [/^tls\/$/, 'its certificate: use letsencrypt:set or certs:add'],
  [/^nginx\.conf\.d\/$/, 'its own nginx snippets: see nginx:set'],
  [/^(?:htpasswd|http-auth)/, 'its HTTP password, so it is now open to all'],
];

export interface DokkuKey {
  name: string;
  text: string;
}

/** Reads copies of Dokku's home directory and, if there is one, of its lib directory's `config`. */
export class DokkuHome {
  private readonly home: SourceTree;
  private readonly settings: SourceTree | undefined;

  constructor(
    private readonly homePath: string,
    settingsPath: string | undefined,
  ) {
    this.home = directoryTree(homePath);
    this.settings = settingsPath ? directoryTree(settingsPath) : undefined;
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

  notBrought(app: string): string[] {
    const entries = this.home
      .entries(app)
      .filter((name) => !name.endsWith('/') || this.home.entries(`${app}/${name.slice(0, -1)}`).length > 0);
    const options = textOf(this.home, `${app}/DOCKER_OPTIONS_DEPLOY`) ?? '';
    const mounts = [...options.matchAll(/(?:^|\s)(?:-v|--volume)[ =](\S+)/g)].map(
      ([, mount]) => `its storage: storage:mount ${app} ${mount}`,
    );
    const hasOtherOptions = options
      .split('\n')
      .some((line) => /^-(?!v |-volume|-restart|-link)/.test(line.trim()));
    const plugins = (this.settings?.entries() ?? []).filter(
      (name) =>
        /^[\w-]+\/$/.test(name) &&
        !['apps/', 'common/', 'config/', 'git/', 'ps/'].includes(name) &&
        this.settings?.entries(name + app).length,
    );
    return [
      ...NOT_BROUGHT.filter(([pattern]) => entries.some((name) => pattern.test(name))).map(
        ([, what]) => what,
      ),
      ...mounts,
      ...(hasOtherOptions ? ['its docker-options'] : []),
      ...(plugins.length > 0
        ? [`its settings for ${plugins.map((name) => name.slice(0, -1)).join(', ')}`]
        : []),
    ];
  }
}

function textOf(tree: SourceTree | undefined, path: string): string | undefined {
  const bytes = tree?.read(path);
  return bytes && decodeLeniently(bytes);
}
