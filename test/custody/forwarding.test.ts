import {
  ageMs,
  bundleId,
  encodeToBytes,
  hopCountOf,
  payloadOf,
  PRIORITY,
  previousNodeOf,
  reassemble,
  withBlocks,
} from '@caravan/bundle';
import { Carriage, Holding, OriginKind, Verdict } from '@caravan/contracts';
import { expect, test } from 'vitest';
import { waitFor } from '../harness/index.js';
import { bundle, DOWNSTREAM, HERE, textOf, useRigs } from './rig.js';

const open = useRigs();

test('bundles leave in order of priority, and of arrival within one priority', async () => {
  const rig = await open();
  const make = (payload, priority) =>
    bundle({ format: 'bp7-draft00', payload, handling: { priority } });
  await rig.receive([make('bulk', 0), make('first', 64), make('ninety', 90)]);
  await rig.receive([make('second', 64), make('urgent', 127)]);
  expect((await rig.forward(5)).map(textOf)).toEqual([
    'urgent',
    'ninety',
    'first',
    'second',
    'bulk',
  ]);
});

test("an application's priority holds on its own node although bp7 cannot carry it", async () => {
  const rig = await open();
  await rig.receive([bundle({ payload: 'normal' })]);
  const urgent = {
    origin: { kind: OriginKind.APPLICATION, neighbour: '' },
    service: { priority: PRIORITY.expedited },
  };
  await rig.receive([bundle({ payload: 'urgent' })], urgent);
  expect((await rig.forward(2)).map(textOf)).toEqual(['urgent', 'normal']);
});

test('a bundle is kept until its transfer is confirmed', async () => {
  const rig = await open();
  await rig.receive([bundle({ payload: 'a' }), bundle({ payload: 'b' }), bundle({ payload: 'c' })]);
  const [a, b] = await rig.take();
  await rig.settle([a], { unsent: [{ ticket: b.ticket, outcome: { verdict: Verdict.RETRY } }] });
  expect((await rig.take()).map((one) => textOf(one.bundle))).toEqual(['b']);
  await rig.service.stop();
  await rig.start();
  expect((await rig.forward(2)).map(textOf)).toEqual(['b', 'c']);
  expect(await rig.held()).toEqual([]);
});

test('a bundle is acknowledged only after a durable write', async () => {
  const rig = await open();
  open.nats().pause();
  let answered = false;
  const receiving = rig.receive([bundle({ payload: 'kept' })]).finally(() => (answered = true));
  await new Promise((resolve) => setTimeout(resolve, 100));
  expect(answered).toBe(false);
  open.nats().resume();
  expect(await receiving).toMatchObject([{ verdict: Verdict.STORED }]);
  await rig.service.crash();
  await open.nats().restart();
  await rig.start();
  expect((await rig.forward(1)).map(textOf)).toEqual(['kept']);
});

test('a forwarded bundle gets its age, hop count and previous node, and keeps its primary block', async () => {
  const rig = await open();
  const sent = bundle({ createdAtMs: undefined, hopLimit: 5 });
  await rig.receive([sent]);
  await new Promise((resolve) => setTimeout(resolve, 30));
  const [left] = await rig.forward(1);
  expect(ageMs(left)).toBeGreaterThanOrEqual(25);
  expect(hopCountOf(left)).toEqual({ limit: 5, count: 1 });
  expect(previousNodeOf(left)).toBe(HERE);
  const primary = Buffer.from(left.primary.wire);
  expect(Buffer.from(encodeToBytes(sent)).includes(primary)).toBe(true);
});

test('a bundle at its hop limit is delivered but not forwarded', async () => {
  const first = await open();
  const [local, onward] = [
    bundle({ hopLimit: 1, destination: 'ipn:9.1' }),
    bundle({ hopLimit: 1, destination: 'ipn:8.1' }),
  ];
  first.route = () => ({ hops: [{ node: DOWNSTREAM }] });
  await first.receive([local, onward]);
  const second = await open({ id: DOWNSTREAM });
  expect(await second.receive(await first.forward(2))).toMatchObject([
    { verdict: Verdict.STORED },
    { verdict: Verdict.REFUSED, reason: 'hop-limit-exceeded' },
  ]);
});

