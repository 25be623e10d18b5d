import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { SlowestFirst } from './test/harness/sequencer.js';

/** These leave nothing running, so they can share a process and load the source once. */
const SHARING = [
  '{cli,libs/*,services/*}/test/**/*.test.ts',
  'test/{formats,fuzz,interop,kubernetes,lab,manual,package,suites}/*.test.ts',
  'test/conformance/{blocks,table}.test.ts',
  'test/node/{schemas,serve,settings,supervisor}.test.ts',
  'test/routing/{public-plans,route-command}.test.ts',
  'test/security/{end-to-end-blocks,hdtn-import,hops}.test.ts',
];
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
      { test: { ...shared, name: 'code', include: SHARING, exclude: NEVER, isolate: false } },
      {
        test: {
          ...shared,
          name: 'nodes',
          include: ['test/**/*.test.ts'],
          exclude: [...NEVER, ...SHARING],
        },
      },
    ],
  },
});
