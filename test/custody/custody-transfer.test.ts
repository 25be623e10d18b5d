import {
  bundleId,
  custodiansOf,
  custodyIdOf,
  encodeBundle,
  fragmentAt,
  payloadOf,
  subjectId,
  subjectOf,
  withBlocks,
  withCustodian,
} from '@caravan/bundle';
import { Holding, Verdict } from '@caravan/contracts';
import { describe, expect, test } from 'vitest';
import { waitFor } from '../harness/index.js';
import { bundle, DOWNSTREAM, HERE, recordBundle, UPSTREAM, useRigs } from './rig.js';

const open = useRigs();

function custodial(options = {}) {
  const handling = { custody: true, ...options.handling };
  return withCustodian(bundle({ format: 'bp6', ...options, handling }), UPSTREAM);
}

function signal(subject, accepted = true, reason = 'no-information') {
  const record = {
    kind: 'custody-signal',
    accepted,
    reason,
    atMs: Date.now(),
    subject: subjectOf(subject),
  };
  return recordBundle(subject.format, record);
}

const inCustody = async (rig) => (await rig.custody.inventory({})).inCustody;

describe.each(['bp6', 'bp7-draft00'])('in %s', (format) => {
  test('custody is accepted, signalled, kept across a restart and released by a signal', async () => {
    const rig = await open();
    const sent = custodial({ format });
    await rig.receive([sent]);
    const [answer] = await rig.records(1);
    expect(answer).toMatchObject({ kind: 'custody-signal', accepted: true });
    expect(subjectId(format, answer.subject)).toBe(bundleId(sent));
    const [left] = await rig.forward(1);
    expect(custodiansOf(left)).toEqual([HERE]);
    await rig.crashAndRestart();
    expect(await rig.held()).toMatchObject([{ holding: Holding.CUSTODY, inCustody: true }]);
    await rig.receive([signal(sent)]);
    expect([await rig.held(), await inCustody(rig)]).toEqual([[], 0]);
  });
});

test('every custodian of a bundle is signalled', async () => {
  const rig = await open();
  const one = custodial({ format: 'bp7-draft00' });
  const other = withCustodian(one, 'ipn:2.0').blocks.find(({ type }) => type === 5);
  await rig.receive([withBlocks(one, [{ ...other, number: 40, wire: undefined }, ...one.blocks])]);
  for (const custodian of [UPSTREAM, 'ipn:2.0']) {
    expect(await rig.records(1, custodian)).toMatchObject([{ accepted: true }]);
  }
});

test('a bundle that is in custody already draws a signal of redundant reception', async () => {
  const rig = await open();
  const sent = custodial();
  await rig.receive([sent]);
  await rig.receive([sent]);
  expect(await rig.records(2)).toMatchObject([
    { accepted: true },
    { accepted: false, reason: 'redundant-reception' },
  ]);
  expect(await rig.held()).toHaveLength(1);
});

test('a bundle is sent again when its custody timer runs out, until a signal comes', async () => {
  const rig = await open({ custody: { timeout: '50ms' } });
  const sent = custodial();
  await rig.receive([sent]);
  expect((await rig.forward(3)).map(bundleId)).toEqual([1, 2, 3].map(() => bundleId(sent)));
  await rig.receive([signal(sent, false, 'redundant-reception')]);
  await waitFor('release', async () => (await inCustody(rig)) === 0);
});

test('the custody timer allows for light time and for the next contact back', async () => {
  const rig = await open({ custody: { timeout: '10s' } });
  const now = Date.now();
  const window = (startMs, endMs) => ({
    startMs,
    endMs,
    bytesPerSecond: 1000,
    lightTimeMs: 600_000,
  });
  const inbound = [window(now, now + 60_000), window(now + 7_200_000, now + 7_300_000)];
  rig.schedules = [{ neighbour: DOWNSTREAM, outbound: [window(now, now + 60_000)], inbound }];
  await rig.receive([custodial({ lifetimeMs: 86_400_000 })]);
  await rig.forward(1);
  expect(await rig.held({ holding: Holding.CUSTODY })).toMatchObject([
    { retryAtMs: now + 7_200_000 + 600_000 + 10_000 },
  ]);
});

