import { expect, test } from 'vitest';
import { ipnEid } from '../src/eid.js';
import { remembering } from '../src/index.js';

test('remembered endpoints are never mixed up, and are forgotten in the end', () => {
  const numbers = [0, 1, 2 ** 26 - 1, 2 ** 26, 2 ** 26 + 1, 2 ** 53 - 1, 2n ** 64n - 1n];
  for (const node of numbers) {
    for (const service of numbers) expect(ipnEid(node, service)).toBe(`ipn:${node}.${service}`);
  }
  let asked = 0;
  const answer = remembering(() => ++asked);
  expect([answer(0), answer(0)]).toEqual([1, 1]);
  for (let other = 1; other < 5000; other++) answer(other);
  expect(answer(0)).toBe(5001);
});
