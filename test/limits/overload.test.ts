// One whole node with a small store, under more than it can hold.
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import {
  bundleId,
  decodeBundle,
  payloadBlock,
  encodeToBytes,
  fragmentBundle,
  PRIORITY,
} from '@caravan/bundle';
import { CaravanClient } from '@caravan/client';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { PAST_A_LIMIT } from '../fuzz/past-a-limit.js';
import { startNode, tempFile, waitFor } from '../harness/index.js';
import { contact, init, open, segment } from '../links/peer.js';
import { numbered, payloadIn, textsOf } from '../links/rig.js';
import { bundle, bytes, watch } from './rig.js';

const MIB = 2 ** 20;
const QUOTA = 8 * MIB;
const MAX_RESIDENT_MB = 250;
/** Codes of XFER_REFUSE, RFC 9174 §5.2.4. */
const [NO_RESOURCES, NOT_ACCEPTABLE] = [2, 4];
const POLICY = `
hops: [{ require: nothing, add: nothing }]
protect: [{ when: { destination: ipn:2.7 }, encrypt: true }]
`;

let node;
let view;
let pids;
const peers = [];
async function dialAs(id, listener = 0) {
  peers.push(await view.dialAs(id, listener));
  return peers.at(-1);
}

beforeAll(async () => {
  const policy = tempFile(POLICY, 'policy.yaml');
  const key = tempFile(randomBytes(32).toString('hex'));
  node = await startNode({
    env: { NODE_OPTIONS: '--max-old-space-size=128' },
    settings: {
      id: 'ipn:5.0',
      policy,
      listen: ['tcpcl://127.0.0.1:0', 'tcpcl://127.0.0.1:0?whenFull=refuse'],
      // Each is a dead next hop until the test dials in as it.
      peers: [{ id: 'ipn:2.0', key }, { id: 'ipn:3.0' }],
      storage: { quota: QUOTA },
    },
  });
  view = await watch(node);
  pids = node.record.processes.map(({ pid }) => pid);
});
afterEach(async () => {
  for (const peer of peers.splice(0)) peer.socket.destroy();
  await view.emptied();
});
afterAll(() => view.close());

/** Fills the queue of ipn:2.0 to within one of these bundles, which it returns the number of. */
async function fillDeadHop() {
  const filler = await dialAs('ipn:8.0', 1);
  filler.send(...numbered(60, 100_000).map((text) => bytes('ipn:8.1', 'ipn:2.1', text)));
  await waitFor('answers', () => filler.acks.length + filler.refusals.length === 60);
  return filler;
}

test('a flood for a dead next hop is slowed by TCP, holds up nobody else, and resumes unaided with nothing lost', async () => {
  const texts = numbered(600, 50_000);
  const flooder = await dialAs('ipn:1.0');
  flooder.send(...texts.map((text) => bytes('ipn:1.1', 'ipn:2.1', text)));
  await view.alarm('queue-quota');

  const [other, liveHop] = [await dialAs('ipn:4.0'), await dialAs('ipn:3.0')];
  const urgent = { format: 'bp6', handling: { priority: PRIORITY.expedited } };
  other.send(bytes('ipn:4.1', 'ipn:3.1', 'passes'));
  other.send(bytes('ipn:4.1', 'ipn:2.1', 'urgent'.padEnd(100_000), urgent));
  await other.acked(2);
  expect(textsOf(await liveHop.received(1))).toEqual(['passes']);
  expect(flooder.acks.length * 50_000).toBeLessThan(0.6 * QUOTA);
  expect(flooder.socket.writableLength).toBeGreaterThan(0);
  expect((await node.cli(['status'])).stdout).toContain('storage.queuePercent');

  const [first, ...rest] = textsOf(await (await dialAs('ipn:2.0')).received(601));
  expect(first.trim()).toBe('urgent');
  expect(rest.map(parseFloat).sort((a, b) => a - b)).toEqual(texts.map(parseFloat));
  await flooder.acked(600);
  expect([flooder.refusals, flooder.closed]).toEqual([[], false]);
});

test('with whenFull=refuse, a dead next hop holds up no other bundle of the same connection', async () => {
  const [filler, liveHop] = [await fillDeadHop(), await dialAs('ipn:3.0')];
  const stored = filler.acks.length;
  expect(new Set(filler.refusals.map(({ code }) => code))).toEqual(new Set([NO_RESOURCES]));
  filler.send(bytes('ipn:8.1', 'ipn:2.1', MIB), bytes('ipn:8.1', 'ipn:3.1', 'passes'));
  await filler.acked(stored + 1);
  expect(textsOf(await liveHop.received(1))).toEqual(['passes']);
  await (await dialAs('ipn:2.0')).received(stored);
});

test('once a link brings payloads to encrypt, only what leaves is written, and nothing stays', async () => {
  const [peer, hop] = [await dialAs('ipn:1.0'), await dialAs('ipn:2.0')];
  const payload = randomBytes(400_000);
  const chunksFor = async (wire) => {
    const before = (await view.stream('blobs')).state.last_seq;
    const count = peer.acks.length + 1;
    peer.send(wire);
    await peer.acked(count);
    return (await view.stream('blobs')).state.last_seq - before;
  };
  const damaged = Buffer.from(bytes('ipn:1.1', 'ipn:2.7', payload));
  damaged[300_000] ^= 1;
  expect(await chunksFor(bytes('ipn:1.1', 'ipn:2.7', payload))).toBe(2);
  expect(await chunksFor(bytes('ipn:1.1', 'ipn:2.7', payload))).toBe(1);
  expect(await chunksFor(damaged)).toBe(0);
  expect(await chunksFor(bytes('ipn:1.1', 'ipn:2.1', payload))).toBe(1);
  const arrived = (await hop.received(3)).map(payloadIn);
  expect(arrived.map(({ length }) => length)).toEqual([400_000, 400_000, 400_000]);
  expect(arrived.map((each) => each.equals(payload))).toEqual([false, false, true]);
});