test("a signal that overtakes the link's acknowledgement releases custody", async () => {
  const rig = await open();
  const sent = custodial();
  await rig.receive([sent]);
  const taken = await rig.take();
  await rig.receive([signal(sent)]);
  await rig.settle(taken);
  expect(await inCustody(rig)).toBe(0);
});

test('custody of a bundle that was fragmented on the way ends when every byte is accepted', async () => {
  const rig = await open();
  const sent = custodial({ payload: '0123456789' });
  await rig.receive([sent]);
  await rig.forward(1);
  await rig.receive([signal(fragmentAt(sent, 0, 4)), signal(fragmentAt(sent, 5, 5))]);
  expect(await inCustody(rig)).toBe(1);
  await rig.receive([signal(fragmentAt(sent, 4, 1))]);
  expect(await inCustody(rig)).toBe(0);
});

test('a node that fragments a bundle in its custody has custody of each fragment', async () => {
  const rig = await open();
  rig.route = ({ destination }) => ({
    hops: [{ node: destination === UPSTREAM ? UPSTREAM : DOWNSTREAM }],
    fragmentBytes: 700,
  });
  await rig.receive([custodial({ payload: Buffer.alloc(1000) })]);
  const [first, second] = await rig.forward(2);
  await rig.receive([signal(first)]);
  expect(await rig.held({ holding: Holding.CUSTODY })).toMatchObject([{ id: bundleId(second) }]);
  expect(payloadOf(first).length + payloadOf(second).length).toBe(1000);
});

test('a next hop that refuses custody is avoided for a while', async () => {
  const rig = await open({ custody: { embargo: '2s' } });
  const sent = custodial();
  await rig.receive([sent]);
  await rig.forward(1);
  await rig.receive([signal(sent, false, 'depleted-storage')]);
  await waitFor(
    'the embargo',
    async () => (await rig.held({ holding: Holding.NO_ROUTE })).length === 1,
  );
  expect((await rig.forward(1)).map(bundleId)).toEqual([bundleId(sent)]);
});

test('custody is refused when storage is short, and signals are still read', async () => {
  const rig = await open({
    storage: { quota: 10_000, queuePercent: 100, sourcePercent: 100, neighbourPercent: 100 },
  });
  const [first, second] = [1, 2].map(() => custodial({ payload: Buffer.alloc(6000) }));
  expect(await rig.receive([first, second])).toMatchObject([
    { verdict: Verdict.STORED },
    { reason: 'depleted-storage' },
  ]);
  expect(await rig.records(2)).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ accepted: false, reason: 'depleted-storage' }),
    ]),
  );
  await rig.receive([signal(first)]);
  expect(await rig.receive([second])).toMatchObject([{ verdict: Verdict.STORED }]);
});

test('a node that takes no custody forwards the bundle with its custodian', async () => {
  const rig = await open({ custody: { accept: false } });
  await rig.receive([custodial()]);
  expect((await rig.forward(1)).map(custodiansOf)).toEqual([[UPSTREAM]]);
  expect(await rig.held()).toEqual([]);
});

test('aggregate custody signals are sent and read', async () => {
  const first = await open({ custody: { aggregate: ['*'] } });
  const second = await open({ id: DOWNSTREAM });
  await first.receive([custodial(), custodial(), custodial()]);
  const left = await first.forward(3);
  const ids = left.map(custodyIdOf);
  await second.receive([left[0], left[1]], { origin: { neighbour: HERE } });
  const answers = await second.forward(1, HERE);
  expect(answers).toHaveLength(1);
  await first.receive(answers);
  expect(ids).toEqual([ids[0], ids[0] + 1, ids[0] + 2]);
  expect(await first.held({ holding: Holding.CUSTODY })).toMatchObject([{ id: bundleId(left[2]) }]);
});

test('a custodian in the ibr-dtn dialect gets its own status byte', async () => {
  const rig = await open();
  await rig.receive([custodial()], { signalDialect: 'ibr-dtn' });
  expect(payloadOf((await rig.forward(1, UPSTREAM))[0])[1]).toBe(0x01);
});

