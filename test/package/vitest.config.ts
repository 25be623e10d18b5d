import { defineConfig } from 'vitest/config';

const QUARTER_OF_AN_HOUR_MS = 900_000;

export default defineConfig({
  test: {
    include: ['test/package/*.check.ts'],
    setupFiles: ['test/harness/after-each-file.ts'],
    reporters: 'verbose',
    testTimeout: QUARTER_OF_AN_HOUR_MS,
    hookTimeout: QUARTER_OF_AN_HOUR_MS,
  },
});
