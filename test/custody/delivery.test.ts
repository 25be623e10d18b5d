import { randomBytes } from 'node:crypto';
import { bundleId, decodeBundle, fragmentAt, payloadOf } from '@caravan/bundle';
import { Holding, OriginKind, Registration } from '@caravan/contracts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { waitFor } from '../harness/index.js';
import { bundle, textOf, UPSTREAM, useRigs } from './rig.js';

const open = useRigs();
const INBOX = 'ipn:5.1';
const local = (payload, options = {}) => bundle({ destination: INBOX, payload, ...options });
const texts = (deliveries) => deliveries.map((one) => textOf(one.bundle));

test('bundles wait for the first registration, and are delivered in order until acknowledged', async () => {
  const rig = await open();
  await rig.receive([local('a'), local('b')]);
  await rig.register(INBOX, { name: 'reader' });
  await rig.receive([local('c')]);
  const reader = { name: 'reader', collector: 'one' };
  const [a] = await rig.collect(INBOX, reader);
  await rig.confirm(INBOX, [a], reader);
  expect(texts(await rig.collect(INBOX, { ...reader, restart: true }))).toEqual(['b', 'c']);
  await rig.crashAndRestart();
  expect((await rig.deliver(2, INBOX, 'reader')).map(textOf)).toEqual(['b', 'c']);
  expect(await rig.held()).toEqual([]);
});

test('each registration on an endpoint gets its own copy, and can acknowledge only that', async () => {
  const rig = await open();
  await rig.register(INBOX, { name: 'one' });
  await rig.register(INBOX, { name: 'two' });
  await rig.receive([local('both')]);
  const first = await rig.collect(INBOX, { name: 'one' });
  await rig.confirm(INBOX, first, { name: 'two' });
  expect(await rig.held()).toHaveLength(2);
  expect([texts(first), texts(await rig.collect(INBOX, { name: 'two' }))]).toEqual([
    ['both'],
    ['both'],
  ]);
});

test('a passive registration defers or abandons, and can be polled', async () => {
  const rig = await open();
  await rig.register(INBOX, { name: 'defers' });
  await rig.register(INBOX, { name: 'abandons', abandon: true });
  const missed = local('while passive');
  await rig.receive([missed]);
  expect(await rig.deletionOf(missed)).toBe('delivery-abandoned');
  expect(await rig.collect(INBOX, { name: 'abandons', waitMs: 1 })).toEqual([]);
  await rig.receive([local('while active')]);
  expect(texts(await rig.collect(INBOX, { name: 'abandons' }))).toEqual(['while active']);
  expect(texts(await rig.collect(INBOX, { name: 'defers' }))).toEqual([
    'while passive',
    'while active',
  ]);

  const states = async () =>
    (await rig.custody.inventory({})).registrations.map(({ active }) => active);
  expect(await states()).toEqual([false, true]);
  await rig.confirm(INBOX, [], { name: 'abandons', detached: true });
  expect(await states()).toEqual([false, false]);
});

test('ending a registration loses nothing unless another one has it', async () => {
  const rig = await open();
  const end = (name) =>
    rig.custody.deregister({ registrations: [Registration.create({ endpoint: INBOX, name })] });
  await rig.register(INBOX, { name: 'one' });
  await rig.register(INBOX, { name: 'two' });
  const sent = local('kept');
  await rig.receive([sent]);
  await end('one');
  expect(await rig.deletionOf(sent)).toBe('registration-ended');
  await end('two');
  await expect(rig.collect(INBOX, { name: 'two' })).rejects.toThrow('no registration named "two"');
  await waitFor('it to wait for anyone', async () =>
    (await rig.custody.inventory({})).queues.every((one) => one.registration === ''),
  );
  await rig.register(INBOX, { name: 'three' });
  expect((await rig.deliver(1, INBOX, 'three')).map(textOf)).toEqual(['kept']);
});

test("a registration on another node's endpoint is refused with the reason", async () => {
  const rig = await open();
  await expect(rig.register('ipn:9.1')).rejects.toThrow(
    'ipn:9.1 is not an endpoint of this node, ipn:5.0',
  );
});

test('a bundle for a group is delivered here and passed to the other members, once', async () => {
  const group = 'dtn://fleet/~all';
  const rig = await open({
    groups: [{ endpoint: group, forward: [UPSTREAM, 'ipn:7.0', 'ipn:8.0'] }],
  });
  const news = bundle({ destination: group });
  await rig.receive([news]);
  await rig.receive([news], { origin: { neighbour: 'ipn:7.0' } });
  expect((await rig.held()).map(({ waitsFor }) => waitsFor)).toEqual([group, 'ipn:7.0', 'ipn:8.0']);
});

test('an at-most-once registration gets one copy, also after a restart, and any other gets all', async () => {
  const rig = await open();
  await rig.register(INBOX, { name: 'once', atMostOnce: true });
  await rig.register(INBOX, { name: 'all' });
  const twice = local('twice');
  await rig.receive([twice, twice]);
  const inHand = await rig.collect(INBOX, { name: 'once' });
  expect(texts(inHand)).toEqual(['twice']);
  expect(await rig.collect(INBOX, { name: 'once' })).toEqual([]);
  await rig.confirm(INBOX, inHand, { name: 'once' });
  await rig.crashAndRestart();
  await rig.receive([twice, local('other')]);
  expect((await rig.deliver(1, INBOX, 'once')).map(textOf)).toEqual(['other']);
  expect((await rig.deliver(4, INBOX, 'all')).map(textOf)).toEqual([
    'twice',
    'twice',
    'twice',
    'other',
  ]);
  await rig.untilEmpty();
});

