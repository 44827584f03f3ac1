import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dynoApp, script } from '../../support/apps.ts';
import { Berth, makeKey, scratchDir } from '../../support/berth.ts';
import { screenshot, startBrowser } from '../../support/browser.ts';
import { makeAuthority } from '../../support/certificates.ts';
import { PROXIES } from '../../support/edge.ts';
import { fetchSecurely } from '../../support/http.ts';
import { eventually, succeed } from '../../support/processes.ts';

const MARKUP = '<img src=x onerror=alert(1)></pre><b>';

describe.each(PROXIES)('%s', (proxy) => {
  const [app, sibling] = [`board-${proxy}`, `sibling-${proxy}`];
  const trouble = [];
  let berth;
  let browser;
  let page;
  let repo;
  let origin;
  let authority;

  async function signedIn(key = undefined, options = {}) {
    const context = await browser.newContext({ ignoreHTTPSErrors: true, ...options });
    const tab = await context.newPage();
    const link = await berth.ok('dashboard:login', { key });
    await tab.goto(link);
    await tab.waitForURL(`${origin}/`);
    return Object.assign(tab, { link });
  }
  const shows = (selector, text) =>
    eventually(async () => expect(await page.locator(selector).innerText()).toMatch(text), 60_000);

  beforeAll(async () => {
    berth = await Berth.start([], { proxy });
    browser = await startBrowser(berth.httpsPort);
    origin = `https://berth.berth.test:${berth.httpsPort}`;
  });
  afterAll(async () => {
    await browser.close();
    await berth.dispose();
  });

  test('a link needs HTTPS and works once, and an empty server says how to push', async () => {
    expect(await berth.refused('dashboard:login')).toContain('letsencrypt:set --global email');
    expect((await berth.get('berth')).status).toBe(403);
    authority = await makeAuthority(scratchDir());
    await berth.ok('certs:add --global', {
      input: (await authority.issue(['*.berth.test'])).bundle,
    });
    page = await signedIn();
    page.on(
      'request',
      (request) =>
        request.url().startsWith(origin) || request.url().startsWith('data:') || trouble.push(request.url()),
    );
    page.on('pageerror', (error) => trouble.push(error.message));
    page.on('console', (message) => /Content Security/.test(message.text()) && trouble.push(message.text()));
    await shows('main', `git remote add deploy ssh://berth@berth.test:${berth.sshPort}/hello`);
    await screenshot(page, 'dashboard-empty');

    const stranger = await (await browser.newContext({ ignoreHTTPSErrors: true })).newPage();
    await stranger.goto(page.link);
    expect(await stranger.getByRole('alert').innerText()).toContain('has been used');
    await screenshot(stranger, 'dashboard-sign-in');
    await stranger.goto(`${origin}/apps/${app}`);
    expect(stranger.url()).toBe(`${origin}/login`);
    expect(berth.log).not.toContain(page.link.split('#')[1]);
  });

  test('an app appears by itself, with its commit, logs and build as text, and its config hidden', async () => {
    repo = await berth.repo(app, dynoApp());
    await repo.ok('commit', '-q', '--amend', '--author', 'Ada & "Co" <ada@localhost>', '-m', MARKUP);
    await repo.pushed();
    await shows('#apps', `${app}.berth.test`);
    await berth.ok(`config:set ${app} SECRET=hunter2 'V=${MARKUP}'`);
    await page.getByRole('link', { name: app, exact: true }).click();
    await shows('#releases', MARKUP);
    await shows('#releases', 'Ada & "Co');
    await shows('#logs', `web.1 ${MARKUP} started`);
    await shows('#domains', 'Certificate expires in 20 days');
    expect([await page.locator('main img').count(), (await page.content()).includes('hunter2')]).toEqual([
      0,
      false,
    ]);
    await page.getByRole('link', { name: 'Show SECRET' }).click();
    await shows('#config', 'hunter2');

    await repo.commit({ Procfile: 'release: echo "hol""ding"; sleep 600' });
    const push = repo.startPush();
    await shows('#build', 'holding');
    await shows('#heading', 'deploying');
    await berth.ok(`builds:cancel ${app}`);
    await push.done;
    await shows('#build', 'cancelled');
    await shows('#charts', 'MB');
    expect(trouble).toEqual([]);
  });

  test('the buttons call the commands, by keyboard too', async () => {
    await page.getByLabel('web', { exact: true }).fill('2');
    await page.keyboard.press('Enter');
    await shows('[role=status]', `ps:scale ${app} web=2`);
    await page.getByRole('button', { name: 'Restart' }).press('Enter');
    await shows('[role=status]', 'v2 is live');
    page.once('dialog', (dialog) => dialog.accept());
    await page.getByRole('button', { name: 'Roll back to v1' }).click();
    await shows('#releases', 'Rollback to v1');
    expect((await berth.json(`events ${app}`)).slice(-3)).toMatchObject(
      ['ps:scale', 'ps:restart', 'releases:rollback'].map((action) => ({ action, author: 'admin' })),
    );
    expect(await berth.ok(`ps:report ${app} --processes`)).toBe('2');
  });

  test('config, domains and the app itself can be changed, and its logs searched', async () => {
    const press = (name) => page.getByRole('button', { name, exact: true }).click();
    const confirmed = (name) => {
      page.once('dialog', (dialog) => dialog.accept());
      return press(name);
    };
    await page.getByLabel('Variable').fill('V');
    await page.getByRole('textbox', { name: 'Value' }).fill('--needle=1\nsecond');
    await press('Set');
    await shows('[role=status]', `config:set ${app} V=… is done`);
    expect(await berth.ok(`config:get ${app} V`)).toBe('--needle=1\nsecond');
    await confirmed('Remove V');
    await shows('[role=status]', 'Unsetting V');

    await page.getByLabel('New domain').fill('not a name');
    await page.keyboard.press('Enter');
    await shows('[role=alert]', 'domains:add');
    await page.getByLabel('New domain').fill(`www.${app}.test`);
    await press('Add');
    await shows('#domains', `www.${app}.test`);
    await confirmed(`Remove www.${app}.test`);
    await shows('[role=status]', 'domains:remove');
    expect((await berth.get(`www.${app}.test`)).status).toBe(404);

    await confirmed('Stop');
    await shows('#heading', 'stopped');
    await press('Start');
    await shows('#heading', 'serving');
    await shows('#events', 'ps:start');
    await page.getByRole('searchbox').fill('--NEEDLE');
    await press('Search');
    await shows('#logs', '--needle=1');
    expect(await page.locator('#logs').innerText()).not.toContain('second');
    expect(trouble).toEqual([]);
  });

  test('what is wrong leads both pages, and the charts mark releases', async () => {
    const cron = [{ command: 'echo failing; exit 3', schedule: '0 0 1 1 *' }];
    await repo.pushed({ ...dynoApp(), 'app.json': JSON.stringify({ cron }) });
    await page.getByRole('button', { name: 'Rebuild' }).click();
    await shows('[role=status]', `ps:rebuild ${app} is done`);
    await berth.ssh(`cron:run ${app} ${(await berth.json(`cron:list ${app}`))[0].id}`);
    await berth.ok('status');
    await shows('#cron', 'Exit code 3');
    await shows('#problems', 'the cron job "echo failing; exit 3" failed');
    await fetchSecurely(berth.httpsPort, `${app}.berth.test`, authority.root);
    await shows('#charts', /\d ms\s+for 95%/);
    expect(await page.locator('.chart.requests .release').count()).toBe(
      (await berth.json(`releases ${app}`)).length,
    );
    await screenshot(page, 'dashboard-app');
    await page.goto(origin);
    expect(await page.locator('main > :first-child').innerText()).toContain('1 problem');
    await shows('#room', /Disk[\s\S]*free of[\s\S]*Memory/);
    await shows('#backups', /do not leave this server[\s\S]*backup:setup/);
    await screenshot(page, 'dashboard-overview');
  });

  test('an app on a sibling name can neither use nor replace the cookie', async () => {
    const planted = (await (await signedIn()).context().cookies())[0].value;
    const cookies = [
      `__Host-berth=${planted}; Domain=berth.test; Path=/; Secure`,
      `__host-berth=${planted}; Domain=berth.test; Path=/`,
      `=__Host-berth=${planted}; Domain=berth.test; Path=/`,
    ];
    const answer = `(request, response) => response.writeHead(200, { 'set-cookie': ${JSON.stringify(cookies)}, 'content-type': 'text/html' }).end('<p>' + request.headers.cookie)`;
    await berth.deployed(sibling, script(`require('http').createServer(${answer}).listen(process.env.PORT)`));
    const siblingUrl = `https://${sibling}.berth.test:${berth.httpsPort}/`;

    const stranger = await (await browser.newContext({ ignoreHTTPSErrors: true })).newPage();
    await stranger.goto(siblingUrl);
    await stranger.goto(origin);
    expect(stranger.url()).toBe(`${origin}/login`);

    await stranger.goto(siblingUrl);
    const link = await berth.ok('dashboard:login');
    await stranger.evaluate((url) => location.assign(url), link);
    await eventually(async () => expect(await stranger.inputValue('#link')).toContain('berthlink_'));
    expect(await stranger.context().cookies(origin)).not.toContainEqual(
      expect.objectContaining({ name: '__Host-berth' }),
    );

    const before = await berth.json(`events ${app}`);
    const tab = await page.context().newPage();
    await tab.goto(siblingUrl);
    expect(await tab.innerText('p')).toBe('undefined');
    const read = await tab.evaluate(async (url) => {
      await fetch(`${url}/restart`, { method: 'POST', mode: 'no-cors', credentials: 'include' }).catch(
        () => {},
      );
      document.body.innerHTML = `<iframe src="${url}"></iframe><form method="post" action="${url}/restart"><button>Go</button></form>`;
      return fetch(url, { credentials: 'include' }).then(
        () => 'read',
        () => 'refused',
      );
    }, `${origin}/apps/${app}`);
    expect(read).toBe('refused');
    await eventually(() => expect(tab.frames()[1].url()).not.toMatch(/^(?:about:blank)?$/));
    expect(await tab.frames()[1].content()).not.toContain('Releases');
    await tab.getByRole('button').click();
    await eventually(async () =>
      expect(await tab.innerText('body')).toContain('did not come from the dashboard'),
    );
    expect(await berth.json(`events ${app}`)).toEqual(before);
  });

  test('a limited key sees its own apps on a phone, until it is removed', async () => {
    const key = await makeKey();
    await berth.ok(`ssh-keys:add --apps ${app} viewer`, { input: key.text });
    const phone = await signedIn(key, { viewport: { width: 360, height: 740 }, colorScheme: 'dark' });
    expect(await phone.innerText('main')).not.toContain(sibling);
    for (const path of [sibling, `${sibling}/logs`])
      expect((await phone.goto(`${origin}/apps/${path}`)).status()).toBe(404);
    for (const path of ['/', `/apps/${app}`]) {
      await phone.goto(origin + path);
      expect(await phone.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    }
    await screenshot(phone, 'dashboard-phone');
    await berth.ok('ssh-keys:remove viewer');
    await phone.waitForURL(`${origin}/login`);
  });

  test('a session and the charts outlive a restart, and the session ends with a sign-out', async () => {
    await succeed(berth.stop());
    await berth.start();
    await page.goto(`${origin}/apps/${app}?range=month`);
    await shows('#charts', /Requests\s+[1-9]\d*\s+in all[\s\S]*\d ms/);
    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.goto(origin);
    expect(page.url()).toBe(`${origin}/login`);
    const other = await signedIn();
    await berth.ok('dashboard:logout');
    await other.waitForURL(`${origin}/login`);
  });
});
