import { generator, LOCK, withNpm } from './npm.ts';

const SUM = ['/api/sum', '"sum":42'];

export const NODE_SERVERS = [
  {
    name: 'nest',
    ...generator('@nestjs/cli@12.0.15', 'new app --package-manager npm --skip-install --skip-git'),
    page: 'Hello World!',
    changes: 'src/app.service.ts',
    asset: false,
  },
  {
    name: 'express',
    ...generator('express-generator@4.16.1', '--view ejs --git app'),
    page: 'Welcome to',
    changes: 'views/index.ejs',
    route: ['/users', 'respond with a resource'],
  },
  {
    name: 'fastify',
    ...generator('fastify-cli@8.0.2', 'generate app --esm'),
    page: 'Hello Fastify',
    changes: 'routes/root.js',
    route: ['/example', 'this is an example'],
    asset: false,
    files: { 'routes/root.js': (text) => text.replace('{ root: true }', "'Hello Fastify'") },
  },
  {
    name: 'hono',
    madeWith: 'its docs',
    page: 'Hello Hono',
    changes: 'src/index.ts',
    route: SUM,
    asset: false,
    files: {
      'package.json': {
        name: 'app',
        type: 'module',
        scripts: { dev: 'tsx watch src/index.ts', build: 'tsc', start: 'node dist/index.js' },
        dependencies: { '@hono/node-server': '2.1.11', hono: '4.13.23' },
        devDependencies: { '@types/node': '^24', tsx: '^4', typescript: '^5' },
      },
      'tsconfig.json': {
        compilerOptions: { target: 'ESNext', module: 'NodeNext', skipLibCheck: true, outDir: 'dist' },
      },
      'src/index.ts': `import { serve } from '@hono/node-server';
import { Hono } from 'hono';

const app = new Hono().get('/', (c) => c.text('Hello Hono')).get('/api/sum', (c) => c.json({ sum: 40 + 2 }));
serve({ fetch: app.fetch, port: 3000 });\n`,
    },
  },
  {
    name: 'workspace',
    madeWith: "pnpm's docs",
    page: 'Hello from a package',
    changes: 'packages/words/index.ts',
    route: SUM,
    asset: '/site.css',
    finish: 'npx --yes pnpm@10.20.0 install --lockfile-only',
    files: {
      'package.json': { private: true, packageManager: 'pnpm@10.20.0', scripts: { build: 'pnpm -r build' } },
      'pnpm-workspace.yaml': 'packages:\n  - apps/*\n  - packages/*\n',
      'packages/words/package.json': {
        name: '@shop/words',
        type: 'module',
        main: 'dist/index.js',
        scripts: { build: 'tsc index.ts --module nodenext --outDir dist' },
        devDependencies: { typescript: '^5' },
      },
      'packages/words/index.ts': "export const greeting: string = 'Hello from a package';\n",
      'apps/web/package.json': {
        name: 'web',
        type: 'module',
        scripts: { start: 'node server.js' },
        dependencies: { '@shop/words': 'workspace:*', express: '^5' },
      },
      'apps/web/public/site.css': 'h1 { color: teal }\n',
      'apps/web/server.js': `import { greeting } from '@shop/words';
import express from 'express';

express()
  .use(express.static('public'))
  .get('/', (_request, response) => response.send(greeting))
  .get('/api/sum', (_request, response) => response.json({ sum: 40 + 2 }))
  .listen(process.env.PORT ?? 3000, process.env.HOST ?? 'localhost');\n`,
    },
  },
  {
    name: 'prisma',
    madeWith: 'its docs',
    usesPostgres: true,
    page: 'Hello Prisma',
    changes: 'server.ts',
    route: SUM,
    asset: false,
    finish: `${LOCK} --ignore-scripts`,
    files: {
      'package.json': {
        name: 'app',
        type: 'module',
        scripts: { start: 'tsx server.ts' },
        dependencies: {
          '@prisma/adapter-pg': '7.10.1',
          '@prisma/client': '7.10.1',
          express: '^5',
          tsx: '^4',
        },
        devDependencies: { prisma: '7.10.1' },
      },
      'prisma.config.ts': `import { defineConfig, env } from 'prisma/config';
export default defineConfig({ schema: 'prisma/schema.prisma', datasource: { url: env('DATABASE_URL') } });\n`,
      'prisma/schema.prisma': `generator client {
  provider = "prisma-client"
  output   = "../generated/prisma"
}

datasource db {
  provider = "postgresql"
}

model User {
  id Int @id
}\n`,
      'server.ts': `import { PrismaPg } from '@prisma/adapter-pg';
import express from 'express';
import { PrismaClient } from './generated/prisma/client';

const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: process.env.DATABASE_URL }) });
express()
  .get('/', (_request, response) => response.send('Hello Prisma'))
  .get('/api/sum', async (_request, response) => response.json(await prisma.$queryRaw\`SELECT 40 + 2 AS sum\`))
  .listen(process.env.PORT ?? 3000);\n`,
    },
  },
  {
    name: 'bun',
    madeWith: 'bun 1.3.0 init',
    generate: 'mkdir app && cd app && npx --yes bun@1.3.0 init --react',
    page: 'Bun + React',
    changes: 'src/App.tsx',
    deepLink: ['/some/deep/link'],
    route: ['/api/hello', 'Hello, world!'],
    finish: ':',
  },
  {
    name: 'deno',
    madeWith: 'its docs',
    page: 'Hello Deno',
    changes: 'main.ts',
    route: SUM,
    asset: false,
    finish: 'npx --yes deno@2.9.6 install',
    files: {
      'deno.json': { tasks: { dev: 'deno run --watch -A main.ts' }, imports: { hono: 'npm:hono@4.13.23' } },
      'main.ts': `import { Hono } from 'hono';

const app = new Hono().get('/', (c) => c.text('Hello Deno')).get('/api/sum', (c) => c.json({ sum: 40 + 2 }));
Deno.serve(app.fetch);\n`,
    },
  },
].map(withNpm);
