import { expect, test } from 'vitest';
import { site } from '../../support/apps.ts';
import { Berth } from '../../support/berth.ts';
import { docker, lines, startEngine, stopEngine } from '../../support/engine.ts';
import { eventually, succeed } from '../../support/processes.ts';

const APPS = Array.from({ length: 200 }, (_, index) => `crowd-${index}`);

test('200 apps each serve their own page, and again after the engine restarts', {
  timeout: 1_000_000,
}, async () => {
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
  await Promise.all([pusher(), pusher(), pusher()]);
  // A page is its container's id. After a restart that may be a new container, if Docker could not start the old one.
  const expectOwnPages = async () => {
    const running = lines(await docker('ps', '--format', '{{.Names}} {{.ID}}'));
    const ids = APPS.map((app) => running.find((line) => line.startsWith(`${app}.web.`))?.split(' ')[1]);
    expect(await Promise.all(APPS.map((app) => berth.page(app)))).toEqual(ids);
  };
  await expectOwnPages();

  await stopEngine();
  await startEngine();
  await eventually(expectOwnPages, 400_000);
  await berth.dispose();
});
