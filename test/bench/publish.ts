import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { REPO_ROOT } from '../harness/resources.js';
import { chart } from './chart.js';
import { tables, type Results } from './report.js';

const PAGE = join(REPO_ROOT, 'docs/performance.md');
const IMAGES = join(REPO_ROOT, 'docs/images');

/** Draws the chart, and replaces what stands between the page's markers. */
export function publish(results: Results): void {
  const parts: Record<string, string> = { ...tables(results), machine: results.machine };
  const page = readFileSync(PAGE, 'utf8').replace(
    /(<!-- bench: (\w+) -->)[^]*?(<!-- end -->)/g,
    (_, start: string, name: string, end: string) => [start, parts[name], end].join('\n\n'),
  );
  writeFileSync(PAGE, page);
  mkdirSync(IMAGES, { recursive: true });
  writeFileSync(join(IMAGES, 'performance.svg'), chart(results));
}
