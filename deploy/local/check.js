// Every check of `npm test`. With arguments, only the tests that they select, as vitest reads them.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { root } from './workspace.js';

const CACHE = join(root, '.cache');
/** The slowest first. */
const STATIC_CHECKS = {
  ESLint: ['eslint', '.', '--max-warnings=0'],
  TypeScript: ['tsc', '--incremental', '--tsBuildInfoFile', join(CACHE, 'tsbuildinfo')],
  'TypeScript of the console': ['tsc', '--project', 'services/gateway/console'],
  Prettier: ['prettier', '--check', '--cache', '--log-level=warn', '.'],
  'buf lint': ['buf', 'lint'],
};

async function runTool([tool, ...args], stdio) {
  const child = spawn(join(root, 'node_modules/.bin', tool), args, { cwd: root, stdio });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', (text) => (output += text));
  const [status] = await once(child, 'close');
  return { passed: status === 0, output };
}

/** Returns the names of those that failed. */
async function runStaticChecks() {
  const waiting = Object.entries(STATIC_CHECKS);
  const failed = [];
  console.log(`==> ${Object.keys(STATIC_CHECKS).join(', ')}`);
  async function work() {
    for (let next; (next = waiting.shift());) {
      const [name, command] = next;
      const startedAt = Date.now();
      const { passed, output } = await runTool(command, ['ignore', 'pipe', 'pipe']);
      const seconds = Math.round((Date.now() - startedAt) / 1000);
      console.log(`${output}    ${name}: ${passed ? 'ok' : 'FAILED'} (${seconds} s)`);
      if (!passed) failed.push(name);
    }
  }
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return failed;
}

async function runTests(selection) {
  const file = join(CACHE, 'test-results.json');
  rmSync(file, { force: true });
  console.log('==> Tests');
  const reporters = ['--reporter=default', '--reporter=json', `--outputFile.json=${file}`];
  const { passed } = await runTool(['vitest', 'run', ...reporters, ...selection], 'inherit');
  const results = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  return {
    passed: results.numPassedTests ?? 0,
    // A file that does not load, or an error outside any test, fails the run but no test.
    failed: Math.max(results.numFailedTests ?? 0, passed ? 0 : 1),
    skipped: (results.numPendingTests ?? 0) + (results.numTodoTests ?? 0),
  };
}

mkdirSync(CACHE, { recursive: true });
const selection = process.argv.slice(2);
const failedChecks = selection.length === 0 ? await runStaticChecks() : [];
const tests = await runTests(selection);
const failed = tests.failed + failedChecks.length;
if (failedChecks.length > 0) console.log(`Failed before the tests: ${failedChecks.join(', ')}`);
console.log(`${tests.passed} passed, ${failed} failed, ${tests.skipped} skipped`);
process.exitCode = failed === 0 ? 0 : 1;
