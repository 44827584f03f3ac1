import { deepStrictEqual } from 'node:assert';
import { site } from '../support/apps.ts';
import { Berth } from '../support/berth.ts';
import { docker, lines, startEngine, stopEngine } from '../support/engine.ts';
import { eventually, succeed } from '../support/processes.ts';
import { timed } from './timing.ts';

const APPS = Array.from({ length: 200 }, (_, index) => `many-${index}`);

/** It throws unless each of 200 apps serves its own page, before and after the engine restarts. */
export async function* manyApps() {
  const berth = await Berth.start();
  const repo = await berth.repo('unused', {
    ...site(''),
    Procfile: 'web: hostname > /www/index.html; httpd -f -p $PORT -h /www',
  });
  const waiting = [...APPS];
  const pusher = async () => {
    for (let app = waiting.shift(); app; app = waiting.shift())
      await succeed(repo.git('push', `git@127.0.0.1:${app}`, 'master'));
  };
  const pushMs = await timed(() => Promise.all([pusher(), pusher(), pusher()]));
  // A page is its container's id. After a restart that may be a new container, if Docker could not start the old one.
  const requireOwnPages = async () => {
    const running = lines(await docker('ps', '--format', '{{.Names}} {{.ID}}'));
    const ids = APPS.map((app) => running.find((line) => line.startsWith(`${app}.web.`))?.split(' ')[1]);
    deepStrictEqual(await Promise.all(APPS.map((app) => berth.page(app))), ids);
  };
  await requireOwnPages();

  await stopEngine();
  await startEngine();
  const backMs = await timed(() => eventually(requireOwnPages, 400_000));
  yield {
    figure: `${APPS.length} apps each serve their own page after Docker restarts, in ${(backMs / pushMs).toFixed(2)} times what pushing them took`,
    detail: `${(backMs / 1000).toFixed(0)} s against ${(pushMs / 1000).toFixed(0)} s, with three pushes at a time`,
  };
  await berth.dispose();
}
