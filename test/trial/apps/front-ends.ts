import { generator, LOCK, withNpm } from './npm.ts';

const ABOUT = ['/about', 'About us'];
const SUM = ['/api/sum', '"sum":42'];
const REACT = { react: '^19.2.0', 'react-dom': '^19.2.0' };

// The other template downloads its fonts as it builds.
const NEXT = {
  ...generator('create-next-app@16.4.3', 'app --yes --empty --use-npm --skip-install --disable-git'),
  page: 'Hello world!',
  changes: 'app/page.tsx',
  deepLink: ABOUT,
};
const NEXT_ABOUT = {
  'app/about/page.tsx': 'export default function About() { return <h1>About us</h1>; }\n',
};

const astro = (dependencies, config, files = {}) => ({
  madeWith: 'its docs',
  page: 'Hello Astro',
  changes: 'src/pages/index.astro',
  deepLink: ABOUT,
  asset: '/robots.txt',
  files: {
    'package.json': {
      name: 'app',
      type: 'module',
      scripts: { dev: 'astro dev', build: 'astro build', preview: 'astro preview', astro: 'astro' },
      dependencies: { astro: '7.4.13', ...dependencies },
    },
    'astro.config.mjs': `import { defineConfig } from 'astro/config';\n${config}\n`,
    'public/robots.txt': 'User-agent: *\n',
    'src/pages/index.astro': '<html lang="en"><body><h1>Hello Astro</h1></body></html>\n',
    'src/pages/about.astro': '<html lang="en"><body><h1>About us</h1></body></html>\n',
    ...files,
  },
});

// Its template keeps the same start script when a project turns server rendering off.
const reactRouter = (ssr, routes, files = {}) => ({
  madeWith: 'its docs',
  page: 'Hello Router',
  changes: 'app/home.tsx',
  deepLink: ABOUT,
  files: {
    'package.json': {
      name: 'app',
      type: 'module',
      scripts: {
        build: 'react-router build',
        dev: 'react-router dev',
        start: 'react-router-serve ./build/server/index.js',
      },
      dependencies: {
        ...REACT,
        '@react-router/node': '8.5.3',
        '@react-router/serve': '8.5.3',
        'react-router': '8.5.3',
        isbot: '^5',
      },
      devDependencies: { '@react-router/dev': '8.5.3', vite: '^8' },
    },
    'react-router.config.ts': `export default { ssr: ${ssr} };\n`,
    'vite.config.ts': `import { reactRouter } from '@react-router/dev/vite';\nexport default { plugins: [reactRouter()] };\n`,
    'app/routes.ts': `import { index, route } from '@react-router/dev/routes';
export default [index('home.tsx'), route('about', 'about.tsx'), ${routes}];\n`,
    'app/root.tsx': `import { Links, Meta, Outlet, Scripts } from 'react-router';
export function Layout({ children }) {
  return <html lang="en"><head><Meta /><Links /></head><body>{children}<Scripts /></body></html>;
}
export default function App() { return <Outlet />; }\n`,
    'app/home.tsx': 'export default function Home() { return <h1>Hello Router</h1>; }\n',
    'app/about.tsx': 'export default function About() { return <h1>About us</h1>; }\n',
    ...files,
  },
});

const angular = (ssr) => ({
  ...generator('@angular/cli@22.2.7', `new app --defaults --ssr=${ssr} --skip-install --skip-git`),
  page: 'Congratulations! Your app is running.',
  changes: 'src/app/app.html',
  deepLink: ABOUT,
});
const ANGULAR_FILES = {
  // Its packages have to agree, and a registry may have the newest of only some.
  'package.json': (text) => text.replaceAll('"^22.2.7"', '"22.2.7"'),
  'src/app/app.routes.ts': `import { Component } from '@angular/core';
import { Routes } from '@angular/router';

@Component({ template: '<h1>About us</h1>' })
export class About {}

export const routes: Routes = [{ path: '', children: [] }, { path: 'about', component: About }];\n`,
};

