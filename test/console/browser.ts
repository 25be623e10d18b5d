import { findProgram } from '@caravan/platform';
import { chromium, type Browser, type Page } from 'playwright-core';

export const CHROMIUM = findProgram('chromium');

export const launch = (): Promise<Browser> => chromium.launch({ executablePath: CHROMIUM });

export interface Tab {
  readonly page: Page;
  /** Uncaught errors, breaches of the content security policy, and dialogs. */
  readonly faults: string[];
  /** The address and the referrer of every request. */
  readonly requests: string[];
}

/** A tab of its own, which shares no session with another. */
export async function openTab(browser: Browser, link: string): Promise<Tab> {
  const page = await browser.newPage({ reducedMotion: 'reduce' });
  const tab: Tab = { page, faults: [], requests: [] };
  page.setDefaultTimeout(60_000);
  page.on('pageerror', (error) => tab.faults.push(error.message));
  page.on('dialog', (dialog) => (tab.faults.push(dialog.message()), dialog.dismiss()));
  page.on('console', (line) => {
    if (/Content Security|Trusted/.test(line.text())) tab.faults.push(line.text());
  });
  page.on('request', (one) => tab.requests.push(`${one.url()} ${one.headers().referer ?? ''}`));
  await page.goto(link);
  await page.locator('h1').waitFor();
  return tab;
}

export async function visit(page: Page, path: string): Promise<void> {
  await page.evaluate((hash) => (location.hash = hash), `#/${path}`);
}

export const panel = (page: Page, name: string) => page.getByRole('region', { name, exact: true });

/** Presses the tab key until the element with this text or label has the keyboard. */
export async function tabTo(page: Page, name: RegExp): Promise<void> {
  for (let presses = 0; presses < 80; presses++) {
    await page.keyboard.press('Tab');
    const focused = await page.evaluate(() => {
      const element = document.activeElement as HTMLInputElement;
      if (element === document.body) return '';
      return element.ariaLabel ?? (element.labels?.[0] ?? element).textContent ?? '';
    });
    if (name.test(focused)) return;
  }
  throw new Error(`the tab key does not reach ${name}`);
}

export async function dropFile(page: Page, name: string, bytes: Uint8Array): Promise<void> {
  await page.evaluate(
    ([name, bytes]) => {
      const dataTransfer = new DataTransfer();
      dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
      document.body.dispatchEvent(new DragEvent('drop', { dataTransfer, bubbles: true }));
    },
    [name, [...bytes]] as const,
  );
}
