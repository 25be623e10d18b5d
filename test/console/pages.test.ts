import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createBundle, encodeBundle } from '@caravan/bundle';
import { CaravanClient, contactsApi, keysApi, operatorApi } from '@caravan/client';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { CAPTURES, freePort, startNode, tempDir, waitFor } from '../harness/index.js';
import { dialAs, listenAs } from '../security/tcpcl-peer.js';
import { CHROMIUM, dropFile, launch, openTab, panel, tabTo, visit } from './browser.js';

if (!CHROMIUM) console.warn('chromium is not installed: the console is not tried in a browser');

const POLICY = `hops:
  - { when: { format: bp6 }, require: nothing, add: nothing }
accept:
  - name: no-strangers
    when: { destination: ipn:1.9 }
    action: refuse
protect:
  - { when: { destination: ipn:3.* }, encrypt: true }
`;
const PLAN = `contacts:
  - { from: ipn:1.0, to: ipn:3.0, start: 30m, duration: 10m, every: 1h, rate: 80bit/s }
`;
const MARKUP = '<img/src=x/onerror=alert(1)>';
/** Clears a terminal, rings its bell, and turns the rest of the line round. */
const CONTROLS = '\u001b[2J\u0007\u009b31m\u202e';
const SPELLED_OUT = '\\u001b[2J\\u0007\\u009b31m\\u202e';

