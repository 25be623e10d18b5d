import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Turns } from '../src/turns.js';

const turn = (number) => ({ lane: 'link', number, follows: number > 1 });

test('batches pass in order however they arrive, and none behind one that left a bundle', async () => {
  const arrivals = fc.shuffledSubarray([1, 2, 3, 4, 5, 6], { minLength: 6 });
  const holds = async (order, broken) => {
    const turns = new Turns(new AbortController().signal);
    const passed = [];
    const offer = async (number) => {
      const inOrder = await turns.comes(turn(number));
      if (inOrder) passed.push(number);
      turns.end(turn(number), inOrder && number !== broken);
    };
    await Promise.all(order.map(offer));
    expect(passed).toEqual([1, 2, 3, 4, 5, 6].slice(0, broken));
  };
  await fc.assert(fc.asyncProperty(arrivals, fc.integer({ min: 1, max: 7 }), holds), { seed: 8 });
});

test('a batch does not wait for its turn once the replica has lost the store', async () => {
  const term = new AbortController();
  const waiting = new Turns(term.signal).comes(turn(2));
  term.abort();
  expect(await waiting).toBe(false);
});
