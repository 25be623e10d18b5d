import { expect, test } from 'vitest';
import { busAlarms } from '../src/operator/status.js';

test('status warns of power loss on a NATS server before 2.10, and on no later one', () => {
  expect(busAlarms('2.9.10', 0)).toMatchObject([{ message: expect.stringMatching(/power loss/) }]);
  expect(['2.10.0', '2.11.3', '3.0.0'].flatMap((version) => busAlarms(version, 0))).toEqual([]);
});
