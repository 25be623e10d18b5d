import { expect, test } from 'vitest';
import { BLANK_ITEM } from '../src/parcel.js';
import { mayHoldFrom } from '../src/store/source-nodes.js';
import { summarise } from '../src/store/summary.js';

const recordFrom = (...nodes) => ({
  summary: summarise(
    nodes.map((sourceNode) => ({ ...BLANK_ITEM, sourceNode, neighbour: 'ipn:2.0' })),
  ),
});

test('a record is passed over only if each of its bundles is known to be from another node', () => {
  const mayHold = mayHoldFrom('ipn:2.0');
  expect(mayHold(recordFrom('ipn:1.0', 'ipn:3.0'))).toBe(false);
  expect(mayHold(recordFrom('ipn:1.0', 'ipn:2.0'))).toBe(true);
  expect(mayHold(recordFrom('ipn:1.0', ''))).toBe(true);
});
