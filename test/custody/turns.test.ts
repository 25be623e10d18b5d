import { Verdict } from '@caravan/contracts';
import { describe, expect, test } from 'vitest';
import { bundle, textOf, useRigs } from './rig.js';

const open = useRigs();
const offer = (rig, payload, number, follows, more = { restIsDone: true }) =>
  rig.receive([bundle({ payload })], { turn: { lane: 'link', number, follows }, ...more });
const OUT_OF_TURN = [{ verdict: Verdict.RETRY, reason: 'out-of-turn', detail: '' }];

describe('two batches of one link', () => {
  test('the second waits for the last call of the first, although it came earlier', async () => {
    const rig = await open();
    const second = offer(rig, 'second', 2, true);
    await offer(rig, 'first', 1, false, {});
    await offer(rig, 'rest of the first', 1, false);
    expect(await second).toMatchObject([{ verdict: Verdict.STORED }]);
    expect((await rig.forward(3)).map(textOf)).toEqual(['first', 'rest of the first', 'second']);
  });

  test('nothing overtakes a bundle that will be offered again', async () => {
    const rig = await open();
    await offer(rig, 'first', 1, false, { restIsDone: false });
    expect(await offer(rig, 'second', 2, true)).toEqual(OUT_OF_TURN);
    expect(await offer(rig, 'third', 3, true)).toEqual(OUT_OF_TURN);
    await offer(rig, 'again', 4, false);
    await offer(rig, 'next', 5, true);
    expect((await rig.forward(3)).map(textOf)).toEqual(['first', 'again', 'next']);
  });

  test('one whose forerunner never comes is not stored', async () => {
    const rig = await open();
    expect(await offer(rig, 'second', 2, true)).toEqual(OUT_OF_TURN);
    expect(await rig.held()).toEqual([]);
  });
});
