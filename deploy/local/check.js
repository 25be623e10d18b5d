// Every check of `npm test`. With arguments, only the tests that they select, as vitest reads them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './workspace.js';

const CACHE = join(root, '.cache');
const STATIC_CHECKS = {
  ESLint: ['eslint', '.', '--max-warnings=0'],
  TypeScript: ['tsc', '--incremental', '--tsBuildInfoFile', join(CACHE, 'tsbuildinfo')],
  'TypeScript of the console': ['tsc', '--project', 'services/gateway/console'],
  Prettier: ['prettier', '--check', '--cache', '--log-level=warn', '.'],
  'buf lint': ['buf', 'lint'],
};

function start([tool, ...args], stdio) {
  return spawn(join(root, 'node_modules/.bin', tool), args, { cwd: root, stdio });
}

/** One after another, beside the tests. At a lower priority they would end long after them. */
async function runStaticChecks() {
  const results = [];
  for (const [name, command] of Object.entries(STATIC_CHECKS)) {
    const child = start(command, ['ignore', 'pipe', 'pipe']);
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (text) => (output += text));
    const [status] = await once(child, 'close');
    results.push({ name, output, passed: status === 0 });
  }
  return results;
}

async function runTests(selection) {
  const file = join(CACHE, 'test-results.json');
  rmSync(file, { force: true });
  const reporters = ['--reporter=default', '--reporter=json', `--outputFile.json=${file}`];
  const [status] = await once(
    start(['vitest', 'run', ...reporters, ...selection], 'inherit'),
    'close',
  );
  const results = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  return {
    passed: results.numPassedTests ?? 0,
    // A file that does not load, or an error outside any test, fails the run but no test.
    failed: Math.max(results.numFailedTests ?? 0, status === 0 ? 0 : 1),
    skipped: (results.numPendingTests ?? 0) + (results.numTodoTests ?? 0),
  };
}

mkdirSync(CACHE, { recursive: true });
const selection = process.argv.slice(2);
const everything = selection.length === 0;
console.log(`==> ${['Tests', ...(everything ? Object.keys(STATIC_CHECKS) : [])].join(', ')}`);
const [tests, checks] = await Promise.all([
  runTests(selection),
  everything ? runStaticChecks() : [],
]);
for (const { name, output, passed } of checks) {
  console.log(`${output}${name}: ${passed ? 'ok' : 'FAILED'}`);
}
const failed = tests.failed + checks.filter(({ passed }) => !passed).length;
console.log(`${tests.passed} passed, ${failed} failed, ${tests.skipped} skipped`);
process.exitCode = failed === 0 ? 0 : 1;
