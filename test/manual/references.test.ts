import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { checkConfig } from '@caravan/platform';
import { parseYaml } from '@caravan/documents';
import { checkPolicies, Policy } from '@caravan/policy';
import { expect, test } from 'vitest';
import { examples, PAGES, prose, readPage } from '../harness/manual.js';
import { REPO_ROOT } from '../harness/resources.js';

const exists = (path) => existsSync(join(REPO_ROOT, path));

/** What a pattern's first group finds on each page, and `holds` rejects. */
function faults(read, pattern, holds): string[] {
  return PAGES.flatMap((page) =>
    [...read(page).matchAll(pattern)]
      .filter(([, found]) => !holds(found, page))
      .map(([, found]) => `${page}: ${found}`),
  );
}

function anchorsOf(page: string): string[] {
  return [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

test('every link leads to a file, and to a heading that it has', () => {
  const leads = (link, page) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    return exists(target) && (!anchor || anchorsOf(target).includes(anchor));
  };
  expect(faults(prose, /\]\((?!https?:)([^)]+)\)/g, leads)).toEqual([]);
});

test('every path and npm script that the manual names exists', () => {
  const path = /`((?:libs|services|cli|test|deploy|proto|schemas|examples)\/[\w./-]+)`/g;
  expect(faults(prose, path, exists)).toEqual([]);
  const { scripts } = JSON.parse(readPage('package.json'));
  expect(faults(readPage, /npm run (?:-s )?([\w:-]+)/g, (name) => name in scripts)).toEqual([]);
});

test('the README links to every page', () => {
  const readme = readPage('README.md');
  expect(PAGES.slice(1).filter((page) => !readme.includes(`(${page})`))).toEqual([]);
});

test('every example of a configuration loads', () => {
  const isConfiguration = (text) => /^(id|keys|links|bus|api|storage|console):/m.test(text);
  const found = PAGES.flatMap((page) =>
    examples(page, 'yaml', { all: true })
      .filter(isConfiguration)
      .map((text) => parseYaml(/^id:/m.test(text) ? text : `${text}id: ipn:1.0\n`, page)),
  );
  expect(found.length).toBeGreaterThan(8);
  for (const document of found) expect(checkConfig(document, '/').id).toMatch(/^(ipn|dtn):/);
});

test('every example of a policy passes `policy check` with no warning', () => {
  const found = PAGES.flatMap((page) =>
    examples(page, 'yaml', { all: true })
      .filter((text) => /^(hops|accept|protect|paths):/m.test(text))
      .map((text) => new Policy(page, text)),
  );
  expect(found.length).toBeGreaterThan(3);
  expect(found.flatMap((policy) => checkPolicies([policy], undefined))).toEqual([]);
});