export const FRONT_ENDS = [
  {
    name: 'next',
    ...NEXT,
    route: SUM,
    files: {
      ...NEXT_ABOUT,
      'app/api/sum/route.ts': 'export function GET() { return Response.json({ sum: 40 + 2 }); }\n',
    },
  },
  {
    name: 'next-export',
    ...NEXT,
    files: { ...NEXT_ABOUT, 'next.config.ts': "export default { output: 'export' };\n" },
  },
  {
    name: 'nuxt',
    madeWith: 'its docs',
    page: 'Hello Nuxt',
    changes: 'app/pages/index.vue',
    deepLink: ABOUT,
    route: SUM,
    finish: `${LOCK} --ignore-scripts`,
    files: {
      'package.json': {
        name: 'app',
        type: 'module',
        scripts: {
          build: 'nuxt build',
          dev: 'nuxt dev',
          generate: 'nuxt generate',
          preview: 'nuxt preview',
          postinstall: 'nuxt prepare',
        },
        dependencies: { nuxt: '4.7.1' },
      },
      'nuxt.config.ts': "export default defineNuxtConfig({ compatibilityDate: '2025-07-15' });\n",
      'app/pages/index.vue': '<template><h1>Hello Nuxt</h1></template>\n',
      'app/pages/about.vue': '<template><h1>About us</h1></template>\n',
      'server/api/sum.ts': 'export default defineEventHandler(() => ({ sum: 40 + 2 }));\n',
    },
  },
  {
    name: 'sveltekit',
    ...generator('sv@0.17.1', 'create app --template minimal --types ts --no-add-ons --no-install'),
    page: 'Welcome to SvelteKit',
    changes: 'src/routes/+page.svelte',
    deepLink: ABOUT,
    // A form's POST is refused unless the server knows the scheme that the browser used.
    route: ['/api/origin', 'http://sveltekit.berth.test'],
    files: {
      'src/routes/about/+page.svelte': '<h1>About us</h1>\n',
      'src/routes/api/origin/+server.ts': 'export const GET = ({ url }) => new Response(url.origin);\n',
    },
  },
  { name: 'astro', ...astro({}, 'export default defineConfig({});') },
  {
    name: 'astro-server',
    route: SUM,
    ...astro(
      { '@astrojs/node': '11.1.11' },
      "import node from '@astrojs/node';\nexport default defineConfig({ adapter: node({ mode: 'standalone' }) });",
      {
        'src/pages/api/sum.js':
          'export const prerender = false;\nexport const GET = () => Response.json({ sum: 40 + 2 });\n',
      },
    ),
  },
  {
    name: 'react-router',
    route: SUM,
    ...reactRouter(true, "route('api/sum', 'sum.ts')", {
      'app/sum.ts': 'export const loader = () => Response.json({ sum: 40 + 2 });\n',
    }),
  },
  { name: 'react-router-spa', ...reactRouter(false, '') },
  { name: 'angular', ...angular(false), files: ANGULAR_FILES },
  {
    name: 'angular-server',
    ...angular(true),
    // Without its server, or with a hostname that this refuses, the page would be an empty shell.
    route: ['/about', 'About us'],
    files: {
      ...ANGULAR_FILES,
      'src/app/app.routes.server.ts': (text) => text.replace('RenderMode.Prerender', 'RenderMode.Server'),
    },
  },
  {
    name: 'vite',
    ...generator('create-vite@9.4.1', 'app --template react-ts --no-interactive'),
    page: 'Get started',
    changes: 'src/App.tsx',
    deepLink: ['/some/deep/link'],
    files: { 'public/verify-1234.html': 'site-verification: 1234\n' },
  },
  {
    name: 'vue',
    ...generator('create-vue@3.24.0', 'app --router --typescript'),
    page: 'You did it!',
    changes: 'src/App.vue',
    deepLink: ['/about', 'This is an about page'],
  },
  {
    name: 'docusaurus',
    ...generator('create-docusaurus@3.10.2', 'app classic --javascript --skip-install --package-manager npm'),
    page: 'Docusaurus Tutorial - 5min',
    changes: 'src/pages/index.js',
    deepLink: ['/docs/intro', 'Tutorial Intro'],
  },
  {
    name: 'eleventy',
    madeWith: 'its docs',
    page: 'Hello Eleventy',
    changes: 'index.md',
    deepLink: ABOUT,
    asset: '/site.css',
    files: {
      'package.json': {
        name: 'app',
        scripts: { start: 'npx @11ty/eleventy --serve', build: 'npx @11ty/eleventy' },
        devDependencies: { '@11ty/eleventy': '3.1.8' },
      },
      'eleventy.config.mjs': "export default (config) => { config.addPassthroughCopy('site.css'); };\n",
      'site.css': 'h1 { color: teal }\n',
      'index.md': '# Hello Eleventy\n',
      'about.md': '# About us\n',
    },
  },
].map(withNpm);
