// The benchmark must not give a figure for a relay that does not do the work.
import { decodeBundle, withPayload } from '@caravan/bundle';
import { expect, test } from 'vitest';
import { Keys } from './keys.js';
import { Ledger } from './ledger.js';
import { NO_RELAY } from './relays/direct.js';
import { isMet } from './report.js';
import { median } from './statistics.js';
import { Track } from './track.js';
import { FIRST_SEQUENCE, Traffic } from './traffic.js';
import { WORKLOADS } from './workloads.js';

const keys = new Keys();
const scenarioOf = (name: string) =>
  WORKLOADS.find((each) => each.name === name).contenders[0].scenario;

async function sent(name: string, sequence = FIRST_SEQUENCE) {
  const traffic = await Traffic.create(scenarioOf(name), keys);
  return { traffic, bundle: decodeBundle(Buffer.concat(traffic.bundle(sequence))) };
}

test.each(['plain', 'large', 'bab'])(
  'the sink takes what the source makes for %s, and no changed copy',
  async (name) => {
    const { traffic, bundle } = await sent(name, 2 ** 27 + 129);
    expect(bundle.primary.sequence).toBe(2 ** 27 + 129);
    traffic.check(bundle);
    await traffic.open(bundle);
    const changed = withPayload(bundle, Buffer.from(traffic.payload).reverse());
    expect(() => traffic.check(changed)).toThrow('a payload arrived changed');
  },
);

test('a bundle without the protection that the relay owes it fails the run', async () => {
  const bare = await sent('bpsec');
  expect(() => bare.traffic.check(bare.bundle)).toThrow('without a BIB');
  const underOtherKey = await Traffic.create(scenarioOf('bab'), new Keys());
  await expect(underOtherKey.open((await sent('bab')).bundle)).rejects.toThrow('does not verify');
});

test('a bundle counts once, and only if it was sent', () => {
  const ledger = new Ledger();
  const [first] = [ledger.depart(), ledger.depart()];
  ledger.arrive(first);
  ledger.arrive(first);
  expect([ledger.underWay, ledger.repeated]).toEqual([1, 1]);
  expect(() => ledger.arrive(first + 2)).toThrow('never sent');
});

test('a run from source to sink gives a rate and latencies', async () => {
  const track = new Track(NO_RELAY, { ...scenarioOf('plain'), window: 16 });
  await track.start(keys);
  const run = await track.run(200).finally(() => track.stop());
  expect(run.perSecond).toBeGreaterThan(0);
  expect(run.p99Ms).toBeGreaterThanOrEqual(run.p50Ms);
});

test('a target is judged by medians, and not without its peer', () => {
  expect([median([9, 1, 2]), median([4, 1, 2, 10])]).toEqual([2, 3]);
  const verdict = (...rates: number[]) =>
    isMet({
      target: { ratio: 2, perSecond: 10 },
      rival: '1',
      standings: rates.map((perSecond, at) => ({ label: `${at}`, perSecond, p50Ms: 1 })),
    });
  expect([verdict(20, 10), verdict(19, 10), verdict(9, 1), verdict(9), verdict(20)]).toEqual([
    true,
    false,
    false,
    false,
    undefined,
  ]);
});
