// docs/conformance.md has a row for each normative section, and names only tests that exist.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { REPO_ROOT } from '../harness/resources.js';

const DOCS = join(REPO_ROOT, 'docs');
const PAGE = readFileSync(join(DOCS, 'conformance.md'), 'utf8');

const SECTIONS = {
  'draft-ietf-dtn-bpbis-00': `3.1 3.3 4 4.1 4.2 4.3 4.4.1 4.4.2 4.5 4.5.1 4.5.2 4.5.3 4.6 4.6.1
    4.6.2 4.6.3 4.6.4 4.6.5 5 5.1 5.2 5.3 5.4 5.4.1 5.4.2 5.5 5.6 5.7 5.8 5.9 5.10 5.10.1 5.10.2
    5.11 5.12 5.13 5.14 5.15 6.1 6.1.1 6.1.2 6.2 6.3 7.2 8`,
  'draft-irtf-dtnrg-bundle-security-18': `1.2 2 2.1 2.2 2.3 2.4 2.5 2.6 2.7 2.8 3.1 3.2 3.3 3.4
    3.4.1 3.4.2 3.5 3.6 3.7 3.8 3.9 4 4.1 4.2 4.3 4.4 5 6 7 8`,
  'draft-irtf-dtnrg-bundle-security-01': `2 2.1 2.2 2.3 2.4 2.5 3.1 3.2 3.2.1 3.2.2 3.3 3.4 3.5 3.6
    3.7 4.1 4.2 4.3 5 6 7`,
};

/** The titles of a file's tests, as they stand in its source. Comments and skipped tests give none. */
function titlesIn(source) {
  const titles = [];
  const visit = (node) => {
    if (ts.isCallExpression(node)) {
      const callee = node.expression.getText();
      if (/^(describe|test|it)\.(skip|todo)\b/.test(callee)) return;
      const [title, body] = node.arguments;
      if (/^(test|it)\b/.test(callee) && body && ts.isStringLiteralLike(title))
        titles.push(title.text);
    }
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile('test.ts', source, ts.ScriptTarget.Latest, true));
  return titles;
}

/** A test is named by a link, `[title][label]`, whose label leads to its file. */
const testsNamedIn = (text) => [...text.matchAll(/\[([^\]]+)\]\[([^\]]+)\]/g)];

function missingTests(page) {
  const definitions = [...page.matchAll(/^\[([^\]]+)\]: (\S+\.test\.ts)$/gm)];
  const titles = new Map(
    definitions.map(([, label, path]) => {
      const file = join(DOCS, path);
      return [label, existsSync(file) ? titlesIn(readFileSync(file, 'utf8')) : []];
    }),
  );
  return testsNamedIn(page)
    .filter(([, title, label]) => !titles.get(label)?.includes(title))
    .map(([link]) => link);
}

function rowsOf(draft) {
  const part = PAGE.split(/^## /m).find((text) => text.startsWith(draft)) ?? '';
  return [...part.matchAll(/^\| ([\d.]+) [^|]+\|([^|]+)\|([^|]*)\|$/gm)].map(
    ([, section, verdict, tests]) => ({ section, verdict: verdict.trim(), tests }),
  );
}

test('every test that the conformance page names exists', () => {
  expect(missingTests(PAGE)).toEqual([]);
});

test('the check notices a title, a label or a file that does not exist', () => {
  const links = ['[no such test][here]', '[a][undefined]', '[a][gone]'];
  const page = `${links.join(' ')} [every test that the conformance page names exists][here]
[here]: ../test/conformance/table.test.ts
[gone]: ../test/gone.test.ts`;
  expect(missingTests(page)).toEqual(links);
  expect(
    titlesIn("// test('a', f)\ndescribe.skip('b', () => it('c', f)); it.each([1])('d', f)"),
  ).toEqual(['d']);
});

test.each(Object.entries(SECTIONS))(
  'each normative section of %s has a verdict, and a test unless it is not met',
  (draft, sections) => {
    const rows = rowsOf(draft);
    expect(rows.map(({ section }) => section)).toEqual(sections.split(/\s+/));
    for (const { section, verdict, tests } of rows) {
      expect(verdict, section).toMatch(/^(Met\.|\*\*(Partly met|Not met)\.\*\* \S)/);
      if (!verdict.startsWith('**Not')) expect(testsNamedIn(tests), section).not.toEqual([]);
    }
  },
);
