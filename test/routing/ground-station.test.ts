import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PRIORITY } from '@caravan/bundle';
import { parsePlan } from '@caravan/cgr';
import { CaravanClient, contactsApi, operatorApi } from '@caravan/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort, startNode, tempDir, waitFor } from '../harness/index.js';
import { examples, shell } from '../harness/manual.js';

const GUIDE = 'docs/ground-station.md';
const folder = tempDir();
const [setUp, firstSteps, edits] = examples(GUIDE, 'sh');
let nodes;
let station;
let spacecraft;

// The guide to the letter, but on free ports, and with the example's first pass starting now.
beforeAll(async () => {
  const ports = { 4562: await freePort('udp'), 4563: await freePort('udp') };
  for (const text of examples(GUIDE, 'yaml')) {
    const own = text
      .replace(/456[23]/g, (port) => ports[port])
      .replace(/(?<=timeZero: ).*/, new Date().toISOString());
    writeFileSync(join(folder, /^# (\S+)/.exec(text)[1]), own);
  }
  await shell(setUp.replace(/^caravan up.*/gm, ''), folder);
  const names = [...setUp.matchAll(/^caravan up --config (\w+)\.yaml &$/gm)].map(
    ([, name]) => name,
  );
  nodes = await Promise.all(
    names.map((name) =>
      startNode({ data: join(folder, name), args: ['--config', join(folder, `${name}.yaml`)] }),
    ),
  );
  [station, spacecraft] = nodes.map((node) => new CaravanClient(node.access));
});

afterAll(async () => {
  for (const client of [station, spacecraft]) client?.close();
  await Promise.all(nodes?.map((node) => node.kill()) ?? []);
});

const schedule = async () => (await contactsApi(station.connection).listContacts({})).schedule;

function loadOnBoth(text: string, timeZeroMs: number) {
  const change = { load: { file: 'passes', text, timeZeroMs } };
  return Promise.all(
    [station, spacecraft].map(({ connection }) =>
      contactsApi(connection).changeContacts({ change }),
    ),
  );
}

async function receive(endpoint: string, count: number) {
  const received = [];
  for await (const delivery of await spacecraft.subscribe({ endpoint, count })) {
    received.push({ atMs: delivery.receivedAtMs, payload: await delivery.bytes() });
    await delivery.acknowledge();
  }
  return received.sort((a, b) => a.atMs - b.atMs);
}

test('the example of the ground-station guide runs', async () => {
  const output = await shell(firstSteps, folder);
  expect(output).toMatch(/ipn:2.0 +ipn:3.0 +\S+Z +20.0 s +32.0 kB\/s +10 ms +640 kB/);
  expect(output).toContain('The next hop is ipn:3.0, by the contact plan.');
  expect(output).toMatch(/deploy the antenna\n$/);
});

test("the guide's edits change the running node's plan, and are audited", async () => {
  await loadOnBoth(examples(GUIDE, 'yaml')[0], undefined);
  expect(await shell(edits, folder)).toContain('in 1 hop, arriving at 2040-05-01T10:00:20Z');
  const { records } = await operatorApi(station.connection).readAudit({ limit: 1000 });
  expect(
    records.filter(({ kind }) => kind === 'plan').map(({ action, actor }) => `${actor} ${action}`),
  ).toEqual(['configuration configure', ...['operator load', 'operator add', 'operator remove']]);
});

test('over two passes urgent bundles go first, the rate is kept, and what did not fit the first leaves in the second', async () => {
  const RATE = 100_000;
  const contacts = [
    [0, 3],
    [5, 600],
  ].map(([start, end]) => `a contact +${start} +${end} 2 3 ${RATE}`);
  const plan = [...contacts, 'a contact +0 +600 3 2 100000', 'a range +0 +600 2 3 0'].join('\n');
  await loadOnBoth(plan, Date.now() + 3_600_000);
  for (const [priority, count] of [
    [PRIORITY.bulk, 34],
    [PRIORITY.expedited, 6],
  ]) {
    const options = { destination: 'ipn:3.2', priority };
    await Promise.all(
      Array.from({ length: count }, () => station.send(options, Buffer.alloc(10_000, priority))),
    );
  }
  const before = await schedule();
  const [first, second] = before.contacts.filter(({ from }) => from === 'ipn:2.0');
  expect(before.neighbours).toMatchObject([
    { node: 'ipn:3.0', scheduled: true, waitingBundles: 40 },
  ]);
  expect(first.booked.map(({ priority }) => priority)).toEqual([PRIORITY.expedited, PRIORITY.bulk]);
  expect((first.bookedBytes + second.bookedBytes) / 400_000).toBeCloseTo(1.04, 1);

  const zeroMs = Date.now() + 2000;
  await loadOnBoth(plan, zeroMs);
  const received = await receive('ipn:3.2', 40);
  expect(received.map(({ payload }) => payload[0])).toEqual([
    ...Array(6).fill(PRIORITY.expedited),
    ...Array(34).fill(PRIORITY.bulk),
  ]);
  const openMs = (atMs) =>
    Math.min(Math.max(0, atMs - zeroMs), 3000) + Math.max(0, atMs - zeroMs - 5000);
  received.forEach(({ atMs }, at) =>
    expect(at * 10_000).toBeLessThanOrEqual((openMs(atMs) * RATE) / 1000),
  );
  expect(received[0].atMs).toBeGreaterThan(zeroMs);
  expect(received[0].atMs).toBeLessThan(zeroMs + 5000);
  expect(received.at(-1).atMs).toBeGreaterThan(zeroMs + 5000);
  await waitFor('the bookings to go', async () =>
    (await schedule()).contacts.every(({ bookedBytes }) => bookedBytes === 0),
  );
});

test('a bundle with no route takes one that is added, in fragments over every window of repeating passes', async () => {
  await loadOnBoth('nodes: [2, 3]\ncontacts:', undefined);
  const payload = randomBytes(250_000);
  await station.send({ destination: 'ipn:3.3' }, payload);
  expect((await schedule()).neighbours).toMatchObject([
    { scheduled: true, next: undefined, waitingBundles: 0 },
  ]);

  const zeroMs = Date.now() + 1000;
  await loadOnBoth(
    'contacts: [{from: 2, to: 3, duration: 1s, every: 1.5s, rate: 100kB/s, returnRate: 100kB/s}]',
    zeroMs,
  );
  const [received] = await receive('ipn:3.3', 1);
  expect(received.payload.equals(payload)).toBe(true);
  expect(received.atMs).toBeGreaterThan(zeroMs + 3000);
});

test("the guide's example of an ION plan loads", () => {
  expect(parsePlan(examples(GUIDE, 'ion')[0], 'guide')).toMatchObject({
    warnings: [],
    contacts: { length: 2 },
  });
});