test('a large bundle that is held off leaves no copy behind, however often it is encrypted', async () => {
  const { acks } = await fillDeadHop();
  const impatient = new CaravanClient({ ...node.access, patienceMs: 1500 });
  const sending = impatient.send({ destination: 'ipn:2.7' }, randomBytes(MIB));
  await expect(sending).rejects.toMatchObject({ reason: 'queue-quota' });
  impatient.close();
  const written = (await view.stream('blobs')).state.last_seq;
  await waitFor('every chunk to go', async () => (await view.blobBytes()) === 0);
  expect(written).toBeGreaterThan(6);
  await (await dialAs('ipn:2.0')).received(acks.length);
});

test('payloads that never finish cannot fill the disk, and small bundles pass meanwhile', async () => {
  const unfinished = segment(0, bytes('ipn:1.1', 'ipn:3.1', 4 * MIB)).subarray(0, -100);
  for (let count = 0; count < 16; count++) (await dialAs('ipn:1.0')).socket.write(unfinished);
  const senders = [...peers];
  await view.alarm('payloads-full');

  const [other, liveHop] = [await dialAs('ipn:4.0'), await dialAs('ipn:3.0')];
  other.send(bytes('ipn:4.1', 'ipn:3.1', 'passes'));
  expect(textsOf(await liveHop.received(1))).toEqual(['passes']);
  const impatient = new CaravanClient({ ...node.access, patienceMs: 1 });
  await expect(
    impatient.send({ destination: 'ipn:3.1' }, Buffer.alloc(4 * MIB)),
  ).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED', reason: 'payloads-full' });
  impatient.close();
  // Twice the quota, and what was granted or under way when that was reached.
  expect(await view.blobBytes()).toBeLessThan(4.5 * QUOTA);

  for (const { socket } of senders) socket.resetAndDestroy();
  await view.client.send({ destination: 'ipn:3.1' }, Buffer.alloc(4 * MIB));
  expect(payloadBlock(decodeBundle((await liveHop.received(2))[1])).crcType).toBe('crc32');
});

test('a payload larger than the quota is refused from its start, and so is a fragment of one', async () => {
  const [peer, whole] = [await dialAs('ipn:1.0'), bundle('ipn:1.1', 'ipn:5.1', QUOTA + 1)];
  peer.socket.write(segment(7, encodeToBytes(whole).subarray(0, 300_000), 2));
  await waitFor('the refusal', () => peer.refusals.length > 0);
  expect(peer.refusals).toEqual([{ code: NOT_ACCEPTABLE, id: 7 }]);
  await expect(
    view.client.send({ destination: 'ipn:3.1' }, Buffer.alloc(QUOTA + 1)),
  ).rejects.toThrow('larger than storage.quota');

  const [fragment] = fragmentBundle(whole, 100_000);
  peer.send(encodeToBytes(fragment));
  await peer.acked(1);
  expect(await view.client.trace({ id: bundleId(fragment) })).toContainEqual(
    expect.objectContaining({ kind: 'deleted', reason: 'too-large' }),
  );
});

test('bundles past a limit are each answered over a link, and a declared terabyte is refused', async () => {
  const peer = await dialAs('ipn:1.0');
  peer.send(...PAST_A_LIMIT.map(([input]) => input));
  const answered = () => new Set([...peer.acks, ...peer.refusals].map(({ id }) => id)).size;
  await waitFor('every answer', () => answered() === PAST_A_LIMIT.length);

  const liar = await dialAs('ipn:1.0');
  const header = segment(0, Buffer.alloc(0));
  header.writeBigUInt64BE(2n ** 40n, header.length - 8);
  liar.socket.write(header);
  await waitFor('the refusal', () => liar.refusals.length + liar.terminations.length > 0);
});

test('more connections than the limit, each in the middle of a bundle, keep no neighbour out', async () => {
  const start = segment(0, bytes('ipn:1.1', 'ipn:3.1', 100_000)).subarray(0, 50_000);
  const sockets = [];
  for (let count = 0; count < 300; count++) {
    sockets.push((await open(Number(new URL(node.url).port))).resume());
    sockets.at(-1).write(Buffer.concat([contact(), init(`ipn:${100 + count}.0`), start]));
  }
  await waitFor('the excess to go', () => sockets.filter(({ closed }) => !closed).length <= 256);
  const neighbour = await waitFor('a place', async () => {
    const peer = await dialAs('ipn:3.0');
    peer.send(bytes('ipn:3.1', 'ipn:3.2', 'passes'));
    await waitFor('an answer', () => peer.closed || peer.acks.length > 0);
    return !peer.closed && peer;
  });
  expect(textsOf(await neighbour.received(1))).toEqual(['passes']);
  for (const socket of sockets) socket.destroy();
});

test('after all that, no service has died or passed the cap on memory, and the alarms have ended', async () => {
  expect(node.record.processes.map(({ pid }) => pid)).toEqual(pids);
  const { replicas } = await view.operator.getStatus();
  for (const { service, pid, memoryBytes } of replicas) {
    const status = existsSync('/proc/self') ? readFileSync(`/proc/${pid}/status`, 'utf8') : '';
    const peakBytes = Number(/VmHWM:\s*(\d+)/.exec(status)?.[1]) * 1024 || memoryBytes;
    expect(peakBytes / 1e6, service).toBeLessThan(MAX_RESIDENT_MB);
  }
  const ofStorage = async () => (await view.alarms()).filter((name) => /full|quota/.test(name));
  await waitFor('the alarms to end', async () => (await ofStorage()).length === 0);
});
