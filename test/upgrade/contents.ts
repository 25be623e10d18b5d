// Something of every kind that a node stores, and what the node must make of it later.
import { join } from 'node:path';
import { bundleId, decodeBundle, encodeToBytes, fragmentBundle, payloadOf } from '@caravan/bundle';
import { expect } from 'vitest';
import { caravan, tempDir, tempFile, waitFor, type TestNode } from '../harness/index.js';
import { bundle, watch } from '../limits/rig.js';

export const SETTINGS = { id: 'ipn:5.0', peers: [{ id: 'ipn:2.0' }] };

const CENTURY = { lifetimeMs: 100 * 365 * 86_400_000 };
const SECRET = '000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f';
const LARGE = 'large '.repeat(100_000);
const POLICY = `hops: [{ name: open-hops, require: nothing, add: nothing }]
protect: [{ when: { destination: ipn:2.7 }, encrypt: true }]
`;
const PLAN = `contacts:
  - { from: ipn:2.0, to: ipn:77.0, start: 2100-01-01T00:00:00Z, duration: 1h, rate: 1Mbit/s }
`;

/** From a neighbour, and the same bytes whenever they are made. */
const incoming = (sequence: number, destination: string, text: string) =>
  bundle('ipn:2.1', destination, text, { createdAtMs: Date.UTC(2025, 0), sequence, ...CENTURY });
const DELIVERED = incoming(1, 'ipn:5.1', 'delivered');
const WAITING = incoming(2, 'ipn:5.1', 'waiting');
const FRAGMENTS = fragmentBundle(incoming(3, 'ipn:5.1', 'joined'.padEnd(1000, '.')), 700)!;
const DELETED = incoming(4, 'dtn:none', 'deleted');

async function run(node: TestNode, ...args: string[]): Promise<string> {
  const { status, stdout, stderr } = await node.cli(args);
  expect(status, stderr).toBe(0);
  return stdout;
}

async function receive(view, count: number): Promise<string[]> {
  const texts = [];
  const options = { endpoint: 'ipn:5.1', atMostOnce: true, count };
  for await (const delivery of await view.client.subscribe(options)) {
    texts.push(String(await delivery.bytes()).replaceAll('.', ''));
    await delivery.acknowledge();
  }
  return texts;
}

export async function fill(node: TestNode): Promise<void> {
  const key = ['--name', 'link', '--owner', 'ipn:2.0', '--purpose', 'encrypt'];
  const grant = ['--endpoint', 'ipn:5.1', '--out', join(tempDir(), 'app'), '--days', '3650'];
  await Promise.all([
    run(node, 'keys', 'import', tempFile(SECRET, 'link.hex'), ...key),
    run(node, 'keys', 'generate', 'signing', '--purpose', 'sign'),
    run(node, 'contacts', 'load', tempFile(PLAN, 'plan.yaml')),
    run(node, 'access', 'issue', 'archive', ...grant),
  ]);
  await run(node, 'policy', 'apply', tempFile(POLICY, 'policy.yaml'));

  const view = await watch(node);
  await view.client.register({ endpoint: 'ipn:5.1', atMostOnce: true });
  const neighbour = await view.dialAs('ipn:8.0');
  neighbour.send(...[DELIVERED, WAITING, FRAGMENTS[0], DELETED].map(encodeToBytes));
  await neighbour.acked(4);
  expect(await receive(view, 1)).toEqual(['delivered']);
  const send = (text: string, options = {}) =>
    view.client.send({ destination: 'ipn:2.1', ...CENTURY, ...options }, text);
  await send('plain');
  await send('in custody', { format: 'bp6', custody: true });
  await send(LARGE);
  await send('no route', { destination: 'ipn:9.1' });
  neighbour.socket.destroy();
  await view.close();
}

export async function check(node: TestNode): Promise<void> {
  const view = await watch(node);
  const [keys, policy, plan] = await Promise.all([
    run(node, 'keys', 'list'),
    run(node, 'policy', 'show'),
    run(node, 'contacts', 'export'),
  ]);
  expect(keys).toMatch(/signing/);
  expect(policy).toContain('open-hops');
  expect(plan).toContain('ipn:77.0');
  expect((await view.operator.listAccess()).grants).toContainEqual(
    expect.objectContaining({ holder: 'archive', endpoints: ['ipn:5.1'] }),
  );
  await waitFor('the audit log', async () => (await view.operator.verifyAudit()).records >= 5);
  expect((await view.operator.verifyAudit()).problems).toEqual([]);
  expect(await view.client.trace({ id: bundleId(DELETED) })).toContainEqual(
    expect.objectContaining({ kind: 'deleted', reason: 'destination-unintelligible' }),
  );

  // The copy of what was delivered is dropped, and the last fragment completes its bundle.
  const neighbour = await view.dialAs('ipn:2.0');
  neighbour.send(...[DELIVERED, FRAGMENTS[1]].map(encodeToBytes));
  expect(await receive(view, 2)).toEqual(['waiting', 'joined']);

  // The key in the token still encrypts, and is the one that was imported.
  await view.client.send({ destination: 'ipn:2.7' }, 'secret');
  const sent = await neighbour.received(4);
  const textIn = (bytes) => Buffer.from(payloadOf(decodeBundle(bytes))).toString();
  const encrypted = sent.find((bytes) => decodeBundle(bytes).primary.destination === 'ipn:2.7');
  const clear = sent.filter((bytes) => bytes !== encrypted).map(textIn);
  expect(clear.sort()).toEqual(['in custody', LARGE, 'plain']);

  const files = [tempFile(encrypted, 'bundle'), '--key', tempFile(SECRET, 'link.hex')];
  expect((await caravan(['verify', ...files])).status).toBe(0);

  const left = async () => (await view.operator.listBundles()).bundles;
  await waitFor('the rest to go', async () => (await left()).length === 2);
  expect((await left()).map((one) => `${one.destination} ${one.inCustody}`).sort()).toEqual([
    'ipn:2.1 true',
    'ipn:9.1 false',
  ]);
  neighbour.socket.destroy();
  await view.close();
}
