// Rules of draft-ietf-dtn-bpbis-00 §5 and §6 that the tests of test/custody do not reach.
import {
  BLOCK_FLAG,
  bundleId,
  custodiansOf,
  decodeAdminRecord,
  FORMAT_NAMES,
  fragmentAt,
  handlingOf,
  nodeOf,
  prepareForHop,
  subjectOf,
  withBlocks,
  withCustodian,
} from '@caravan/bundle';
import { Holding, Verdict } from '@caravan/contracts';
import { streamApi } from '@caravan/platform';
import { expect, test } from 'vitest';
import { bundle, DOWNSTREAM, HERE, textOf, UPSTREAM, useRigs } from '../custody/rig.js';

const open = useRigs();
const [INBOX, WATCHER] = ['ipn:5.1', 'ipn:3.0'];

const draft = (options = {}) => bundle({ format: 'bp7-draft00', reportTo: WATCHER, ...options });
const custodial = (options = {}) =>
  withCustodian(draft({ ...options, handling: { custody: true, ...options.handling } }), UPSTREAM);

function withUnknown(plain, flags) {
  const block = { type: 200, number: 99, flags, crcType: 'none', data: Buffer.of(1) };
  return withBlocks(plain, [block, ...plain.blocks]);
}

test('a block that cannot be processed is reported, marked or removed, or ends its bundle, as it asks', async () => {
  const rig = await open();
  const { report, discard, deleteBundle, forwardedUnprocessed } = BLOCK_FLAG;
  const [reported, discarded] = [report, discard].map((flags) => withUnknown(draft(), flags));
  const fatal = withUnknown(draft({ handling: { reports: ['deleted'] } }), deleteBundle | discard);
  await rig.receive([reported, discarded, fatal]);
  const left = await rig.forward(2);
  expect(left.map(({ blocks }) => blocks.find(({ type }) => type === 200)?.flags)).toEqual([
    report | forwardedUnprocessed,
    undefined,
  ]);
  const records = await rig.records(2, WATCHER);
  expect(records.map(({ events, reason }) => `${events[0].kind} ${reason}`).sort()).toEqual([
    'deleted block-unintelligible',
    'received block-unintelligible',
  ]);
});

test('a custody bundle that is sent where nothing comes back is reported as forwarded over a unidirectional link', async () => {
  const rig = await open();
  const always = { startMs: 0, endMs: Infinity, bytesPerSecond: 0, lightTimeMs: 0 };
  rig.schedules = [{ neighbour: DOWNSTREAM, outbound: [always], inbound: [] }];
  const handling = { reports: ['forwarded'] };
  await rig.receive([custodial({ handling }), draft({ handling })]);
  await rig.forward(2);
  expect((await rig.records(2, WATCHER)).map(({ reason }) => reason).sort()).toEqual([
    'no-information',
    'unidirectional-link',
  ]);
});

test('custody is taken of a bundle that has to wait for a route', async () => {
  const rig = await open();
  rig.route = ({ destination }) => ({ hops: destination === UPSTREAM ? [{ node: UPSTREAM }] : [] });
  await rig.receive([custodial()]);
  expect(await rig.records(1)).toMatchObject([{ kind: 'custody-signal', accepted: true }]);
  expect(await rig.held()).toMatchObject([{ holding: Holding.NO_ROUTE, inCustody: true }]);
});

test('a custody bundle that cannot be forwarded is deleted, and its custodian is told why', async () => {
  const rig = await open();
  const spent = prepareForHop(custodial({ hopLimit: 1 }), { localNode: UPSTREAM, dwellMs: 0 });
  const lost = custodial({ destination: 'dtn:none' });
  const unreadable = withUnknown(custodial(), BLOCK_FLAG.deleteBundle);
  const outcomes = await rig.receive([spent, lost, unreadable]);
  expect(outcomes.map(({ verdict }) => verdict)).toEqual(Array(3).fill(Verdict.REFUSED));
  expect(await rig.records(3)).toMatchObject([
    { accepted: false, reason: 'no-route', subject: subjectOf(spent) },
    { accepted: false, reason: 'destination-unintelligible', subject: subjectOf(lost) },
    { accepted: false, reason: 'block-unintelligible', subject: subjectOf(unreadable) },
  ]);
  await rig.untilEmpty();
});

test('after routeTimeout a bundle without a route is deleted, and the report and the signal say why', async () => {
  const rig = await open({ routeTimeout: '300ms', custody: { accept: false } });
  const reachable = [UPSTREAM, WATCHER, DOWNSTREAM];
  rig.route = ({ destination }) => {
    const node = nodeOf(destination);
    return { hops: reachable.includes(node) ? [{ node }] : [], stable: node !== 'ipn:7.0' };
  };
  const handling = { reports: ['deleted'] };
  const [unknown, late] = [
    custodial({ destination: 'ipn:8.1', handling }),
    draft({ destination: 'ipn:7.1', handling }),
  ];
  await rig.receive([unknown, late, draft({ payload: 'only its link is down' })]);
  const reports = await rig.records(2, WATCHER);
  expect(reports.map(({ reason }) => reason).sort()).toEqual(['no-route', 'no-timely-contact']);
  expect(await rig.records(1)).toMatchObject([
    { accepted: false, reason: 'no-route', subject: subjectOf(unknown) },
  ]);
  expect((await rig.forward(1)).map(textOf)).toEqual(['only its link is down']);
});