test('a bundle addressed to the null endpoint is deleted with a reason, and its batch goes on', async () => {
  const rig = await open();
  const lost = bundle({ destination: 'dtn:none' });
  await rig.receive([lost, bundle({ payload: 'next' })]);
  expect(await rig.deletionOf(lost)).toBe('destination-unintelligible');
  expect((await rig.forward(1)).map(textOf)).toEqual(['next']);
});

test('an unknown block is dealt with as its flags say', async () => {
  const rig = await open();
  const withUnknown = (flags) => {
    const plain = bundle();
    return withBlocks(plain, [
      { type: 200, number: 9, flags, crcType: 'none', data: Buffer.of(1) },
      ...plain.blocks,
    ]);
  };
  const [kept, discarded, fatal] = [0, 0x10, 0x04].map(withUnknown);
  await rig.receive([kept, discarded, fatal]);
  const left = await rig.forward(2);
  expect(left.map(({ blocks }) => blocks.some(({ type }) => type === 200))).toEqual([true, false]);
  expect(await rig.deletionOf(fatal)).toBe('block-unsupported');
});

test('a bundle without a route waits, and leaves when routes change', async () => {
  const rig = await open();
  rig.route = () => ({ hops: [] });
  await rig.receive([bundle({ payload: 'patient' })]);
  expect(await rig.held()).toMatchObject([{ holding: Holding.NO_ROUTE, waitsFor: 'ipn:9.1' }]);
  rig.route = () => ({ hops: [{ node: 'ipn:7.0' }] });
  rig.routesChanged();
  await waitFor('a route', async () => (await rig.held())[0].waitsFor === 'ipn:7.0');
  rig.route = () => ({ hops: [{ node: 'ipn:8.0' }] });
  rig.routesChanged();
  expect((await rig.forward(1, 'ipn:8.0')).map(textOf)).toEqual(['patient']);
  await rig.untilEmpty();
});

test('a bundle that misses its contact is routed again, and gives its booking back', async () => {
  const rig = await open();
  rig.route = ({ booking }) => ({
    hops: [
      booking === 'first'
        ? { node: 'ipn:8.0' }
        : { node: 'ipn:7.0', leaveByMs: Date.now() + 100, booking: 'first' },
    ],
  });
  await rig.receive([bundle({ payload: 'late' })]);
  expect((await rig.forward(1, 'ipn:8.0')).map(textOf)).toEqual(['late']);
});

test('a critical bundle goes to every plausible next hop, once', async () => {
  const rig = await open();
  rig.route = ({ critical }) => ({
    hops: ['ipn:7.0', 'ipn:8.0'].slice(0, critical ? 2 : 1).map((node) => ({ node })),
  });
  const critical = bundle({ format: 'bp7-draft00', handling: { critical: true } });
  await rig.receive([critical]);
  await rig.receive([critical], { origin: { neighbour: 'ipn:2.0' } });
  expect((await rig.held()).map(({ waitsFor }) => waitsFor)).toEqual(['ipn:7.0', 'ipn:8.0']);
});

test('a bundle goes over the kind of link that it asks for', async () => {
  const rig = await open();
  const make = (payload, handling) => bundle({ format: 'bp7-draft00', payload, handling });
  await rig.receive([
    make('reliable', { reliable: true }),
    make('best effort', { bestEffort: true }),
    make('any', {}),
  ]);
  const over = async (carriage) =>
    (await rig.take(DOWNSTREAM, { carriage })).map((one) => textOf(one.bundle));
  expect(await over(Carriage.BEST_EFFORT)).toEqual(['best effort']);
  expect(await over(Carriage.LOSSY)).toEqual(['any']);
  expect(await over(Carriage.RELIABLE)).toEqual(['reliable']);
});

test('a batch never exceeds what is left of the contact', async () => {
  const rig = await open();
  await rig.receive([1, 2, 3].map(() => bundle({ payload: Buffer.alloc(1000) })));
  await rig.receive([bundle({ payload: 'small' })]);
  const fitting = await rig.take(DOWNSTREAM, { fitBytes: 500 });
  expect(fitting.map((one) => textOf(one.bundle))).toEqual(['small']);
  expect(await rig.take(DOWNSTREAM, { fitBytes: 2500 })).toHaveLength(2);
});

