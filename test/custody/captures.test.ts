import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  bundleId,
  decodeAdminRecord,
  decodeBundle,
  DTN_EPOCH_MS,
  handlingOf,
  payloadOf,
  subjectId,
} from '@caravan/bundle';
import { CaravanClient, Connection, operatorApi } from '@caravan/client';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CAPTURES, startNode, tempDir, waitFor } from '../harness/index.js';
import { dial, framed, stcpSink } from './stcp.js';

/** A few minutes before the first capture, since many have short lifetimes. */
const RECORDED_AT_MS = DTN_EPOCH_MS + 851_064_000_000;

const POLICY = `
hops:
  - when: { neighbour: dtn://bravo }
    dialect: ibr-dtn
    require: nothing
  - require: nothing
    add: nothing
    tolerate: [block-number-zero]
`;

function captures(folder, pattern) {
  const names = readdirSync(join(CAPTURES, folder, 'bundles')).filter((name) => pattern.test(name));
  return names.map((name) => readFileSync(join(CAPTURES, folder, 'bundles', name)));
}
const idOf = (bytes) => bundleId(decodeBundle(bytes));

const sent = [];
let sink, origin, destination;

/** One node plays the captures' senders, and the other their receivers. */
async function start(id, aliases, settings) {
  const folder = tempDir();
  writeFileSync(join(folder, 'policy.yaml'), POLICY);
  const shift = RECORDED_AT_MS - Date.now();
  writeFileSync(
    join(folder, 'clock.cjs'),
    `const now = Date.now; Date.now = () => now() + ${shift};`,
  );
  const node = await startNode({
    settings: {
      id,
      aliases,
      listen: ['stcp://127.0.0.1:0'],
      policy: join(folder, 'policy.yaml'),
      ...settings,
    },
    env: { NODE_OPTIONS: `--require ${JSON.stringify(join(folder, 'clock.cjs'))}` },
  });
  const connection = new Connection(node.access);
  const client = new CaravanClient(connection);
  const link = dial(node.url);
  const operator = operatorApi(connection);
  return {
    client,
    inject: (bundles) => link.write(Buffer.concat(bundles.map(framed))),
    history: async (id) => client.trace({ id }),
    held: async (id) => (await operator.listBundles({ filter: { id } })).bundles,
    close: () => (link.destroy(), connection.close()),
  };
}

beforeAll(async () => {
  sink = await stcpSink((bytes) => sent.push(decodeBundle(bytes)));
  [origin, destination] = await Promise.all([
    start('ipn:1.0', ['dtn://alpha', 'dtn://birch', 'ipn:11.0', 'ipn:13.0'], {
      peers: [{ id: 'ipn:2.0', url: sink.url }],
      custody: { aggregate: ['ipn:2.0'], timeout: '1h' },
    }),
    start('ipn:2.0', ['dtn://bravo', 'ipn:13.0'], { peers: [{ id: 'ipn:1.0', url: sink.url }] }),
  ]);
});
afterAll(() => [sink, origin, destination].forEach((one) => one?.close()));

test.each([
  ['ibr-dtn', /^fragmented-dtn-at/, 'payloads/fragmented-dtn.bin'],
  ['ibr-dtn', /^fragmented-custody-ipn-at/, 'payloads/fragmented-custody-ipn.bin'],
  ['dtn2', /^fragmented-dtn-at/, 'payloads/fragmented-dtn.bin'],
  ['hdtn', /^v6-fragments-hop2/, 'plaintext/b.bin.payload'],
  ['ion', /^tcp-bc-active-\d+-fragment/, 'plaintext/b.bin'],
])('a running node reassembles the fragments of %s (%s)', async (folder, pattern, payload) => {
  const fragments = captures(folder, pattern).reverse();
  const endpoint = decodeBundle(fragments[0]).primary.destination;
  const deliveries = await destination.client.subscribe({ endpoint, count: 1 });
  destination.inject(fragments);
  const delivered = [];
  for await (const delivery of deliveries) {
    delivered.push(await delivery.bytes());
    await delivery.acknowledge();
  }
  expect(delivered).toEqual([readFileSync(join(CAPTURES, folder, payload))]);
});

test('a running node answers aggregate custody with the record that HDTN sent', async () => {
  destination.inject(captures('hdtn', /^v6-acs-hop1-active/));
  const signals = () =>
    sent.filter((one) => handlingOf(one).administrative && payloadOf(one)[0] === 0x40);
  const [signal] = await waitFor('the signal', () => signals().length > 0 && signals());
  const [theirs] = captures('hdtn', /^v6-acs-hop1-passive/);
  expect(Buffer.from(payloadOf(signal))).toEqual(Buffer.from(payloadOf(decodeBundle(theirs))));
});

test.each([
  ['an aggregate signal of HDTN', 'hdtn', /^v6-acs-hop1-active/, /^v6-acs-hop1-passive/],
  [
    'the signals of HDTN, which share one bundle ID',
    'hdtn',
    /^v6-custody-hop1-active/,
    /^v6-custody-hop1-passive/,
  ],
  [
    'the signals of IBR-DTN',
    'ibr-dtn',
    /^(custody|reports)-dtn/,
    /^custody-signal-for-(custody|reports)-dtn/,
  ],
])('a running node releases custody on %s', async (_, folder, subjects, signals) => {
  const ids = captures(folder, subjects).map(idOf);
  const held = async () => (await Promise.all(ids.map(origin.held))).flat();
  sent.length = 0;
  origin.inject(captures(folder, subjects));
  await waitFor('custody', async () => (await held()).filter((one) => one.inCustody).length === 2);
  if (folder === 'hdtn')
    await waitFor('the link', () => ids.every((id) => sent.some((one) => bundleId(one) === id)));
  origin.inject(captures(folder, signals));
  await waitFor('release', async () => (await held()).length === 0);
  for (const id of ids)
    expect((await origin.history(id)).at(-1)).toMatchObject({ kind: 'custody-released' });
});

test.each(['ibr-dtn', 'dtn2', 'ion'])(
  "a running node adds the reports of %s to their bundles' history",
  async (folder) => {
    const reports = captures(folder, /(^|-)status-(?!.*pib)/);
    origin.inject(reports);
    expect(reports.length).toBeGreaterThan(2);
    for (const report of reports.map((bytes) => decodeBundle(bytes))) {
      const { subject, events } = decodeAdminRecord(report);
      const reported = async () =>
        (await origin.history(subjectId(report.format, subject))).filter(
          ({ kind }) => kind === 'reported',
        );
      const tells = (all) =>
        events.every(({ kind }) =>
          all.some(({ reason, peer }) => reason === kind && peer === report.primary.source),
        );
      await waitFor(`the report ${bundleId(report)}`, async () => tells(await reported()));
    }
  },
);