describe('status reports', () => {
  const reports = ['received', 'custody', 'forwarded', 'delivered', 'deleted'];
  const reporting = (options = {}) =>
    bundle({
      reportTo: 'ipn:3.1',
      handling: { reports: reports.filter((kind) => kind !== 'custody') },
      ...options,
    });
  const summary = (records) =>
    records.map(({ events, reason }) => `${events.map(({ kind }) => kind)} ${reason}`);

  test.each(['bp6', 'bp7', 'bp7-draft00'])(
    'reception, forwarding, delivery and deletion are reported in %s',
    async (format) => {
      const rig = await open();
      const cancelled = reporting({ format, destination: 'ipn:8.1' });
      await rig.register('ipn:5.1');
      await rig.receive([
        reporting({ format }),
        reporting({ format, destination: 'ipn:5.1' }),
        cancelled,
      ]);
      await rig.forward(1);
      await rig.deliver(1, 'ipn:5.1');
      await rig.custody.cancelHeld({ ids: [bundleId(cancelled)], cursor: '' });
      expect(summary(await rig.records(6, 'ipn:3.0'))).toEqual([
        ...Array(3).fill('received no-information'),
        'forwarded no-information',
        'delivered no-information',
        'deleted transmission-cancelled',
      ]);
    },
  );

  test('custody acceptance is reported together with reception', async () => {
    const rig = await open();
    await rig.receive([custodial({ reportTo: 'ipn:3.1', handling: { reports } })]);
    expect(summary(await rig.records(1, 'ipn:3.0'))).toEqual(['received,custody no-information']);
  });

  test('every deletion is counted, recorded and reported when asked, and always if it ends custody', async () => {
    const rig = await open();
    const lifetimeMs = 2000;
    const [asked, unasked] = [
      reporting({ lifetimeMs, handling: { reports: ['deleted'] } }),
      bundle({ lifetimeMs, reportTo: 'ipn:3.1' }),
    ];
    await rig.receive([asked, unasked, custodial({ lifetimeMs, reportTo: 'ipn:3.1' })]);
    expect(summary(await rig.records(2, 'ipn:3.0'))).toEqual(
      Array(2).fill('deleted lifetime-expired'),
    );
    expect(await rig.deletionOf(unasked)).toBe('lifetime-expired');
    const counted = () =>
      rig.service.context.tallies.list().find(({ name }) => name === 'bundles.deleted');
    await waitFor('the count', () => counted().value === 3);
    expect(counted().labels).toEqual({ reason: 'lifetime-expired' });
  });

  test('a bundle that failed authentication is reported only if policy says so', async () => {
    const rig = await open();
    const [silent, reported] = [reporting(), reporting()];
    const refusal = (one, report) => ({
      bundle: encodeBundle(one),
      reason: 'bib-invalid',
      rule: 'default',
      report,
      reportCode: 15,
    });
    await rig.receive([], {
      refused: [
        refusal(silent, false),
        refusal(reported, true),
        { bundle: { head: Buffer.of(1) }, reason: 'malformed' },
      ],
    });
    const records = await rig.records(1, 'ipn:3.0');
    expect(records.map(({ subject }) => subjectId('bp7', subject))).toEqual([bundleId(reported)]);
    expect(await rig.history(silent)).toMatchObject([
      { kind: 'refused', reason: 'bib-invalid', rule: 'default', peer: UPSTREAM },
    ]);
  });

  test('reports are rate-limited', async () => {
    const rig = await open({ reports: { perSecond: 2 } });
    await rig.receive(Array.from({ length: 50 }, () => reporting()));
    const suppressed = rig.service.context.tallies
      .list()
      .find(({ name }) => name === 'reports.suppressed');
    expect(suppressed.value).toBeGreaterThan(40);
    expect(await rig.records(50 - suppressed.value, 'ipn:3.0')).toHaveLength(50 - suppressed.value);
  });

  test("a report that comes back joins its bundle's history", async () => {
    const rig = await open();
    const sent = bundle({ source: 'ipn:5.1' });
    const record = {
      kind: 'status-report',
      events: [{ kind: 'delivered' }],
      reason: 'no-information',
      subject: subjectOf(sent),
    };
    await rig.receive([recordBundle('bp7', record)]);
    expect(await rig.history(sent)).toMatchObject([
      { kind: 'reported', reason: 'delivered', peer: DOWNSTREAM },
    ]);
  });
});
