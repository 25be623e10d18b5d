import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  PlanChange,
  PlanServiceDefinition,
  RouteQuery,
  RoutingServiceDefinition,
} from '@caravan/contracts';
import { start } from '@caravan/routing';
import { afterEach, beforeAll, expect, test } from 'vitest';
import { startNats, startService, tempDir, testConfig, waitFor } from '../harness/index.js';

/** Each pass holds ten bundles of the usual size. */
const HOURLY = 'contacts: [{from: 1, to: 2, start: 10m, duration: 10s, every: 1h, rate: 1000}]';

let nats;
let nodes = 0;
const running = [];
beforeAll(async () => void (nats = await startNats()));
afterEach(() => Promise.all(running.splice(0).map((service) => service.stop())));

/** Replicas of routing on a bus of their own, and a context from which to call them. */
async function rig(text = HOURLY, replicas = 1) {
  const plan = join(tempDir(), 'plan');
  writeFileSync(plan, text);
  const settings = { plan, peers: [{ id: 'ipn:2.0' }], bus: { namespace: `n${++nodes}` } };
  const add = async (service = 'routing', more = {}) => {
    const started = await startService(
      service,
      testConfig(nats, { ...settings, ...more }),
      service === 'routing' ? start : undefined,
    );
    await started.context.bus.connection.flush();
    running.push(started);
    return started;
  };
  const { bus } = (await add('custody')).context;
  const [routing, plans] = [
    bus.caller(RoutingServiceDefinition),
    bus.caller(PlanServiceDefinition),
  ];
  const show = async (filter = {}) =>
    (await plans.readPlan({ filter: { node: '', all: false, limit: 4, ...filter } })).schedule;
  return {
    ...{ add, bus, plan, show },
    replicas: await Promise.all(Array.from({ length: replicas }, () => add())),
    change: async (change) =>
      (await plans.revisePlan({ change: PlanChange.fromPartial(change), actor: 'ada' })).outcome,
    windows: async () => (await routing.schedule({})).neighbours,
    booked: async () =>
      (await show()).contacts.map(({ bookedBytes }) => Math.round(bookedBytes / 993)),
    async route({ waiting = 0, askedAtMs = undefined, ...fields } = {}) {
      const queries = [
        RouteQuery.fromPartial({ destination: 'ipn:2.1', sizeBytes: 900, ...fields }),
      ];
      const backlog = [{ nextHop: 'ipn:2.0', priority: 0, bytes: waiting * 964 }];
      return (await routing.route({ queries, backlog, askedAtMs }, 30_000)).decisions[0];
    },
  };
}

test('time zero is the first loading, for every replica and across restarts', async () => {
  const node = await rig(HOURLY, 3);
  const { plan } = await node.show();
  expect(plan).toMatchObject({ revision: 1, change: 'configure' });
  await Promise.all(node.replicas.map((replica) => replica.crash()));
  writeFileSync(node.plan, `# A comment changes nothing.\n${HOURLY}`);
  await node.add();
  expect((await node.show()).plan).toEqual(plan);
  const [{ outbound }] = await node.windows();
  expect(outbound.slice(0, 2).map(({ startMs }) => startMs - plan.timeZeroMs)).toEqual([
    600_000, 4_200_000,
  ]);
});

test('nodes that start at different times agree on passes that repeat from a given time zero', async () => {
  const [one, other] = [await rig(`timeZero: 2020-01-01\n${HOURLY}`), await rig(HOURLY, 0)];
  await other.add('routing', { planTimeZero: '2020-01-01T00:00:00Z' });
  const [[{ outbound }], [theirs]] = await Promise.all([one.windows(), other.windows()]);
  expect(theirs.outbound).toContainEqual(outbound[1]);
  expect(outbound[1].startMs % 3_600_000).toBe(600_000);
});

test('a change is announced, reaches every replica, and outlasts a restart until the file changes', async () => {
  const node = await rig(HOURLY, 2);
  await node.show();
  let heard = 0;
  node.bus.hear('routes-changed', () => heard++);
  const { plan } = await node.change({
    load: { file: 'new.rc', text: 'a contact +0 +900 1 2 77' },
  });
  expect(plan).toMatchObject({ revision: 2, file: 'new.rc', changedBy: 'ada' });
  await waitFor('the announcement', () => heard > 0);
  const rate = async () => (await node.windows())[0].outbound[0].bytesPerSecond;
  for (let call = 0; call < 10; call++) expect(await rate()).toBe(77);

  await Promise.all(node.replicas.map((replica) => replica.stop()));
  const restarted = await node.add();
  expect(await rate()).toBe(77);
  await restarted.stop();
  writeFileSync(node.plan, HOURLY.replace('1000', '2000'));
  await node.add();
  expect(await rate()).toBe(2000);
});

