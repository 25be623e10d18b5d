import { defineConfig } from 'vitest/config';

const QUARTER_OF_AN_HOUR_MS = 900_000;

export default defineConfig({
  test: {
    include: ['test/containers/*.test.ts'],
    globalSetup: ['test/containers/build-image.ts'],
    setupFiles: ['test/harness/after-each-file.ts'],
    reporters: 'verbose',
    fileParallelism: false,
    testTimeout: QUARTER_OF_AN_HOUR_MS,
    hookTimeout: QUARTER_OF_AN_HOUR_MS,
  },
});
