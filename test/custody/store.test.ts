import { randomBytes } from 'node:crypto';
import { bundleId, payloadOf, PRIORITY } from '@caravan/bundle';
import { Holding, ListHeldRequest, Verdict } from '@caravan/contracts';
import { start } from '@caravan/custody';
import { expect, test } from 'vitest';
import { startService, waitFor } from '../harness/index.js';
import { bundle, DOWNSTREAM, textOf, useRigs } from './rig.js';

const open = useRigs();
const kilobyte = (options = {}) => bundle({ payload: Buffer.alloc(900), ...options });
const verdicts = (outcomes) =>
  outcomes.map(({ verdict, reason }) => (verdict === Verdict.STORED ? 'stored' : reason));

const messagesIn = async (rig, name) => (await rig.stream(name)).state.messages;

async function blobOf(rig, bytes) {
  const writer = rig.blobs.writer();
  await writer.write(bytes);
  return writer.finish();
}

test('no chunk or record is left behind once its bundle is gone', async () => {
  const rig = await open();
  const bytes = randomBytes(1_200_000);
  await rig.register('ipn:5.1', { name: 'one' });
  await rig.register('ipn:5.1', { name: 'two' });
  const expired = bundle({
    payload: await blobOf(rig, bytes),
    createdAtMs: Date.now() - 9000,
    lifetimeMs: 1,
  });
  await rig.receive([
    bundle({ destination: 'ipn:5.1', payload: await blobOf(rig, bytes) }),
    expired,
    bundle(),
    bundle(),
  ]);
  await rig.deliver(1, 'ipn:5.1', 'one');
  await rig.settle(await rig.take(DOWNSTREAM, { maxBundles: 1 }));
  await rig.service.stop();
  await rig.start();
  const second = await rig.collect('ipn:5.1', { name: 'two' });
  expect(Buffer.compare(await rig.blobs.readAll(payloadOf(second[0].bundle)), bytes)).toBe(0);
  await rig.confirm('ipn:5.1', second, { name: 'two' });
  await rig.forward(1);
  await waitFor('the chunks to go', async () => (await messagesIn(rig, 'blobs')) === 0);
  await waitFor('the two registrations alone', () => rig.isTidy(2));
});

test('a bundle whose payload has left the store is not acknowledged', async () => {
  const rig = await open();
  const large = bundle({ payload: await blobOf(rig, randomBytes(300_000)) });
  await rig.receive([large]);
  await rig.forward(1);
  await waitFor('the chunks to go', async () => (await messagesIn(rig, 'blobs')) === 0);
  expect(await rig.receive([large])).toMatchObject([{ verdict: Verdict.RESEND }]);
});

test('a payload that a link could not read costs its bundle only if it is really gone', async () => {
  const rig = await open();
  const payloads = [await blobOf(rig, randomBytes(300_000)), await blobOf(rig, randomBytes(9))];
  const [kept, hollow] = payloads.map((payload) => bundle({ payload }));
  await rig.receive([kept, hollow]);
  const { streams, config } = await rig.stream('blobs');
  await streams.deleteMessage(config.name, 2);
  const outcome = { verdict: Verdict.REFUSED, reason: 'payload-missing' };
  await rig.settle([], { unsent: (await rig.take()).map(({ ticket }) => ({ ticket, outcome })) });
  expect(await rig.held()).toMatchObject([{ id: bundleId(kept) }]);
  expect(await rig.deletionOf(hollow)).toBe('payload-missing');
});

test('a backlog that arrived one by one is merged into few records, in order', async () => {
  const rig = await open();
  const names = Array.from({ length: 700 }, (_, at) => `${at}`);
  await Promise.all(names.map((payload) => rig.receive([bundle({ payload })])));
  await waitFor('compaction', async () => (await messagesIn(rig, 'store')) < 290);
  await rig.crashAndRestart();
  expect((await rig.forward(700)).map(textOf)).toEqual(names);
});