test('a bundle is fragmented to fit a contact, unless it must not be', async () => {
  const rig = await open();
  rig.route = ({ mayFragment }) => ({
    hops: mayFragment ? [{ node: DOWNSTREAM }] : [],
    fragmentBytes: 400,
  });
  const payload = Buffer.from(Array.from({ length: 1000 }, (_, at) => at % 251));
  const whole = bundle({ payload, handling: { doNotFragment: false } });
  await rig.receive([whole, bundle({ payload, handling: { doNotFragment: true } })]);
  const queued = await rig.held({ holding: Holding.FORWARDING });
  expect(Math.max(...queued.map(({ sizeBytes }) => sizeBytes))).toBeLessThanOrEqual(400);
  const fragments = await rig.forward(queued.length);
  const joined = Buffer.concat(fragments.map(payloadOf));
  expect(joined).toEqual(payload);
  expect(bundleId(reassemble(fragments, joined))).toBe(bundleId(whole));
  expect(await rig.held()).toMatchObject([{ holding: Holding.NO_ROUTE }]);
});

test('after a broken transfer only the rest of the payload is sent again', async () => {
  const rig = await open();
  await rig.receive([bundle({ format: 'bp6', payload: '0123456789' })]);
  const [{ ticket }] = await rig.take();
  await rig.settle([], {
    unsent: [{ ticket, outcome: { verdict: Verdict.RETRY }, keptPayloadBytes: 6 }],
  });
  const [rest] = await rig.forward(1);
  expect([rest.primary.fragment, textOf(rest)]).toEqual([{ offset: 6, totalLength: 10 }, '6789']);
});

test('a bundle expires by the clock or by its age, also while it waits in a queue', async () => {
  const rig = await open();
  const stale = bundle({ createdAtMs: Date.now() - 5000, lifetimeMs: 1000 });
  const waiting = [
    bundle({ lifetimeMs: 1500 }),
    bundle({ createdAtMs: undefined, lifetimeMs: 300, destination: 'ipn:5.1' }),
  ];
  const outcomes = await rig.receive([stale, ...waiting, bundle({ payload: 'lasting' })]);
  expect(outcomes[0]).toMatchObject({ verdict: Verdict.REFUSED, reason: 'lifetime-expired' });
  for (const one of [stale, ...waiting]) expect(await rig.deletionOf(one)).toBe('lifetime-expired');
  expect((await rig.forward(1)).map(textOf)).toEqual(['lasting']);
});

test('a cancelled transmission is deleted with that reason, and the rest of its batch stays', async () => {
  const rig = await open();
  const bundles = ['a', 'b', 'c'].map((payload) => bundle({ payload }));
  await rig.receive(bundles);
  const ids = [bundleId(bundles[1])];
  expect(await rig.custody.cancelHeld({ ids, cursor: '' })).toEqual({ cancelled: ids, cursor: '' });
  await rig.crashAndRestart();
  expect(await rig.deletionOf(bundles[1])).toBe('transmission-cancelled');
  expect((await rig.forward(2)).map(textOf)).toEqual(['a', 'c']);
});

test('the node shows what it holds, for whom, why and until when', async () => {
  const rig = await open();
  const createdAtMs = Date.now();
  await rig.receive([
    bundle({ createdAtMs, lifetimeMs: 90_000 }),
    bundle({ createdAtMs, lifetimeMs: 60_000 }),
    bundle({ destination: 'ipn:5.7', createdAtMs, lifetimeMs: 70_000 }),
  ]);
  const { queues } = await rig.custody.inventory({});
  expect(queues).toMatchObject([
    {
      holding: Holding.FORWARDING,
      waitsFor: DOWNSTREAM,
      bundles: 2,
      nextExpiryMs: createdAtMs + 60_000,
    },
    {
      holding: Holding.DELIVERY,
      waitsFor: 'ipn:5.7',
      bundles: 1,
      nextExpiryMs: createdAtMs + 70_000,
    },
  ]);
  expect(await rig.held({ destination: 'ipn:5.*' })).toMatchObject([
    { source: 'ipn:1.1', neighbour: 'ipn:1.0', expiresAtMs: createdAtMs + 70_000 },
  ]);
});
