import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fromRuns, toRuns } from '../src/store/roll.js';

test('a roll lists exactly the records up to the number that it answers for', () => {
  const seqs = fc.uniqueArray(fc.integer({ min: 1, max: 60 }));
  fc.assert(
    fc.property(seqs, fc.nat(70), fc.constantFrom(0, 2 ** 40), (some, limit, base) => {
      const ascending = some.map((seq) => base + seq).sort((a, b) => a - b);
      const roll = toRuns(ascending, base + limit);
      expect(roll.through).toBe(base + limit);
      expect([...fromRuns(roll)]).toEqual(ascending.filter((seq) => seq <= roll.through));
    }),
    { seed: 1 },
  );
});

test('a roll that has no room for every record does not answer for the rest', () => {
  const scattered = Array.from({ length: 60_000 }, (_, at) => 2 * at + 1);
  const roll = toRuns(scattered, 200_000);
  expect(roll.through).toBe(99_999);
  expect([...fromRuns(roll)]).toEqual(scattered.slice(0, 50_000));
});
