// Large payloads, fragments, connections and users' files, with no whole node.
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  decodeBundle,
  encodeBundle,
  encodedLength,
  encodeToBytes,
  fragmentAt,
  payloadBlock,
  payloadOf,
} from '@caravan/bundle';
import { parsePlan, readPlanText } from '@caravan/cgr';
import { Verdict } from '@caravan/contracts';
import { readText } from '@caravan/documents';
import { loadConfig, streamApi } from '@caravan/platform';
import { INSECURE_POLICY, Policy } from '@caravan/policy';
import { describe, expect, test } from 'vitest';
import { MAX_PARTIALS } from '../../services/custody/src/state/partials.js';
import { bundle, useRigs } from '../custody/rig.js';
import { tempDir } from '../harness/index.js';
import { dial, segment } from '../links/peer.js';
import { useRigs as useLinkRigs } from '../links/rig.js';
import { newBundle, nodeWith, passes, store, wireOf } from '../security/rig.js';

const open = useRigs();
const openLinks = useLinkRigs();

describe('a large bp7 payload', () => {
  const [A, B, C] = ['ipn:1.0', 'ipn:2.0', 'ipn:3.0'];
  const content = randomBytes(300_000);
  const large = (options = {}) => newBundle('bp7', 'ipn:1.1', 'ipn:3.1', store(content), options);
  const insecure = nodeWith(A, { policy: INSECURE_POLICY });
  /** Decoding a bundle that is all in memory checks its CRCs. */
  const asReceived = (part) => decodeBundle(wireOf(part));
  const crcOf = (part) => payloadBlock(asReceived(part)).crcType;

  test('leaves with the CRC that a small one would have', async () => {
    const options = { createdAtMs: Date.now(), sequence: 1 };
    const inMemory = newBundle('bp7', 'ipn:1.1', 'ipn:3.1', content, options);
    const sealed = await insecure.sealed(large(options), B);
    expect(wireOf(sealed).equals(wireOf(inMemory))).toBe(true);
  });

  test('has a CRC on each fragment, within the limit of the link', async () => {
    const { parts } = passes(await insecure.seal(large(), B, { maxBytes: 70_000 }));
    expect(parts.map(crcOf)).toEqual(Array(5).fill('crc32'));
    expect(Math.max(...parts.map(encodedLength))).toBeLessThanOrEqual(70_000);
    const joined = Buffer.concat(parts.map((part) => payloadOf(asReceived(part))));
    expect(joined.equals(content)).toBe(true);
  });

  test('has none under a BIB, and gets one back when a relay has removed that', async () => {
    const signed = await nodeWith(A, { shares: [B] }).sealed(large(), B);
    expect(crcOf(signed)).toBe('none');
    const relay = nodeWith(B, { shares: [A] });
    const admitted = passes(await relay.admit(signed, A)).bundle;
    expect(crcOf(await relay.sealed(admitted, C, { tls: true }))).toBe('crc32');
  });

  test('that must stay whole, and only just fits, leaves without one', async () => {
    const whole = large({ handling: { doNotFragment: true } });
    const sealed = await insecure.sealed(whole, B, { maxBytes: encodedLength(whole) });
    expect(encodeBundle(sealed)).toEqual(encodeBundle(whole));
  });
});

test('a neighbour that never completes its bundles keeps no other from reassembly', async () => {
  const rig = await open({ storage: { neighbourPercent: 2 } });
  const wholes = Array.from({ length: 400 }, () => bundle({ destination: 'ipn:5.1' }));
  const first = (whole) => fragmentAt(whole, 0, 1);
  const outcomes = [];
  for (const some of [wholes.slice(0, Math.ceil(MAX_PARTIALS * 0.02)), wholes.slice(-1)]) {
    outcomes.push((await rig.receive(some.map(first))).at(-1));
  }
  expect(outcomes).toMatchObject([
    { verdict: Verdict.STORED },
    { verdict: Verdict.FULL, reason: 'reassembly-full' },
  ]);
  const fromOther = await rig.receive([first(wholes[398])], { origin: { neighbour: 'ipn:2.0' } });
  expect(fromOther).toMatchObject([{ verdict: Verdict.STORED }]);

  await rig.receive([fragmentAt(wholes[0], 1, payloadOf(wholes[0]).length - 1)]);
  await expect
    .poll(() => rig.receive([first(wholes[399])]), { timeout: 30_000 })
    .toMatchObject([{ verdict: Verdict.STORED }]);
});

describe.concurrent('a connection', () => {
  const settings = { listen: ['tcpcl://127.0.0.1:0'], links: { stallTimeout: '1s' } };

  test('whose payload finds no room on the disk is closed unacknowledged, with nothing written', async () => {
    const rig = await openLinks({ ...settings, storage: { minFreeDisk: '900TiB' } });
    const peer = await dial(rig.port);
    peer.send(encodeToBytes(bundle({ payload: Buffer.alloc(400_000) })));
    await peer.gone();
    const { bus } = rig.others.context;
    const { state } = await (await streamApi(bus)).streams.info(bus.names.stream('blobs'));
    expect([peer.acks, state.last_seq]).toEqual([[], 0]);
  });

  test('that trickles is closed', async () => {
    const peer = await dial((await openLinks(settings)).port);
    peer.socket.write(segment(0, Buffer.alloc(100_000)).subarray(0, 100));
    const trickle = setInterval(() => peer.socket.write('x'), 100);
    await peer.gone().finally(() => clearInterval(trickle));
    expect(peer.acks).toEqual([]);
  });
});

describe("a user's file", () => {
  const file = join(tempDir(), 'saved');
  const plan = () => parsePlan(readPlanText(file), file).contacts;
  const policy = () => new Policy(file, readText(file)).dialectOf('ipn:2.0', { format: 'bp6' });
  const KINDS = [
    ['configuration', '# Zürich\nid: ipn:2.0\nstorage:\n  quota: 1GiB\n', () => loadConfig(file)],
    ['policy', '# Zürich\nhops:\n  - dialect: dtn2\n', policy],
    ['ION plan', '# Zürich\na contact +0 +60 1 2 1000\na range +0 +60 1 2 1\n', plan],
    [
      'YAML plan',
      'contacts:\n  - { from: ipn:1.0, to: ipn:2.0, duration: 1m, rate: 8kbit/s }\n',
      plan,
    ],
    [
      'HDTN plan',
      '{"contacts": [\n{"source": 1, "dest": 2, "startTime": 0, "endTime": 60, "rateBitsPerSec": 8000}]}\n',
      plan,
    ],
  ];
  const SAVINGS = [
    (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`,
    (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    (text) => text.replaceAll('\n', ' \r').trimEnd(),
  ];

  test.each(KINDS)('reads the same however it was saved: %s', (_, text, read) => {
    const [clean, ...saved] = [text, ...SAVINGS.map((save) => save(text))].map((content) => {
      writeFileSync(file, content);
      return read();
    });
    expect(JSON.stringify(clean)).toMatch(/ipn:2\.0|dtn2/);
    expect(saved).toEqual(SAVINGS.map(() => clean));
  });

  test('that is empty is not taken for a policy with no rules', () => {
    writeFileSync(file, '\r\n');
    expect(policy).toThrow('there is nothing in this file');
  });
});