test('overlapping, repeated and disordered fragments are reassembled and delivered once', async () => {
  const rig = await open();
  await rig.register(INBOX);
  const cut = fc.tuple(fc.nat(199), fc.integer({ min: 1, max: 120 }));
  const cases = fc.sample(
    fc.tuple(fc.constantFrom('bp6', 'bp7', 'bp7-draft00', 'bp4'), fc.array(cut, { maxLength: 8 })),
    { seed: 4, numRuns: 24 },
  );
  const expected = new Map();
  for (const [format, cuts] of cases) {
    const whole = local(randomBytes(200), { format, handling: { doNotFragment: false } });
    const ranges = [[150, 50], ...cuts, [0, 80], [70, 80], [150, 50]];
    await rig.receive(
      ranges.map(([offset, length]) => fragmentAt(whole, offset, Math.min(length, 200 - offset))),
    );
    expected.set(bundleId(whole), Buffer.from(payloadOf(whole)));
  }
  const delivered = await rig.deliver(cases.length, INBOX);
  expect(delivered.map((one) => [bundleId(one), Buffer.from(payloadOf(one))]).sort()).toEqual(
    [...expected].sort(),
  );
  await rig.untilEmpty();
});

test('a reassembled bundle takes the ordinary delivery path once, whatever fragments follow', async () => {
  const rig = await open();
  await rig.register(INBOX);
  const whole = local('0123456789', { handling: { doNotFragment: false } });
  const [head, tail] = [fragmentAt(whole, 0, 4), fragmentAt(whole, 4, 6)];
  await rig.receive([tail]);
  await rig.crashAndRestart();
  expect(await rig.held()).toMatchObject([{ holding: Holding.REASSEMBLY }]);
  await rig.receive([head]);
  expect((await rig.deliver(1, INBOX)).map(textOf)).toEqual(['0123456789']);
  await rig.receive([head, tail]);
  expect(await rig.held()).toEqual([]);
});

test('fragments that are repeated while their bundle is being judged do not stay', async () => {
  const rig = await open();
  await rig.register(INBOX);
  let judge;
  rig.judging = new Promise((resolve) => (judge = resolve));
  const whole = local('0123456789', { handling: { doNotFragment: false } });
  const [head, tail] = [fragmentAt(whole, 0, 4), fragmentAt(whole, 4, 6)];
  await rig.receive([head, tail], { reassemble: true });
  await waitFor('security to have the whole', () => rig.originated.length === 1);
  await rig.receive([tail], { reassemble: true });
  judge();
  expect((await rig.deliver(1, INBOX)).map(textOf)).toEqual(['0123456789']);
  await rig.untilEmpty();
});

test('a security gateway reassembles a bundle in transit and has the whole judged', async () => {
  const rig = await open();
  const payload = randomBytes(700_000);
  const whole = bundle({ payload, handling: { doNotFragment: false } });
  await rig.receive([fragmentAt(whole, 0, 250_000)], { reassemble: true });
  await rig.receive([fragmentAt(whole, 500_000, 200_000), fragmentAt(whole, 250_000, 250_000)]);
  const [{ bundle: left }] = await waitFor('the whole', () =>
    rig.take(undefined, { waitMs: 200 }).then((all) => all.length > 0 && all),
  );
  expect(left.primary.fragment).toBeUndefined();
  expect(Buffer.compare(await rig.blobs.readAll(payloadOf(left)), payload)).toBe(0);
  expect(rig.originated).toMatchObject([
    { origin: { kind: OriginKind.REASSEMBLY, neighbour: UPSTREAM, hopAuthenticated: false } },
  ]);
});

test('a fragment that was secured and cut again is joined and judged before its siblings come', async () => {
  const rig = await open();
  await rig.register(INBOX);
  const whole = local('0123456789', { format: 'bp6' });
  await rig.receive([fragmentAt(whole, 6, 2)]);
  await rig.receive([fragmentAt(whole, 4, 2)], {
    reassemble: true,
    reassembleRange: { offset: 4, length: 4 },
  });
  await waitFor('the secured fragment', () => rig.originated.length > 0);
  await rig.receive([fragmentAt(whole, 0, 4), fragmentAt(whole, 8, 2)]);
  expect((await rig.deliver(1, INBOX)).map(textOf)).toEqual(['0123456789']);
  const judged = rig.originated.map((one) => decodeBundle(one.bundle));
  expect(judged.map((one) => [one.primary.fragment.offset, textOf(one)])).toEqual([[4, '4567']]);
});

test('the echo service returns the payload, but not to another echo service', async () => {
  const rig = await open();
  await rig.receive([
    bundle({ source: 'ipn:1.2047', destination: 'ipn:5.2047', payload: 'loop' }),
    bundle({ destination: 'ipn:5.2047', payload: 'ping' }),
  ]);
  const answers = await rig.forward(1, UPSTREAM);
  expect(answers.map((one) => [one.primary.source, one.primary.destination, textOf(one)])).toEqual([
    ['ipn:5.2047', 'ipn:1.1', 'ping'],
  ]);
});
