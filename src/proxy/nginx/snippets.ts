import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BerthError } from '../../lib/errors.ts';
import { type NginxSetup, OTHERS, renderConfig, snippetFile } from './config.ts';
import type { Instance } from './instance.ts';
import type { Site } from './sites.ts';

// A snippet may be what keeps strangers out, so its site is not served without it.
const CLOSED = 'return 503 "503 Service Unavailable\\n\\nThe settings of this site have a fault.\\n";';

const WORD = /#.*|"(?:[^"\\]|\\[\s\S])*"|'(?:[^'\\]|\\[\s\S])*'|[;{}]|(?:\$\{\w*\}|\\[\s\S]|[^\s;{])+/g;

/** Directives that Berth sets further in, where a snippet's would be passed over, with what takes their place. */
const SET_BY_BERTH: [RegExp, (name: string, value: string) => string][] = [
  [
    /^(?:client_max_body_size|proxy_(?:buffering|request_buffering|(?:connect|send|read)_timeout))$/,
    (name, value) => `nginx:set <app> ${name.replaceAll('_', '-')} ${value}`,
  ],
  [/^(?:set_real_ip_from|real_ip_\w+)$/, () => 'nginx:set <app> trusted-proxies <addresses>'],
  [/^listen$/, () => 'ports:add <app> http:<host-port>:<container-port>'],
  [/^server_name$/, () => 'domains:add <app> <domain>'],
  [/^ssl_certificate(?:_key)?$/, () => 'certs:add <app>'],
];

/** The administrators' own directives. Each snippet is a file, named by its content. */
export class Snippets {
  /** Why nginx no longer takes each, as when a host that it names is gone. */
  refusals = new Map<string, string>();
  private readonly directory: string;

  constructor(private readonly parts: { program: string; instance: Instance; setup: NginxSetup }) {
    this.directory = join(parts.setup.dir, 'snippets');
  }

  async check(snippet: string): Promise<void> {
    for (const [name = '', value = ''] of outerDirectives(snippet)) {
      const instead = SET_BY_BERTH.find(([pattern]) => pattern.test(name))?.[1];
      if (instead)
        throw new BerthError(`Berth sets ${name} itself, so a snippet cannot.`, {
          advice: 'Leave it out, and run',
          command: instead(name, /^[\w.]{1,20}$/.test(value) ? value : '<value>'),
        });
    }
    const why = await this.refusalOf(snippet);
    if (why)
      throw new BerthError(`nginx does not take the snippet: ${why}`, {
        advice: 'Mend that, and try again.',
      });
  }

  /** Writes the files of these sites. A site whose snippet nginx refuses is closed, so that it holds up no other. */
  async prepare(sites: readonly Site[]): Promise<Site[]> {
    const refusals = new Map<string, string>();
    for (const snippet of new Set(sites.flatMap(({ snippet }) => snippet ?? []))) {
      const why = await this.refusalOf(snippet);
      if (why) refusals.set(snippet, why);
    }
    this.refusals = refusals;
    if (this.refusals.size > 0) this.write(CLOSED);
    return sites.map((site) => (this.refusals.has(site.snippet ?? '') ? { ...site, snippet: CLOSED } : site));
  }

  removeAllBut(sites: readonly Site[]): void {
    const kept = sites.map(({ snippet = '' }) => snippetFile(snippet));
    mkdirSync(this.directory, { recursive: true, mode: 0o700 });
    for (const file of readdirSync(this.directory))
      if (!kept.includes(file)) rmSync(join(this.directory, file));
  }

  private async refusalOf(snippet: string): Promise<string | undefined> {
    const { program, instance, setup } = this.parts;
    this.write(snippet);
    const why = await instance.refusalOf(program, renderConfig([{ ...OTHERS, snippet }], setup).text);
    return why
      ?.replace(/ in \S+\/snippets\/\w+\.conf:(\d+)/, ' on line $1')
      .replace(/ in \S+\/trial\.conf:\d+/, '');
  }

  private write(snippet: string): void {
    mkdirSync(this.directory, { recursive: true, mode: 0o700 });
    writeFileSync(join(this.directory, snippetFile(snippet)), snippet, { mode: 0o600 });
  }
}

/** The words of each directive that is in no block. */
function outerDirectives(snippet: string): string[][] {
  const directives: string[][] = [[]];
  let depth = 0;
  for (const [word] of snippet.matchAll(WORD)) {
    depth += Number(word === '{') - Number(word === '}');
    if (/^[;{}]$/.test(word)) directives.push([]);
    else if (depth === 0 && !word.startsWith('#')) directives.at(-1)?.push(word);
  }
  return directives;
}