test('a full node holds senders off, keeps room for urgent bundles, raises an alarm and resumes by itself', async () => {
  const storage = {
    quota: 10_000,
    reservePercent: 20,
    neighbourPercent: 100,
    sourcePercent: 100,
    queuePercent: 100,
  };
  const rig = await open({ storage });
  const outcomes = await rig.receive(Array.from({ length: 9 }, () => kilobyte()));
  expect(outcomes.slice(6)).toMatchObject([
    { verdict: Verdict.STORED },
    { verdict: Verdict.FULL },
    { verdict: Verdict.FULL },
  ]);
  expect(rig.alarms()).toEqual(['storage-full']);
  expect(
    verdicts(
      await rig.receive([kilobyte({ format: 'bp6', handling: { priority: PRIORITY.expedited } })]),
    ),
  ).toEqual(['stored']);
  expect(verdicts(await rig.receive([bundle({ payload: Buffer.alloc(20_000) })]))).toEqual([
    'too-large',
  ]);
  await rig.forward(8);
  expect(verdicts(await rig.receive([kilobyte()]))).toEqual(['stored']);
  await waitFor('the alarm to end', () => rig.alarms().length === 0);
});

test('a dead next hop, a flooding neighbour or one source cannot fill the store', async () => {
  const rig = await open({
    storage: {
      quota: 100_000,
      reservePercent: 1,
      queuePercent: 3,
      sourcePercent: 4,
      neighbourPercent: 5,
    },
  });
  const send = async (neighbour, source, destination) =>
    verdicts(await rig.receive([kilobyte({ source, destination })], { origin: { neighbour } }))[0];
  const results = [];
  for (const destination of ['ipn:9.1', 'ipn:9.1', 'ipn:9.1', 'ipn:8.1', 'ipn:8.1'])
    results.push(await send('ipn:1.0', 'ipn:1.1', destination));
  for (const neighbour of ['ipn:1.0', 'ipn:1.0', 'ipn:2.0'])
    results.push(await send(neighbour, 'ipn:2.1', 'ipn:7.1'));
  expect(results).toEqual([
    'stored',
    'stored',
    'queue-quota',
    'stored',
    'source-quota',
    'stored',
    'neighbour-quota',
    'stored',
  ]);
});

test('senders are held off before the disk is full', async () => {
  const rig = await open({ storage: { minFreeDisk: '900TiB' } });
  await waitFor('the alarm', () => rig.alarms().includes('disk-full'));
  expect(await rig.receive([bundle()])).toMatchObject([
    { verdict: Verdict.FULL, reason: 'disk-full' },
  ]);
});

test('a bundle on which a service keeps failing is set aside, and the others flow', async () => {
  const rig = await open();
  const poison = bundle({ payload: 'poison' });
  await rig.receive([poison, bundle({ payload: 'sound' })]);
  const again = { collector: 'dying', restart: true };
  const batches = [];
  for (let tries = 0; tries < 7; tries++)
    batches.push((await rig.take(DOWNSTREAM, again)).map((one) => textOf(one.bundle)).join());
  expect(batches).toEqual([
    'poison,sound',
    'poison,sound',
    'poison',
    'poison',
    'poison',
    'poison',
    'sound',
  ]);
  await waitFor('the alarm', () => rig.alarms().includes('bundles-set-aside'));
  expect(await rig.held({ holding: Holding.SET_ASIDE })).toMatchObject([{ id: bundleId(poison) }]);
  await rig.crashAndRestart();
  expect((await rig.forward(2)).map(textOf).sort()).toEqual(['poison', 'sound']);
});

test('a replica that stands by takes the store over with all that it holds', async () => {
  const rig = await open();
  await rig.receive([bundle({ payload: 'before' })]);
  const first = rig.service;
  rig.service = await startService('custody', rig.config, start);
  await first.crash();
  await waitFor('the takeover', () =>
    rig.receive([bundle({ payload: 'after' })]).catch(() => false),
  );
  expect((await rig.forward(2)).map(textOf)).toEqual(['before', 'after']);
});