test('a custodian is told in its dialect when a link gives up on a bundle that this node only relays', async () => {
  const rig = await open({ custody: { accept: false } });
  await rig.receive([custodial({ format: 'bp6' })], { signalDialect: 'ibr-dtn' });
  const [{ ticket }] = await rig.take();
  const outcome = { verdict: Verdict.REFUSED, reason: 'too-large' };
  await rig.settle([], { unsent: [{ ticket, outcome }] });
  expect(await rig.records(1, UPSTREAM, 'ibr-dtn')).toMatchObject([
    { accepted: false, reason: 'depleted-storage' },
  ]);
  await rig.untilEmpty();
});

test('a bundle whose write the store refuses is neither acknowledged nor signalled for', async () => {
  const rig = await open();
  const { bus } = rig.others.context;
  const { streams } = await streamApi(bus);
  await streams.update(bus.names.stream('store'), { max_msg_size: 4000 });
  const outcomes = await rig.receive([custodial({ payload: Buffer.alloc(8000) })]).catch(() => []);
  expect(outcomes.map(({ verdict }) => verdict)).not.toContain(Verdict.STORED);
  await rig.crashAndRestart();
  const kept = custodial();
  await rig.receive([kept]);
  expect(await rig.records(1)).toMatchObject([{ accepted: true, subject: subjectOf(kept) }]);
  expect(await rig.held()).toMatchObject([{ id: bundleId(kept) }]);
});

test('no custody is taken of a bundle whose destination is not a singleton', async () => {
  const rig = await open();
  const sent = custodial();
  const flags = sent.primary.flags & ~0x10;
  await rig.receive([{ ...sent, primary: { ...sent.primary, flags, wire: undefined } }]);
  expect((await rig.forward(1)).map(custodiansOf)).toEqual([[UPSTREAM]]);
  expect(await rig.held()).toEqual([]);
});

test('a destination signals for each custody fragment by its range, and holds none once the whole is delivered', async () => {
  const rig = await open({ custody: { accept: false } });
  await rig.register(INBOX);
  const whole = custodial({ destination: INBOX, payload: '0123456789' });
  await rig.receive([fragmentAt(whole, 4, 6), fragmentAt(whole, 0, 4)]);
  expect(await rig.records(2)).toMatchObject([
    { accepted: true, subject: { fragment: { offset: 4, length: 6 } } },
    { accepted: true, subject: { fragment: { offset: 0, length: 4 } } },
  ]);
  expect((await rig.deliver(1, INBOX)).map(textOf)).toEqual(['0123456789']);
  await rig.untilEmpty();
  expect((await rig.custody.inventory({})).inCustody).toBe(0);
});

test('a report on a fragment names its range, and comes from the node in a bundle that asks for nothing', async () => {
  const rig = await open();
  const whole = draft({ payload: '0123456789', handling: { reports: ['received'] } });
  await rig.receive([fragmentAt(whole, 3, 5)]);
  const [{ bundle: carrier }] = await rig.take(WATCHER, { waitMs: 20_000 });
  expect(carrier.primary).toMatchObject({ source: HERE, destination: WATCHER });
  expect(handlingOf(carrier)).toMatchObject({ administrative: true, custody: false, reports: [] });
  expect(decodeAdminRecord(carrier).subject.fragment).toEqual({ offset: 3, length: 5 });
});

test('the agent does not fragment a bundle that another node has custody of', async () => {
  const rig = await open({ custody: { accept: false } });
  const asked = [];
  rig.route = ({ mayFragment }) => (asked.push(mayFragment), { hops: [{ node: DOWNSTREAM }] });
  await rig.receive([custodial(), draft()]);
  expect(asked.slice(0, 2)).toEqual([false, true]);
});

test('at-most-once delivery knows a bundle of any format again, also when it comes in fragments', async () => {
  const rig = await open();
  await rig.register(INBOX, { atMostOnce: true });
  const bundles = FORMAT_NAMES.map((format) => bundle({ format, destination: INBOX }));
  await rig.receive(bundles);
  expect((await rig.deliver(4, INBOX)).map(bundleId)).toEqual(bundles.map(bundleId));
  const halves = (one) => [fragmentAt(one, 0, 2), fragmentAt(one, 2, textOf(one).length - 2)];
  await rig.receive(bundles.flatMap(halves));
  for (const one of bundles) expect(await rig.deletionOf(one)).toBe('duplicate');
  await rig.untilEmpty();
});
