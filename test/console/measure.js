// How long the console's pages take on a running node: `node test/console/measure.js DATA`.
// It is meant for the node of `npm run soak:backlog -- --keep DATA`, and cancels one bundle there.
/* global document, location */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';

const CARAVAN = fileURLToPath(new URL('../../dist/caravan.js', import.meta.url));
const [data] = process.argv.slice(2);
if (data === undefined) {
  console.error('Usage: node test/console/measure.js DATA');
  process.exit(2);
}

const output = (program, ...args) => execFileSync(program, args, { encoding: 'utf8' }).trim();
const caravan = (...args) => output(process.execPath, CARAVAN, ...args, '--data', data);
const link = caravan('console');
const { id: newest } = JSON.parse(caravan('bundles', 'trace', '--limit', '1', '--json'));
const executablePath = output('sh', '-c', 'command -v chromium');
const browser = await chromium.launch({ executablePath });
const page = await browser.newPage();
page.setDefaultTimeout(600_000);

const visit = (path) => page.evaluate((hash) => (location.hash = hash), `#/${path}`);
const press = (name) => page.getByRole('button', { name }).click();

async function time(what, act, selector) {
  const startedAt = performance.now();
  await act();
  await page.waitForFunction((wanted) => document.querySelector(wanted), selector, { polling: 10 });
  console.log(`${((performance.now() - startedAt) / 1000).toFixed(2).padStart(8)} s  ${what}`);
}

try {
  await time('sign in, and the overview', () => page.goto(link), '.figures');
  console.log(`${await page.locator('.figure .value').nth(2).innerText()} bundles are held`);
  await time('contacts', () => visit('contacts'), '[aria-label=Neighbours] td');
  await time('the first 50 bundles', () => visit('bundles'), '[aria-label="Held bundles"] td');
  const oldest = await page.locator('tbody a').first().innerText();
  await time('refusals', () => visit('security'), '[aria-label="Deleted after admission"]');
  await time(
    'a search by destination',
    () => visit('bundles?destination=ipn:2.3'),
    '.search ~ * td',
  );
  await time('the newest events', () => visit('events'), '[aria-label="The newest events"] td');
  const shown = 'main:has(.coverage):not(:has(.spinner))';
  await time(
    'the oldest bundle, with blocks and history',
    () => visit(`bundle?id=${oldest}`),
    shown,
  );
  await visit('');
  await page.locator('.figures').waitFor();
  await time('the newest bundle, likewise', () => visit(`bundle?id=${newest}`), shown);
  await press('Cancel this bundle');
  await time('cancelling it', () => press('Delete it'), '.notice.good');
  const ended = '.search ~ .state:not([role])';
  await time('a source that no bundle has', () => visit('bundles?source=ipn:99.1'), ended);
  await visit('');
  await page.locator('.figures').waitFor();
  await time('a destination that none has', () => visit('bundles?destination=ipn:99.1'), ended);
} finally {
  await browser.close();
}
