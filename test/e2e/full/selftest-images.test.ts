// selftest on a new server, which has to pull its images from a registry that stands in for Docker Hub.
import { expect, onTestFinished, test } from 'vitest';
import { Berth } from '../../support/berth.ts';
import { docker, importStandIn, lines } from '../../support/engine.ts';
import { HubMirror } from '../../support/hub-mirror.ts';

test('selftest removes the images that it pulled, and no others', { timeout: 400_000 }, async () => {
  const hub = await HubMirror.start();
  onTestFinished(() => hub.close(), 200_000);
  await importStandIn('postgres:17');
  await docker('tag', 'postgres:17', `${hub.host}/library/postgres:17`);
  await docker('push', `${hub.host}/library/postgres:17`);
  await docker('rmi', 'postgres:17', `${hub.host}/library/postgres:17`);
  const berth = await Berth.start();
  const images = async () =>
    lines(await docker('images', '--format', '{{.Repository}}:{{.Tag}} {{.ID}}'))
      .filter((line) => !line.includes('-tools:'))
      .sort();
  const before = await images();

  await berth.ok('selftest');
  expect([await images(), before]).toEqual([
    before,
    expect.arrayContaining([expect.stringMatching(/^busybox:/)]),
  ]);
  await berth.dispose();
});
