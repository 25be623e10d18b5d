import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { freePort, REPO_ROOT, tempDir } from '../harness/index.js';
import { examples, PAGES, shell } from '../harness/manual.js';

/** These follow one another on the two nodes that the first one starts. */
const ON_TWO_NODES = ['docs/getting-started.md', 'docs/api.md', 'docs/keys.md', 'docs/console.md'];
const ON_FILES = ['docs/ciphersuites.md', 'docs/formats.md', 'docs/install.md'];
/** test/routing/ground-station.test.ts runs this one. */
const ELSEWHERE = ['docs/ground-station.md'];

const scriptOf = (pages) => pages.flatMap((page) => examples(page, 'sh')).join('');

test('every shell example is run, or says why it is not', () => {
  const withExamples = PAGES.filter((page) => examples(page, 'sh').length > 0);
  expect(withExamples.sort()).toEqual([...ON_TWO_NODES, ...ON_FILES, ...ELSEWHERE].sort());
});

test('the guides that use two nodes run to the letter', { timeout: 300_000 }, async () => {
  const folder = tempDir();
  const ports = { 4561: await freePort(), 4562: await freePort() };
  const script = scriptOf(ON_TWO_NODES).replace(/(?<=:)456[12]\b/g, (port) => ports[port]);
  const output = await shell(script, folder);
  expect(output).toContain('hello, bravo\n');
  expect(output).toMatch(/delivered.*ipn:2\.1/);
  expect(output).toMatch(/ipn:9\.1.*a route/);
  expect(output).toMatch(/link@2.*pending/);
  for (const file of ['camera-credentials/cert.pem', 'alpha.pem', 'tls/key.pem']) {
    expect(existsSync(join(folder, file)), file).toBe(true);
  }
});

test('the examples on files run, and print what the pages show', async () => {
  const folder = tempDir();
  symlinkSync(join(REPO_ROOT, 'test'), join(folder, 'test'));
  const output = await shell(scriptOf(ON_FILES), folder);
  expect(output).toContain(examples('docs/ciphersuites.md', 'text')[0]);
  expect(readFileSync(join(folder, 'payload.txt')).length).toBeGreaterThan(0);
  expect(await shell('caravan inspect secured.bundle', folder)).toContain('PCB-RSA-AES128');
});
