import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ChainCheck, KEPT_FAILURES, link } from '../src/audit/chain.js';

function chainOf(kinds) {
  const records = [];
  for (const [at, kind] of kinds.entries()) {
    const entry = { atMs: at, service: 'keys', kind, action: 'a', actor: 'b', subject: 'c' };
    records.push(link(records.at(-1), at + 1, { ...entry, detail: '', count: 1, inbox: at + 1 }));
  }
  return records;
}

function problemsOf(records, written, anchor = '') {
  const check = new ChainCheck(anchor);
  for (const record of records) check.add(record.number, record);
  return check.finish(written);
}

const kinds = fc.array(fc.constantFrom('key', 'policy', 'security-failure'), {
  minLength: 1,
  maxLength: 12,
});
const seeded = { seed: 6, numRuns: 200 };

describe('the audit chain', () => {
  test('verifies as it was written', () => {
    fc.assert(
      fc.property(kinds, (all) => void expect(problemsOf(chainOf(all), all.length)).toEqual([])),
      seeded,
    );
  });

  test('shows a change to any field of any record', () => {
    const field = fc.constantFrom(...Object.keys(chainOf(['key'])[0]));
    fc.assert(
      fc.property(kinds, fc.nat(), field, (all, index, name) => {
        const records = chainOf(all);
        const record = records[index % all.length];
        record[name] += 1;
        expect(problemsOf(records, all.length)).not.toEqual([]);
      }),
      seeded,
    );
  });

  test('shows the removal of any record, the first and the last included', () => {
    fc.assert(
      fc.property(kinds, fc.nat(), (all, index) => {
        const records = chainOf(all).toSpliced(index % all.length, 1);
        expect(problemsOf(records, all.length).join()).toMatch(/removed/);
      }),
      seeded,
    );
  });

  test('shows a log that was written anew only against an anchor', () => {
    const anchor = chainOf(['key', 'policy'])[1].hash;
    const rewritten = chainOf(['key', 'key']);
    expect(problemsOf(rewritten, 2)).toEqual([]);
    expect(problemsOf(rewritten, 2, anchor).join()).toMatch(/rewritten/);
    expect(problemsOf(chainOf(['key', 'policy', 'key']), 3, anchor)).toEqual([]);
  });

  test('lets only the oldest failures go, and never a key record among them', () => {
    const flood = Array(KEPT_FAILURES).fill('security-failure');
    const records = chainOf(['security-failure', 'key', 'security-failure', ...flood]);
    const without = (...numbers) =>
      problemsOf(
        records.filter(({ number }) => !numbers.includes(number)),
        records.length,
      );
    expect(without(1, 3)).toEqual([]);
    expect(without(1, 2, 3)).not.toEqual([]);
    expect(without(1, 3, 4)).not.toEqual([]);
  });
});
