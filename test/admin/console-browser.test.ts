import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CHROMIUM, launchBrowser } from '../support/browser.js';
import { startCli } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';
import { openProxiedDatabase } from '../support/proxied-database.js';
import { openUnreliableRelay } from '../support/unreliable-relay.js';

const TOKEN = 'sé+cret ✓';
const MARKUP = '<img src=x onerror=alert(1)>';

describe.skipIf(!CHROMIUM)('the console in Chromium', () => {
  let browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser?.close());

  /** A test fails if its page throws, breaks its policy, or asks another origin for anything. */
  async function visit(url) {
    const page = await browser.newPage();
    const [origins, faults] = [new Set(), []];
    page.on('request', (request) => origins.add(new URL(request.url()).origin));
    page.on('pageerror', (error) => faults.push(error.message));
    page.on('console', (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
    onTestFinished(async () => {
      await page.close();
      expect({ origins: [...origins], faults }).toEqual({ origins: [new URL(url).origin], faults: [] });
    });
    const response = await page.goto(url);
    expect(response.headers()['content-security-policy']).toContain("default-src 'none'; script-src 'self';");
    return { page, text: (selector) => expect.poll(() => page.innerText(selector), { timeout: 40_000 }) };
  }

  async function openConsole(settings = {}, fragment = `#token=${encodeURIComponent(TOKEN)}`) {
    const proxied = await openProxiedDatabase({ admin_token: TOKEN, ...settings });
    return { ...proxied, ...(await visit(`http://127.0.0.1:${proxied.proxy.httpPort}/${fragment}`)) };
  }

  test('only the token signs in, and a changed token signs out', async () => {
    const { page, text, proxy } = await openConsole({}, '');
    async function signIn(token) {
      await page.fill('#token', token);
      await page.press('#token', 'Enter');
    }
    await signIn('wrong');
    await text('#sign-in-problem').toContain('not the admin token');
    expect(await page.content()).not.toContain('florist');
    await signIn(TOKEN);
    await text('#tenants').toContain('florist');
    await text('#refusals').toBe('Nothing has been refused.');
    await proxy.reload({ admin_token: 'another' });
    await page.waitForSelector('#sign-in');
    expect(await page.isVisible('#console')).toBe(false);
  });

  test('markup in names and refusals stays text, and fits a phone', async () => {
    const { page, text, proxy } = await openConsole({
      tenants: { [MARKUP]: { id: 1 }, constructor: { id: 2 } },
      logins: { [MARKUP]: { tenant: MARKUP } },
    });
    const client = await proxy.connect(MARKUP);
    await expect(client.query(`SELECT "${MARKUP}"()`)).rejects.toThrow(MARKUP);
    await expect(client.query('SELECT * FROM unruled')).rejects.toThrow('no tenant rule');
    await text('#refusals').toContain('Fix: ');
    await text('#refusals .entry:last-child > p').toContain(MARKUP);
    await text('#tenants').toContain(MARKUP);
    expect(await page.locator('main img').count()).toBe(0);
    await page.setViewportSize({ width: 360, height: 700 });
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    await page.fill('#search', 'CONSTR');
    await text('#tenants').toMatch(/^\s*constructor[^<]*$/);
  });

  test("a tenant's page has an address, opens by keyboard, and keeps markup as text", async () => {
    const name = `${MARKUP} &+%#`;
    const { page, text, proxy } = await openConsole({ tenants: { [name]: { id: 1 } } });
    await (await proxy.connect(name)).query(`SELECT 'hush' AS "${MARKUP}"`);
    await page.focus('#tenants a');
    await page.waitForResponse(/overview/);
    await page.waitForResponse(/overview/);
    await page.keyboard.press('Enter');
    await text('#statements').toContain(`SELECT $1 AS "${MARKUP}"`);
    await page.reload();
    await text('#tenant-logins').toContain(name);
    expect(await page.innerText('#tenant-name')).toBe(name);
    expect([await page.locator('main img').count(), await page.isVisible('#search')]).toEqual([0, false]);
    await page.setViewportSize({ width: 360, height: 700 });
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    await proxy.reload({ tenants: { other: { id: 2 } } });
    await text('#tenant-problem').toContain('no tenant of this name');
    await page.click('nav a');
    await text('#tenants').toContain('other');
  });

  test('refusals are grouped, hold still under the pointer, and can be filtered', async () => {
    const { page, text, proxy } = await openConsole();
    const [baker, florist] = [await proxy.connect('baker'), await proxy.connect('florist')];
    const refuse = (client, sql) => expect(client.query(sql)).rejects.toThrow();
    for (let n = 0; n < 2; n++) await refuse(florist, 'TABLE unruled');
    await text('#refusals').toMatch(/florist.*2 times/s);
    await page.hover('#refusals');
    for (let n = 0; n < 5; n++) await refuse(baker, `SELECT missing${n}()`);
    await text('#refusals-newer').toBe('Show 3 newer');
    await text('#status').toBe('Refusals are held while you read');
    expect(await page.innerText('#refusals')).not.toContain('baker');
    await page.click('#refusals-newer');
    await text('#refusals').toMatch(/missing4.*florist/s);
    await page.selectOption('#refused', 'baker');
    await text('#refusals').toContain('missing0');
    expect(await page.innerText('#refusals')).not.toContain('florist');
  });

  test('the playground shows a rewrite with its rule, a refusal and an error, and the doctor its findings', async () => {
    const { page, text } = await openConsole();
    async function explain(login, sql) {
      await page.fill('#login', login);
      await page.fill('#sql', sql);
      await page.click('#explain');
    }
    await explain('florist', 'SELECT name FROM goods');
    await text('#explanations').toMatch(/tenant_id.*'2'.*public\.goods: /s);
    await explain('florist', 'SELECT * FROM unruled');
    await text('#explanations').toMatch(/42501.*no tenant rule.*Fix: /s);
    await explain('nobody', 'SELECT 1');
    await text('#explanations').toBe('there is no login "nobody"');
    await page.click('#examine');
    await text('#findings').toMatch(/unruled.*Fix: /s);
  });

  test('the status is live only while all is well, and stays in view', async () => {
    const far = await createDatabase();
    onTestFinished(() => far.drop());
    const relay = await openUnreliableRelay(far.url, 'down');
    const { page, text, proxy } = await openConsole({ databases: { far: { url: relay.url } } });
    await text('#status').toBe('Database far is unreachable');
    await page.setViewportSize({ width: 360, height: 400 });
    await page.locator('#examine').scrollIntoViewIfNeeded();
    expect((await page.locator('#status').boundingBox()).y).toBeGreaterThanOrEqual(0);
    relay.mode = 'up';
    await text('#status').toBe('Live');

    const order = (verb) =>
      fetch(`http://127.0.0.1:${proxy.httpPort}/databases/far/${verb}`, {
        method: 'POST',
        headers: { authorization: `Bearer ${Buffer.from(TOKEN).toString('latin1')}` },
      });
    await order('pause');
    await text('#status').toBe('Database far is paused');
    await page.click('#examine');
    await text('#findings').toContain('database "far" is paused');
    await order('resume');

    await page.route('**/api/overview*', () => {}, { times: 1 });
    await text('#status').toContain('slow to answer');
    await page.fill('#search', 'baker');
    await text('#status').toBe('Live');

    const open = await proxy.connect('baker');
    await open.query('BEGIN; TABLE goods');
    const draining = proxy.drain();
    await text('#status').toContain('Draining');
    expect(await page.title()).toContain('Draining');
    await open.query('COMMIT');
    await draining;
  });

  test("the demo's link signs in and shows live traffic, until the demo stops", async () => {
    const demo = startCli(['demo']);
    await expect.poll(() => demo.output.stdout, { timeout: 60_000 }).toContain('Ctrl-C');
    const { page, text } = await visit(/http:\S+#token=\S+/.exec(demo.output.stdout)[0]);
    await text('#load-now').toMatch(/^[1-9]/);
    expect(page.url()).not.toContain('token');
    await expect.poll(() => page.getAttribute('#tenants .load .line', 'd')).toContain('L');
    await text('#pools').toMatch(/main.*\d active, \d idle/s);
    await text('#refusals').toContain('currencies');
    demo.child.kill('SIGINT');
    await text('#status').toContain('the proxy does not answer');
    expect((await demo.finished).status).toBe(0);
  });
});
