import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { isolatedTestFiles } from './test/harness/isolation.js';
import { SlowestFirst } from './test/harness/sequencer.js';

const ALL = ['{cli,libs/*,services/*}/test/**/*.test.ts', 'test/**/*.test.ts'];
const ISOLATED = isolatedTestFiles();
const NEVER = ['**/node_modules/**', 'test/containers/**'];

const shared = {
  setupFiles: ['test/harness/after-each-file.ts'],
  testTimeout: 120_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    globalSetup: ['test/harness/global-setup.ts'],
    // Tests of running nodes spend much of their time waiting.
    maxWorkers: Math.min(availableParallelism() + 1, 8),
    sequence: { sequencer: SlowestFirst },
    projects: [
      {
        test: {
          ...shared,
          name: 'code',
          include: ALL,
          exclude: [...NEVER, ...ISOLATED],
          isolate: false,
        },
      },
      { test: { ...shared, name: 'nodes', include: ISOLATED, exclude: NEVER } },
    ],
  },
});
