import type { SourceTree } from '../plan.ts';
import type { SiteMode } from '../site/staticfile.ts';
import { readLoosely } from '../source-files.ts';
import { buildScriptOf, type PackageJson, resolveScript } from './package-json.ts';

export interface Framework {
  name: string;

  // How to recognise it. The first row whose signs all hold is used.
  /** Each has to be a dependency. */
  packages: string[];
  /** Its settings are in the files that have these names, up to the extension. */
  configFiles?: string[];
  config?: RegExp;
  /** What the build script has to match. */
  buildScript?: RegExp;
  /** The same for the version of the last of `packages`. */
  version?: RegExp;

  // What its build leaves. With neither of these, Berth judges by what the build wrote.
  /** A server, which this starts. */
  start?: string;
  site?: SiteMode;
  /** Start scripts, besides development servers, that its templates have and that cannot serve this build. */
  replaces?: RegExp;

  /** For an app that has no build script. */
  build?: string;
  /** `NAME=value` pairs for the build, and for the server. HOST and PORT are set for every server. */
  buildEnv?: string;
  env?: string;
  /** Directories that make the next build faster, besides node_modules/.cache. */
  caches?: string[];
  /** A directory below node_modules whose source maps only its development server reads. */
  sourceMaps?: string;
  warning?: string;
  /** Why it cannot run here, and the cure. */
  refusal?: [why: string, cure: string];
}

const NEXT = {
  name: 'Next',
  packages: ['next'],
  build: 'next build',
  caches: ['.next/cache'],
  sourceMaps: 'next/dist',
};
const NUXT = { name: 'Nuxt', packages: ['nuxt'] };
const ASTRO = {
  name: 'Astro',
  packages: ['astro'],
  configFiles: ['astro.config'],
  build: 'astro build',
  caches: ['node_modules/.astro'],
};
const ANGULAR = {
  name: 'Angular',
  packages: ['@angular/cli'],
  configFiles: ['angular'],
  build: 'ng build',
  caches: ['.angular/cache'],
};
const ROUTER = {
  name: 'React Router',
  packages: ['@react-router/dev'],
  configFiles: ['react-router.config'],
};
const REMIX = { name: 'Remix', packages: ['@remix-run/dev'], configFiles: ['vite.config'] };
const SVELTE = {
  name: 'SvelteKit',
  packages: ['@sveltejs/kit'],
  configFiles: ['svelte.config', 'vite.config'],
  build: 'vite build',
  // Without this, the server takes every request for HTTPS, and refuses forms that are posted over HTTP.
  env: 'PROTOCOL_HEADER=x-forwarded-proto',
};