describe.runIf(CHROMIUM)('the console in a browser', () => {
  let node, client, browser, tab, page, neighbour, link, origin;
  let sequence = 0;
  const newLink = async (role = '') =>
    (await operatorApi(client.connection).createSignInLink({ role })).link;
  const shows = (place, text) => place.getByText(text).first().waitFor();
  const bp6 = (source, destination) =>
    encodeBundle(
      createBundle({
        ...{ format: 'bp6', source, destination, createdAtMs: Date.now(), sequence: sequence++ },
        ...{ lifetimeMs: 600_000, payload: Buffer.from('hello') },
      }),
    ).head;

  beforeAll(async () => {
    const folder = tempDir();
    writeFileSync(join(folder, 'policy.yaml'), POLICY);
    writeFileSync(join(folder, 'link.key'), randomBytes(32).toString('hex'), { mode: 0o600 });
    neighbour = await listenAs('ipn:2.0');
    const away = `tcpcl://127.0.0.1:${await freePort('tcp')}`;
    const peers = [
      { id: 'ipn:2.0', url: neighbour.url },
      { id: 'ipn:3.0', url: away, key: join(folder, 'link.key') },
    ];
    const settings = { id: 'ipn:1.0', policy: join(folder, 'policy.yaml'), peers };
    [node, browser] = await Promise.all([startNode({ settings }), launch()]);
    client = new CaravanClient(node.access);
    link = await waitFor('the link', () => /http:\S+#sign-in=\S+/.exec(node.up.stdout)?.[0]);
    ({ origin } = new URL(link));
    ({ page } = tab = await openTab(browser, link));
  });

  afterEach(() => expect(tab.faults).toEqual([]));

  afterAll(async () => {
    client?.close();
    neighbour?.close();
    await browser?.close();
  });

  test('the link that `up` prints signs the operator in, and leaves no trace of its secret', async () => {
    await shows(page, 'Operator role');
    await panel(page, 'Services')
      .getByRole('row', { name: /custody.*ready/ })
      .waitFor();
    await shows(panel(page, 'Services'), /SoftHSM/);
    await panel(page, 'Links')
      .getByRole('row', { name: /ipn:2\.0.*up/ })
      .waitFor();
    const secret = link.split('=')[1];
    expect([page.url(), node.up.stderr, ...tab.requests].join()).not.toContain(secret);
    expect(tab.requests.filter((one) => !one.startsWith(`${origin}/`))).toEqual([]);
    expect(await page.context().cookies()).toEqual([]);
  });

  test('an empty page says what is missing', async () => {
    await shows(panel(page, 'Queues'), 'Nothing is held.');
    for (const [path, words] of [
      ['contacts', 'There is no contact plan'],
      ['bundles', 'Nothing is held.'],
      ['events', 'There are no such events.'],
      ['security', 'No bundle was refused'],
      ['bundle?id=bp7,ipn:9.1,5.0', 'The node does not hold this bundle.'],
      ['nowhere', 'No such page'],
    ]) {
      await visit(page, path);
      await shows(page, words);
    }
  });

  test('a test bundle is sent by keyboard, and is seen to go', async () => {
    await tabTo(page, /^Send$/);
    await page.keyboard.press('Enter');
    await page.locator('h1:focus', { hasText: 'Send' }).waitFor();
    await tabTo(page, /^Destination/);
    await page.keyboard.type('ipn:two\n');
    await shows(page.getByRole('alert'), /not sent.*ipn:NODE\.SERVICE/);

    await page.keyboard.press('Control+A');
    await page.keyboard.type('ipn:2.1');
    await tabTo(page, /^Format/);
    await page.keyboard.press('ArrowDown');
    await tabTo(page, /^Send$/);
    await page.keyboard.press('Enter');
    await shows(panel(page, 'Its journey'), 'forwarded to ipn:2.0');
    expect(String(neighbour.bundles[0])).toContain('A test from the console');

    await page.getByLabel('Destination').fill('ipn:1.2047');
    await page.keyboard.press('Enter');
    await page.locator('.steps .done', { hasText: 'Delivered' }).waitFor();
    await shows(panel(page, 'Its journey'), 'ipn:1.0 reports: delivered');
  });

  test('throughput follows the traffic, in a chart and a figure', async () => {
    await visit(page, '');
    await waitFor('a rate', async () => {
      await client.send({ destination: 'ipn:2.1', format: 'bp6' }, randomBytes(20_000));
      return /[kM]B\/s/.test(await page.locator('.figure', { hasText: 'Sending' }).innerText());
    });
    await shows(page.locator('.u-legend'), /[kM]B\/s/);
  });

  test('the timeline has each pass, what is booked on it, and what waits', async () => {
    await contactsApi(client.connection).changeContacts({
      change: { load: { file: 'passes.yaml', text: PLAN } },
    });
    const send = (service) => client.send({ destination: `ipn:3.${service}` }, randomBytes(10));
    await Promise.all([...Array(51).fill(1), 2].map(send));
    await visit(page, 'contacts?span=6h');
    await shows(page, /^now$/);
    await tabTo(page, /^ipn:1\.0 to ipn:3\.0/);
    const chosen = panel(page, 'The chosen pass');
    await shows(chosen, /^[56]\.\d kB normal$/);
    await shows(chosen, /^of 6\.0 kB$/);
    await shows(chosen, /^52 bundles/);
    const first = await chosen.innerText();
    await page.keyboard.press('ArrowRight');
    await waitFor('the next pass', async () => (await chosen.innerText()) !== first);
  });

  test('held bundles come a page at a time, and a search narrows them', async () => {
    const rows = page.locator('tbody tr');
    const counts = (count) => waitFor(`${count} rows`, async () => (await rows.count()) === count);
    await panel(page, 'Neighbours').getByRole('link').click();
    await counts(50);
    await shows(page, 'Page 1 · 50 of 52 bundles searched');
    await page.getByRole('button', { name: 'Next' }).click();
    await counts(2);
    await page.getByLabel('Destination').fill('ipn:3.x');
    await page.keyboard.press('Enter');
    await shows(page.getByRole('alert'), /ipn:3\.x/);
    await page.getByLabel('Destination').fill('ipn:*.2');
    await page.keyboard.press('Enter');
    await counts(1);
  });

  test('a viewer sees a bundle, and can neither cancel nor send', async () => {
    const address = await page.locator('tbody a').getAttribute('href');
    const viewer = await openTab(browser, await newLink('viewer'));
    await visit(viewer.page, address.slice(2));
    await shows(viewer.page, 'Cancelling takes the operator role.');
    await visit(viewer.page, 'send');
    await shows(viewer.page, 'Sending takes the operator role');
    await viewer.page.getByRole('button', { name: 'Sign out' }).click();
    await shows(viewer.page, 'caravan console --data DIR');
    await viewer.page.goto(link);
    await shows(viewer.page.getByRole('alert'), 'This link has been used');
    await viewer.page.close();
  });

  /** For each security block, the names of the blocks that have its bar under them. */
  const coverage = () =>
    page.getByRole('table', { name: /covers what/ }).evaluate((table) => {
      const [names, ...rows] = [...table.rows].map((row) => [...row.cells]);
      const nameOf = (cell) => cell.innerText.split(/\s/)[0];
      return rows.map((cells) => {
        const covered = names.filter((_, at) => cells[at].querySelector('.cover'));
        return `${nameOf(cells[0])}: ${covered.map(nameOf).join(' ')}`;
      });
    });

  test('a bundle shows its history and its blocks, and is cancelled by keyboard once confirmed', async () => {
    await tabTo(page, /^bp7,/);
    await page.keyboard.press('Enter');
    await shows(panel(page, 'History'), 'received from an application');
    expect(await coverage()).toEqual(['BCB: payload']);
    await tabTo(page, /^Cancel this bundle/);
    await page.keyboard.press('Enter');
    await page.keyboard.press('Escape');
    await page.keyboard.press('Enter');
    await tabTo(page, /^Delete it/);
    await page.keyboard.press('Enter');
    await shows(page, 'The bundle is cancelled.');
    await shows(panel(page, 'History'), 'deleted: transmission-cancelled');
    await shows(page, 'The node does not hold this bundle.');
  });

  test('a dropped file shows which security block covers what, or why it is no bundle', async () => {
    await dropFile(page, 'a.bundle', readFileSync(join(CAPTURES, 'dtn2/bundles/pib.bundle')));
    await shows(panel(page, 'a.bundle'), 'dtn://alpha/send');
    expect(await coverage()).toEqual(['PIB: primary payload']);
    await dropFile(
      page,
      'b.hex',
      Buffer.from(Buffer.from(bp6('ipn:7.7', 'ipn:8.8')).toString('hex')),
    );
    await shows(panel(page, 'b.hex'), 'ipn:7.7');
    await dropFile(page, 'c.bundle', bp6('ipn:7.7', 'ipn:8.8').subarray(0, 12));
    await shows(page.getByRole('alert'), /c\.bundle: not a valid bp6 bundle: .* at byte/);
  });

  test('refusals are counted by reason and neighbour, and lead to their rule', async () => {
    const peer = await dialAs('ipn:66.0', node.url);
    for (let sent = 0; sent < 3; sent++) peer.send(bp6('ipn:66.1', 'ipn:1.9'));
    await waitFor('refusals', async () => (await client.trace({ kinds: ['refused'] }))[2]);
    peer.close();
    await visit(page, 'security');
    const row = page.getByRole('row', { name: /^policy-refused ipn:66\.0 no-strangers 3 / });
    await row.getByRole('link', { name: 'no-strangers' }).click();
    await page.locator('mark').first().waitFor();
    expect((await page.locator('mark').allTextContents()).join('')).toBe(
      /.*no-strangers\n.*\n.*\n/.exec(POLICY)[0],
    );
  });

  test('a key that is about to expire comes first, raises an alarm, and is in the audit log', async () => {
    await keysApi(client.connection).generateKey({
      ...{ name: 'brief', purpose: 'mac', owner: 'ipn:5.0' },
      validity: { notAfterMs: Date.now() + 2.5 * 86_400_000 },
    });
    await visit(page, 'keys');
    await shows(page.locator('tbody tr').first(), /^in 2 d/);
    await visit(page, 'audit');
    await page.getByRole('row', { name: /key: generate operator brief@1/ }).waitFor();
    await page.getByRole('button', { name: 'Verify the chain' }).click();
    await shows(page, /The chain of \d+ records is intact/);
    await visit(page, '');
    await shows(page.getByRole('list', { name: 'Alarms' }), /brief@1 expires/);
  });

  test("a peer's text stays text, in the pages and in the terminal", async () => {
    const name = `dtn://${MARKUP.replaceAll('/', '%')}`;
    const peer = await dialAs(name, node.url);
    peer.send(bp6(`dtn://x/${MARKUP}`, `dtn://y/${MARKUP}`));
    peer.send(bp6(`dtn://x/${MARKUP}`, 'ipn:1.9'));
    const filler = 'z'.repeat(Buffer.byteLength(CONTROLS));
    const forged = Buffer.from(bp6(`dtn://x/${filler}`, 'dtn://y/z'));
    forged.write(CONTROLS, forged.indexOf(filler));
    peer.send(forged);
    await waitFor('refusals', async () => (await client.trace({ kinds: ['refused'] }))[4]);
    // A file's name can carry what no endpoint ID may.
    await contactsApi(client.connection).changeContacts({
      change: { load: { file: `${CONTROLS}.yaml`, text: PLAN } },
    });

    for (const [path, text] of [
      ['', name],
      ['bundles?holding=no-route', `dtn://y/${MARKUP}`],
      ['events', name],
      ['security', name],
      ['audit', name],
      ['contacts', SPELLED_OUT],
    ]) {
      await visit(page, path);
      await shows(page.locator('main'), text);
      expect(await page.locator('main img').count()).toBe(0);
      expect(await page.locator('main').textContent()).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }
    const commands = ['status', 'audit', 'contacts'];
    const results = await Promise.all(commands.map((one) => node.cli(one.split(' '))));
    peer.close();
    const printed = results.map(({ stdout, stderr }) => stdout + stderr).join('') + node.up.stderr;
    expect(printed).toContain(SPELLED_OUT);
    expect(printed.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u);
  });

  test('the theme follows the system until one is chosen, and that outlasts a reload', async () => {
    const isDark = () =>
      page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 99);
    expect(await isDark()).toBe(false);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await isDark()).toBe(true);
    await page.getByLabel('Theme').selectOption('light');
    await page.reload();
    await shows(page, 'Operator role');
    expect(await isDark()).toBe(false);
  });

  test('a slow answer shows as loading, and a node that is away as an error until it is back', async () => {
    const resume = node.pauseService('gateway');
    await visit(page, 'keys');
    await shows(page.getByRole('status'), 'Loading…').finally(resume);
    await shows(page, 'brief@1');
    await shows(page.getByRole('banner'), /^(Ready|Not ready)$/);

    const restarted = node.killService('gateway');
    await page.context().setOffline(true);
    await shows(page.getByRole('alert'), /The node does not answer\. What is shown is from/);
    await visit(page, 'policy');
    await page.getByRole('button', { name: 'Try again' }).waitFor();
    await restarted;
    await page.context().setOffline(false);
    await page
      .getByRole('button', { name: 'Try again' })
      .click({ timeout: 1000 })
      .catch(() => undefined);
    await shows(page, 'no-strangers');
    await shows(page.getByRole('banner'), /^Ready$/);
  });
});
