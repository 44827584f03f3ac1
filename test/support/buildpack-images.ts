// Stand-ins for the images that buildpacks run in. The lifecycle is the real one, and the buildpacks are our own.
import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchDir } from './berth.ts';
import { docker, importStandIn, PROJECT } from './engine.ts';

const json = (value) => JSON.stringify(JSON.stringify(value));
const FIXTURES = join(PROJECT, 'test/fixtures/buildpacks');

async function build(tag, ...lines) {
  const context = scratchDir();
  cpSync(FIXTURES, context, { recursive: true });
  for (const name of ['lifecycle', 'busybox'])
    cpSync(join(process.env.BERTH_TEST_CACHE, name), join(context, name), {
      recursive: true,
      verbatimSymlinks: true,
    });
  writeFileSync(join(context, 'Dockerfile'), lines.join('\n'));
  await docker('build', '--tag', tag, context);
}

export async function buildStacks() {
  await Promise.all(['debian-compilers', 'debian-slim'].map(importStandIn));
  const busybox = 'COPY busybox/bin/busybox /opt/busybox';
  await build(
    'gliderlabs/herokuish:latest-24',
    'FROM debian-compilers',
    busybox,
    'RUN useradd --uid 32767 --user-group herokuishuser',
    'COPY --chown=32767:32767 classic-pages /tmp/buildpacks/01_buildpack-pages',
    'ENV STACK=heroku-24',
    'CMD ["bash"]',
  );
  const user = 'RUN useradd --uid 1000 --user-group --create-home heroku';
  await build('heroku/heroku:24', 'FROM debian-slim', user, 'USER heroku');
  const group = [{ id: 'test/pages', version: '1.2.0' }];
  const metadata = {
    buildpacks: group,
    images: [{ image: 'heroku/heroku:24' }],
    lifecycle: { apis: { platform: { supported: ['0.9', '0.10', '0.11', '0.12', '0.13', '0.14'] } } },
  };
  await build(
    'heroku/builder:24',
    'FROM debian-compilers',
    busybox,
    user,
    'COPY lifecycle/cnb /cnb',
    'COPY cnb-pages /cnb/buildpacks/test_pages/1.2.0',
    `RUN printf '[[order]]\\n[[order.group]]\\nid = "test/pages"\\nversion = "1.2.0"\\n' >/cnb/order.toml`,
    'ENV CNB_USER_ID=1000 CNB_GROUP_ID=1000 CNB_STACK_ID=heroku-24',
    `LABEL io.buildpacks.builder.metadata=${json(metadata)} io.buildpacks.buildpack.order=${json([{ group }])}`,
    'USER heroku',
  );
  await build(
    'test/stamp:1',
    'FROM scratch',
    'COPY cnb-stamp /cnb/buildpacks/test_stamp/0.1.0',
    `LABEL io.buildpacks.buildpackage.metadata=${json({ id: 'test/stamp', version: '0.1.0' })}`,
  );
}