const NO_SERVER_RENDERING = /\bssr["']? *: *false/;
const ADD_SVELTE_ADAPTER = 'Run "npx sv add sveltekit-adapter=adapter:node", commit, and push again.';

const FRAMEWORKS: Framework[] = [
  {
    ...NEXT,
    configFiles: ['next.config'],
    config: /\boutput["']? *[:=] *["'`]export["'`]/,
    site: 'pages',
    replaces: /^next start\b/,
  },
  { ...NEXT, buildScript: /\bnext export\b/, site: 'pages' },
  { ...NEXT, buildScript: /\bnext build\b|^$/, start: 'next start' },

  { ...NUXT, buildScript: /\bnux[ti] generate\b|--prerender/ },
  { ...NUXT, configFiles: ['nuxt.config'], config: /\b(?:preset|target|static)["']? *:/ },
  {
    ...NUXT,
    buildScript: /\bnux[ti] build\b/,
    version: /^(?!\D*[12]\.)/,
    start: 'node .output/server/index.mjs',
  },

  { ...SVELTE, config: /adapter-static/ },
  { ...SVELTE, config: /adapter-node/, start: 'node build' },
  {
    ...SVELTE,
    packages: ['@sveltejs/kit', '@sveltejs/adapter-auto'],
    config: /adapter-auto/,
    // From 3.2 on, this variable makes it install and use the Node adapter.
    version: /^(?!\D*(?:[0-2]\.|3\.[01]\.|next))/,
    buildEnv: 'GCP_BUILDPACKS=1',
    start: 'node build',
    warning: `adapter-auto installs @sveltejs/adapter-node at every build, in a version that is not locked. ${ADD_SVELTE_ADAPTER}`,
  },
  {
    ...SVELTE,
    config: /adapter-(?:auto|vercel|netlify|cloudflare)/,
    refusal: [
      "SvelteKit's adapter builds for another host. Here it needs @sveltejs/adapter-node.",
      ADD_SVELTE_ADAPTER,
    ],
  },
  { ...SVELTE, packages: ['@sveltejs/adapter-node'], start: 'node build' },

  {
    ...ASTRO,
    config: /\bmode *: *["']middleware/,
    refusal: [
      "Astro's Node adapter is in middleware mode, and nothing starts a server around it.",
      "Set its mode to 'standalone', commit, and push again.",
    ],
  },
  { ...ASTRO, config: /@astrojs\/node[\s\S]*\badapter *:/, start: 'node dist/server/entry.mjs' },
  {
    ...ASTRO,
    config: /\boutput *: *["']server/,
    refusal: [
      'Astro renders on a server, and its adapter is not the one for Node.',
      'Run "npx astro add node", commit, and push again.',
    ],
  },
  { ...ASTRO, site: 'pages' },

  { ...ROUTER, config: NO_SERVER_RENDERING, site: 'single-page', replaces: /^react-router-serve\b/ },
  {
    ...ROUTER,
    packages: ['@react-router/dev', '@react-router/serve'],
    start: 'react-router-serve build/server/index.js',
  },
  { ...REMIX, config: NO_SERVER_RENDERING, site: 'single-page', replaces: /^remix-serve\b/ },
  {
    ...REMIX,
    packages: ['@remix-run/dev', '@remix-run/serve', 'vite'],
    start: 'remix-serve build/server/index.js',
  },

  {
    ...ANGULAR,
    config: /"outputMode" *: *"server"/,
    start: 'node dist/*/server/server.mjs',
    // Only the proxy can reach it, which sends it the app's own hostnames and sets these headers itself.
    env: 'NG_ALLOWED_HOSTS=* NG_TRUST_PROXY_HEADERS=x-forwarded-for,x-forwarded-host,x-forwarded-port,x-forwarded-proto',
  },
  { ...ANGULAR, site: 'single-page' },

  {
    name: 'Nest',
    packages: ['@nestjs/core'],
    buildScript: /\bnest build\b/,
    // `nest start` compiles everything again first, but also knows where an unusual layout puts the result.
    start: 'test -f dist/main.js && exec node dist/main.js; nest start',
    replaces: /^nest start(?: --watch)?$/,
  },
  {
    name: 'Docusaurus',
    packages: ['@docusaurus/core'],
    build: 'docusaurus build',
    site: 'pages',
  },
  { name: 'Eleventy', packages: ['@11ty/eleventy'], build: 'eleventy', site: 'pages' },
  { name: 'Gatsby', packages: ['gatsby'], build: 'gatsby build', site: 'pages' },
  { name: 'VitePress', packages: ['vitepress'], buildScript: /\bvitepress build\b/, site: 'pages' },
  {
    name: 'Create React App',
    packages: ['react-scripts'],
    build: 'react-scripts build',
    site: 'single-page',
  },
  { name: 'Vite', packages: ['vite'], buildScript: /\bvite build\b|^$/, build: 'vite build' },
];

export function frameworkOf(tree: SourceTree, manifest: PackageJson): Framework | undefined {
  const { dependencies, scripts } = manifest;
  const build = resolveScript(manifest, scripts.get(buildScriptOf(manifest) ?? '') ?? '');
  return FRAMEWORKS.find(
    ({ packages, version, buildScript, config, configFiles = [] }) =>
      packages.every((name) => dependencies.has(name)) &&
      (version?.test(dependencies.get(packages.at(-1) ?? '') ?? '') ?? true) &&
      (buildScript?.test(build) ?? true) &&
      (config?.test(configText(tree, configFiles)) ?? true),
  );
}

/** They are programs, so they are only searched, without their comments. */
function configText(tree: SourceTree, names: readonly string[]): string {
  return tree
    .entries()
    .filter((entry) => names.includes(entry.replace(/\.\w+$/, '')))
    .map((entry) => readLoosely(tree, entry).replace(/(?:^|[ \t])\/\/.*|^[ \t]*\/?\*.*/gm, ''))
    .join('\n');
}
