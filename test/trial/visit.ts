import { chromium } from 'playwright-core';
import { run, succeed } from '../support/processes.ts';

const PATIENCE_MS = 20_000;
const NEEDED = ['script', 'stylesheet'];

export async function startBrowser() {
  return chromium.launch({
    executablePath: await succeed(run('sh', ['-c', 'command -v chromium'])),
    args: ['--host-resolver-rules=MAP *.berth.test 127.0.0.1, MAP * ~NOTFOUND'],
  });
}

/** Throws unless a browser shows the app's page and its deep link with all their assets, and its route answers. */
export async function visit(browser, berth, app, text) {
  for (let triesLeft = 3; ; triesLeft--) {
    const page = await browser.newPage();
    // Chromium drops its requests whenever a container's interface comes or goes.
    let wasInterrupted = false;
    page.on('requestfailed', (request) => {
      wasInterrupted ||= request.failure().errorText.includes('NETWORK_CHANGED');
    });
    try {
      return await check(page, berth, app, text);
    } catch (error) {
      if (!wasInterrupted || triesLeft === 0) throw error;
    } finally {
      await page.close();
    }
  }
}

async function check(page, berth, { name, deepLink, asset, route }, text) {
  const origin = `http://${name}.berth.test:${berth.httpPort}`;
  const assets = [];
  page.on('response', (response) => {
    if (response.url().startsWith(origin) && NEEDED.includes(response.request().resourceType()))
      assets.push(response);
  });
  for (const [path, shown] of [['/', text], ...(deepLink ? [deepLink] : [])]) {
    const response = await page.goto(origin + path, { timeout: PATIENCE_MS });
    if (response.status() >= 400) throw new Error(`${path} answers ${response.status()}`);
    await page
      .getByText(shown ?? text)
      .first()
      .waitFor({ state: 'attached', timeout: PATIENCE_MS })
      .catch(() => Promise.reject(new Error(`${path} does not show "${shown ?? text}"`)));
  }
  const isPage = (headers) => headers['content-type']?.startsWith('text/html');
  const missing = assets.find((each) => each.status() >= 400 || isPage(each.headers()));
  if (missing) throw new Error(`${missing.url().slice(origin.length)} is missing`);
  if (asset === undefined && assets.length === 0) throw new Error('its pages load no script or style');
  if (asset) {
    const { status, headers } = await berth.get(name, asset);
    if (status !== 200 || isPage(headers)) throw new Error(`${asset} is missing`);
  }
  if (!route) return;
  const { status, body } = await berth.get(name, route[0]);
  if (status !== 200 || !body.includes(route[1]))
    throw new Error(`${route[0]} answers ${status} without "${route[1]}"`);
}
