import { BerthError, shown } from '../../lib/errors.ts';
import { isPlainPath } from '../../model/names.ts';
import type { Project } from '../plan.ts';
import { findFile, readLinesOf } from '../source-files.ts';

/** `single-page` answers an unknown path with the site's page, and `pages` with 404. */
export type SiteMode = 'single-page' | 'pages';

// Cloud Foundry's name, and Railpack's.
const MODE_KEYS = ['pushstate', 'index_fallback'];

export interface SiteChoices {
  hasStaticfile: boolean;
  /** Empty, or ends in a slash. */
  root: string | undefined;
  mode: SiteMode | undefined;
  warnings: string[];
}

/** What the app itself says about its site, in a Staticfile or with the site-mode setting, which wins. */
export function siteChoices({ tree, settings }: Project): SiteChoices {
  const name = findFile(tree, 'Staticfile');
  const choices: SiteChoices = {
    hasStaticfile: name !== undefined,
    root: undefined,
    mode: undefined,
    warnings: [],
  };
  for (const line of (name && readLinesOf(tree, name)) || []) {
    const [typed = '', rest = ''] = line.replace(/\s#.*/, '').split(/:(.*)/);
    const key = typed.trim().toLowerCase();
    const value = rest.trim().replace(/^(["'])(.*)\1$/, '$2');
    if (key === 'root') choices.root = parseRoot(value);
    else if (MODE_KEYS.includes(key)) choices.mode = parseMode(key, value);
    else if (key !== '---') choices.warnings.push(`${shown(key)} in the Staticfile is not used.`);
  }
  return { ...choices, mode: (settings.siteMode as SiteMode | undefined) ?? choices.mode };
}

function parseRoot(value: string): string {
  const root = `${value.replaceAll('\\', '/')}/`.replace(/\/+$/, '/').replace(/^\.?\//, '');
  if (root === '' || isPlainPath(root)) return root;
  throw new BerthError(`The Staticfile's root is ${shown(value)}, which Berth cannot serve.`, {
    advice: 'Name a directory inside the app, such as "root: public". Commit, and push again.',
  });
}

function parseMode(key: string, value: string): SiteMode {
  if (/^(?:enabled|true|on|yes)$/i.test(value)) return 'single-page';
  if (/^(?:disabled|false|off|no)$/i.test(value)) return 'pages';
  throw new BerthError(`The Staticfile's ${key} is ${shown(value)}, which Berth cannot read.`, {
    advice: `Write "${key}: enabled" or "${key}: disabled", commit, and push again.`,
  });
}
