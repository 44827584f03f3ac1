import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { filesIn, greetingChanged, preparedApp, site } from '../support/apps.ts';
import { Berth, scratchDir } from '../support/berth.ts';
import { succeed } from '../support/processes.ts';
import { bareDocker, median, ROUNDS, summary, timeToLive } from './timing.ts';

const HAND_WRITTEN = `FROM node:24-slim
WORKDIR /app
ARG NPM_CONFIG_REGISTRY
COPY package.json package-lock.json ./
RUN npm ci
COPY . .
USER node
CMD ["node", "server.js"]`;

function apps() {
  const express = preparedApp('npm', 'npm');
  const packages = Object.keys(JSON.parse(express.files['package-lock.json']).packages).length - 1;
  return [
    { app: 'node', files: filesIn('examples/dockerfile'), change: (text) => ({ 'greeting.txt': text }) },
    { app: 'busybox', files: site('first'), change: (text) => ({ 'index.html': text }), target: 1.25 },
    {
      ...express,
      app: `detected-node-${packages}-packages`,
      change: (text) => greetingChanged(express.files, text),
      dockerfile: HAND_WRITTEN,
    },
  ];
}

export async function* pushToLive() {
  const [berth, bare] = [await Berth.start([], { proxy: 'nginx' }), await bareDocker()];
  for (const { app, files, change, config = [], dockerfile, target = 1.5 } of apps()) {
    await berth.ok(`apps:create ${app}`);
    if (config.length > 0) await succeed(berth.local(['config:set', app, ...config]));
    const file = join(scratchDir(), 'Dockerfile');
    writeFileSync(file, dockerfile ?? files.Dockerfile);
    const repo = await berth.deployed(app, files);
    await berth.ok('proxy:build-config');
    const build = ['--file', file, ...config.flatMap((pair) => ['--build-arg', pair]), repo.dir];
    const [pushes, bares] = [[], []];
    for (let round = 0; round <= ROUNDS; round++) {
      const [pushed, built] = [crypto.randomUUID(), crypto.randomUUID()];
      await repo.commit(change(pushed));
      pushes.push(await timeToLive(berth, app, () => repo.startPush(), pushed));
      await repo.commit({ ...change(built), '.dockerignore': '.git' });
      bares.push(await bare.timeToServe('bare', built, build));
    }
    // The first round only warms both up.
    const [own, baseline] = [pushes.slice(1), bares.slice(1)];
    const ratio = median(own) / median(baseline);
    yield {
      figure: `Push to first new response, ${app} app: ${ratio.toFixed(2)} times bare Docker (target: at most ${target})`,
      detail: `push ${summary(own)}; build + run + response ${summary(baseline)}; medians of ${ROUNDS}`,
      met: ratio <= target,
    };
  }
  await bare.dispose();
  await berth.dispose();
}
