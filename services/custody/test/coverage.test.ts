import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Coverage } from '../src/state/coverage.js';

test('coverage agrees with marking each byte', () => {
  const range = fc.tuple(fc.nat(60), fc.integer({ min: 1, max: 15 }));
  const property = fc.property(fc.array(range), range, (ranges, [offset, length]) => {
    const coverage = new Coverage();
    const bytes = Array(80).fill(false);
    for (const [start, count] of ranges) {
      coverage.add(start, count);
      bytes.fill(true, start, start + count);
    }
    expect(coverage.covers(offset, length)).toBe(
      bytes.slice(offset, offset + length).every(Boolean),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
