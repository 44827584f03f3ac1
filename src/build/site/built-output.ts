import { quoteWord } from '../../lib/words.ts';
import { isPlainPath } from '../../model/names.ts';
import type { BuildSettings } from '../plan.ts';
import { followedBy, type Lines } from '../recipe.ts';
import { nginxStage, writeRoutes } from './nginx-stage.ts';
import type { SiteMode } from './staticfile.ts';

/** In the image, at the root. It holds `server <file>`, or `<mode> <directory>`. */
export const VERDICT_FILE = 'berth-verdict';

const SITE_DIRECTORIES =
  `dist dist/client dist/*/browser dist/* build build/client out _site .output/public .vitepress/dist
  */.vitepress/dist public www`.replace(/\s+/g, ' ');
/** Best first. Where a site has prerendered its index.html, one of the others is the page for any path. */
const SHELL_PAGES = '200.html __spa-fallback.html index.csr.html index.html';
// What frameworks leave when they render on a server.
const SERVERS = 'dist/server/entry.mjs .output/server/index.mjs dist/*/server/server.mjs';
// Beside a page, one of these is a server only if it listens: it may also be what rendered that page.
const LIKELY_SERVERS = scripts(
  ['dist/', 'build/'],
  ['server', 'server/index', 'server/server', 'server/main'],
);
// Beside a page, these are the page's own scripts.
const PROGRAMS = scripts(
  ['dist/', 'build/', 'dist/src/', 'lib/', 'out/'],
  ['index', 'main', 'app', 'server'],
);
/** Next's server has no file to run. This one shows that there is a server. */
export const NEXT_SERVER = '.next/BUILD_ID';
const LISTENS = '[.]listen[(]|(Bun|Deno)[.]serve|node-server';
const OTHER_HOSTS =
  '.vercel/output/functions .netlify/functions-internal .netlify/v1/functions dist/_worker.js';

export type Verdict = { server: string } | { mode: SiteMode; directory: string; leftOut: string | undefined };

export interface Expected {
  /** Ends in a slash, or is empty for the app's own directory. */
  root: string | undefined;
  mode: SiteMode | undefined;
  /** False if the app has said that it is a site. */
  mayBeServer: boolean;
}

/** `builds` begin with MARK_TIME. After them, the site that they wrote below `directory` is in /tmp/site. */
export function judged(builds: readonly string[], directory: string, expected: Expected): string[] {
  const lines = [`cd ${quoteWord(directory)};`, ...judge(expected)];
  return followedBy(builds, 'Looking at what the build wrote', lines.join(' \\\n  '));
}

/** Serves the site that `judged` found. */
export function builtSiteStage(settings: BuildSettings): Lines {
  return nginxStage(settings, [
    'COPY --from=build /tmp/site /site/',
    `COPY --from=build /tmp/${VERDICT_FILE} /tmp/routes.conf /`,
  ]);
}

/** Only what the build wrote counts: public/index.html is often its template. */
function judge({ root, mode, mayBeServer }: Expected): string[] {
  const findServer = (files: string, test = 'true'): string =>
    `for file in ${files}; do wrote "$file" && ${test} && server "$file"; done;`;
  // A page that links nowhere and loads a script is an empty shell, whatever other pages lie beside it.
  const guess = `if [ $page != index.html ] || [ "$(find /tmp/site -name '*.html' | wc -l)" = 1 ] \\
  || { grep -qi '<script' /tmp/site/$page && ! grep -qi '<a[ >]' /tmp/site/$page && [ ! -e /tmp/site/404.html ] && ! ls /tmp/site/*/index.html >/dev/null 2>&1; }; \\
  then mode=single-page; else mode=pages; fi;`;
  return [
    'wrote() { [ "$(find "$1" -maxdepth 0 -cnewer /tmp/before-build 2>/dev/null)" ]; };',
    `server() { mkdir /tmp/site && echo "server $1" >/tmp/${VERDICT_FILE} && echo 'return 500;' >/tmp/routes.conf; exit; };`,
    ...(mayBeServer
      ? [
          findServer(SERVERS),
          findServer('build/index.js', 'wrote build/handler.js'),
          findServer(LIKELY_SERVERS, `grep -qE '${LISTENS}' "$file"`),
        ]
      : []),
    `for dir in ${root === undefined ? SITE_DIRECTORIES : `./${root}`}; do for page in ${SHELL_PAGES}; do`,
    `${root === undefined ? 'wrote' : 'test -f'} "$dir/$page" || continue; cp -RL "$dir" /tmp/site || exit;`,
    '[ -e /tmp/site/index.html ] || cp /tmp/site/$page /tmp/site/index.html;',
    mode ? `mode=${mode};` : guess,
    `printf '%s\\n' "$mode $dir" $(for each in ${OTHER_HOSTS}; do wrote $each && echo $each; done) >/tmp/${VERDICT_FILE};`,
    `if [ $mode = pages ]; then ${writeRoutes('pages', '/tmp')}; else ${writeRoutes('single-page', '/tmp', '$page')}; fi; exit;`,
    'done; done;',
    ...(mayBeServer ? [findServer(`${PROGRAMS} ${LIKELY_SERVERS} ${NEXT_SERVER}`)] : []),
    'echo "The build wrote no index.html, and nothing says how to start a server."; exit 1',
  ];
}

/** The app's own build had the chance to write it, so nothing in it is trusted. */
export function parseVerdict(text: string): Verdict | undefined {
  const [, kind, written = '', leftOut] = /^(server|single-page|pages) (.*)\n(.+)?/.exec(text) ?? [];
  const path = written.replace(/^\.\/|\/$/g, '');
  if (kind === 'server') return isPlainPath(path) ? { server: path } : undefined;
  const directory = isPlainPath(path) ? `${path}/` : 'the site';
  return kind
    ? { mode: kind as SiteMode, directory, leftOut: OTHER_HOSTS.split(' ').find((each) => each === leftOut) }
    : undefined;
}

function scripts(directories: string[], names: string[]): string {
  return directories.flatMap((directory) => names.map((name) => `${directory}${name}.*js`)).join(' ');
}
