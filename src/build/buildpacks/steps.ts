import { readFileSync } from 'node:fs';
import { BerthError, shown } from '../../lib/errors.ts';
import { isPlainPath } from '../../model/names.ts';
import type { SourceTree } from '../plan.ts';
import { CONFIG_HASH, titled, writeFile } from '../recipe.ts';

/** The cache mount that the scripts of the top-level buildpacks/ expect. */
export const CACHE = '/tmp/cache';

// Berth, Docker or the shell sets these later, and they are not the app's config.
const NOT_CONFIG = [CONFIG_HASH, 'GIT_REV', 'HOME', 'USER', 'OLDPWD', 'HOSTNAME', 'TERM', 'CNB_PLATFORM_API'];

/** Puts those scripts into /berth. It has to run as root. */
export function installScripts(...names: string[]): string {
  const writes = ['config-files', ...names].map((name) => {
    const text = readFileSync(new URL(`../../../buildpacks/${name}`, import.meta.url), 'utf8');
    return writeFile(
      `/berth/${name}`,
      text
        .replace(/^ *# .*\n/gm, '')
        .replace(/\n+/g, '\n')
        .trimEnd(),
    );
  });
  const ownVariables = `bash -c 'compgen -e; printf "%s\\n" ${NOT_CONFIG.join(' ')}' >/berth/own-variables`;
  return titled(
    'Adding what runs the buildpacks',
    ['mkdir -p /berth', ...writes, 'chmod 755 /berth/*', ownVariables].join(' \\\n  && '),
  );
}

/** Undefined unless it is written as a path, or is a directory that has `marker`. */
export function directoryOf(buildpack: string, tree: SourceTree, marker: string): string | undefined {
  const path = buildpack.replace(/^\.\//, '').replace(/\/+$/, '');
  if (isPlainPath(path) && tree.hasFile(`${path}/${marker}`)) return path;
  if (!buildpack.startsWith('.')) return undefined;
  throw new BerthError(
    `The buildpack ${shown(buildpack)} is not a directory of the app that has ${marker}.`,
    {
      advice: 'Commit it, or correct the path, and push again.',
    },
  );
}

/** A pattern of .gitignore as one of .dockerignore, where every pattern starts at the top. */
export function asDockerignore(pattern: string): string {
  const [, not, path = ''] = /^(!?)(.*?)\/?$/.exec(pattern.replace(/\p{Cc}/gu, '').trim()) ?? [];
  return not + (path.includes('/') ? path.replace(/^\//, '') : `**/${path}`);
}