test('edits that are made at once all take effect, and a wrong one changes nothing', async () => {
  const node = await rig('contacts: []', 3);
  const texts = [1, 2, 3, 4, 5, 6].map(
    (hour) => `a contact +${hour * 3600} +${hour * 3600 + 9} 1 2 5`,
  );
  await Promise.all(texts.map((text) => node.change({ add: { text } })));
  await expect(node.change({ load: { file: 'bad.rc', text: 's\na contact +9' } })).rejects.toThrow(
    'bad.rc:2: ',
  );
  await expect(node.change({ clear: true, ifRevision: 3 })).rejects.toThrow('at revision 7 now');
  await expect(node.change({ remove: { from: '1', to: '9' } })).rejects.toThrow(
    'no contact from ipn:1.0 to ipn:9.0',
  );
  expect((await node.show()).plan).toMatchObject({ revision: 7, contacts: 6 });
});

test('a link whose last contact is removed stays closed, with an alarm, until the plan is cleared', async () => {
  const node = await rig();
  await node.change({ remove: { from: '1', to: '2' } });
  expect(await node.windows()).toEqual([{ neighbour: 'ipn:2.0', outbound: [], inbound: [] }]);
  expect((await node.route()).hops).toEqual([]);
  expect(node.replicas[0].context.alarms.list()).toMatchObject([{ name: 'plan-over' }]);
  await node.change({ clear: true });
  expect(await node.windows()).toEqual([]);
  expect(await node.route()).toMatchObject({ stable: true, hops: [{ node: 'ipn:2.0' }] });
});

test('replicas never book the same volume twice, and bookings outlive them all', async () => {
  const node = await rig(HOURLY, 3);
  await node.show();
  // Every request counts the others as stored, so that a slow machine frees nothing.
  const urgent = Array.from({ length: 25 }, () =>
    node.route({ waiting: 25, booking: 'ipn:2.0 0 1' }),
  );
  const ends = (await Promise.all(urgent)).map(({ hops }) => hops[0].leaveByMs);
  const perPass = [...new Set(ends)].sort().map((end) => ends.filter((one) => one === end).length);
  expect(perPass).toEqual([10, 10, 5]);
  await Promise.all(node.replicas.map((replica) => replica.crash()));
  await node.add();
  expect(await node.booked()).toEqual([10, 10, 5, 0]);
});

test('a request that lay with a paused replica neither books nor frees volume', async () => {
  const node = await rig();
  for (let waiting = 0; waiting < 3; waiting++) await node.route({ waiting });
  expect((await node.route({ waiting: 0, askedAtMs: Date.now() - 60_000 })).hops).toHaveLength(1);
  expect(await node.booked()).toEqual([3, 0, 0, 0]);
});

test('a peer with no URL is taken to dial in, unless a route for that very node leads elsewhere', async () => {
  const node = await rig('contacts: []', 0);
  const peers = ['ipn:3.0', 'ipn:4.0', 'dtn://far'].map((id) => ({ id }));
  const routes = ['ipn:3.*', 'ipn:*', 'dtn://far/*'].map((to) => ({ to, via: 'ipn:2.0' }));
  await node.add('routing', { peers, routes });
  const decisions = await Promise.all(
    ['ipn:3.1', 'ipn:4.1', 'dtn://far/x'].map((destination) => node.route({ destination })),
  );
  expect(decisions.map(({ hops }) => hops[0].node)).toEqual(['ipn:2.0', 'ipn:4.0', 'ipn:2.0']);
});

test('a plan that a newer version stored is refused untouched', async () => {
  const node = await rig();
  await node.show();
  const state = await node.replicas[0].context.state();
  const revision = await state.put('plan', JSON.stringify({ version: 2 }));
  await expect(node.change({ clear: true })).rejects.toThrow('stored by a newer Caravan');
  await expect(node.show()).rejects.toThrow('stored by a newer Caravan');
  expect((await state.get('plan')).revision).toBe(revision);
});

test('a mistake in the configured plan stops the service, with its line', async () => {
  const node = await rig('contacts:\n  - from: 1\n    to: 2\n    rate: quick\n', 0);
  const { context } = await node.add('gateway');
  await expect(start(context)).rejects.toThrow(/plan:4: contacts\[0\].rate/);
});