test('a replica that has been replaced cannot write', async () => {
  const rig = await open();
  const { bus } = rig.others.context;
  await bus.connection.request(`${bus.names.streamSubject('store')}.record`, '');
  await expect(rig.receive([bundle({ payload: 'stale' })])).rejects.toThrow('wrong last sequence');
  await waitFor('a new term', () => rig.receive([bundle({ payload: 'fresh' })]).catch(() => false));
  expect((await rig.forward(1)).map(textOf)).toEqual(['fresh']);
});

test('a replica that has been replaced acknowledges nothing, though a later write of it fits', async () => {
  const rig = await open();
  const { bus } = rig.others.context;
  await bus.connection.request(`${bus.names.streamSubject('store')}.record`, '');
  // Two queues make two records, and the second follows the number that the successor has taken.
  const batch = [bundle(), bundle({ destination: 'ipn:8.1' })];
  await expect(rig.receive(batch)).rejects.toThrow('wrong last sequence');
});

test('a batch that two outages have cut off does not go on one bundle at a time', async () => {
  const rig = await open();
  await rig.receive(Array.from({ length: 256 }, () => bundle()));
  const sizes = [];
  for (let tries = 0; tries < 4; tries++) {
    sizes.push((await rig.take(DOWNSTREAM, { collector: 'cut off', restart: true })).length);
  }
  expect(sizes).toEqual([256, 256, 8, 1]);
});

test('a store from a newer version is refused untouched', async () => {
  const rig = await open();
  await rig.receive([bundle()]);
  await rig.service.stop();
  const { streams, config, state } = await rig.stream('store');
  await streams.update(config.name, { description: 'Caravan store, version 2' });
  await expect(startService('custody', rig.config, start)).rejects.toThrow(
    'the store has version 2',
  );
  expect(await rig.stream('store')).toMatchObject({
    state,
    config: { description: 'Caravan store, version 2' },
  });
});

test('a search by source finds it under every spelling, and finds reports too', async () => {
  const rig = await open();
  const reporting = { reportTo: 'ipn:3.1', handling: { reports: ['received'] } };
  await rig.receive([bundle({ source: 'ipn:4.1' })]);
  const sources = ['ipn:2.1', 'ipn:7.2.1', 'dtn://probe/camera'];
  await rig.receive(sources.map((source) => bundle({ source, destination: 'ipn:8.1' })));
  await rig.receive([bundle({ destination: 'ipn:7.1', ...reporting })]);
  await waitFor('the report', async () => (await rig.held()).length === 6);
  await rig.crashAndRestart();
  const found = async (source) => (await rig.held({ source })).map((one) => one.source);

  expect(await found('ipn:99.1')).toEqual([]);
  for (const pattern of ['ipn:2.1', 'IPN:02.1', 'ipn:0.2.1', 'ipn:2.0', 'ipn:2.*', 'ipn:0.2.*']) {
    expect(await found(pattern), pattern).toEqual(['ipn:2.1']);
  }
  expect(await found('ipn:7.2.*')).toEqual(['ipn:7.2.1']);
  expect(await found('dtn://probe/*')).toEqual(['dtn://probe/camera']);
  expect(await found('ipn:5.*')).toEqual(['ipn:5.0']);
  expect(await found('*:4.1')).toEqual(['ipn:4.1']);
});

test('each page of a search says how far it has come, in the queues that it covers', async () => {
  const rig = await open();
  for (const destination of ['ipn:7.1', 'ipn:8.1', 'ipn:8.1', 'ipn:9.1']) {
    await rig.receive([bundle({ destination }), bundle({ destination })]);
  }
  async function progress(filter) {
    const pages = [];
    let cursor = '';
    do {
      const page = await rig.custody.listHeld(ListHeldRequest.create({ filter, cursor, limit: 3 }));
      pages.push(`${page.searched}/${page.searchable}`);
      cursor = page.cursor;
    } while (cursor);
    return pages;
  }
  expect(await progress({})).toEqual(['3/8', '6/8', '8/8']);
  expect(await progress({ waitsFor: 'ipn:8.0' })).toEqual(['3/4', '4/4']);
});
