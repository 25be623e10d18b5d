// What holds of large payloads and of fragments, with no whole node.
import { randomBytes } from 'node:crypto';
import {
  decodeBundle,
  encodeBundle,
  encodedLength,
  fragmentAt,
  payloadBlock,
  payloadOf,
} from '@caravan/bundle';
import { Verdict } from '@caravan/contracts';
import { INSECURE_POLICY, Policy } from '@caravan/policy';
import { describe, expect, test } from 'vitest';
import { MAX_PARTIALS } from '../../services/custody/src/state/partials.js';
import { bundle, useRigs } from '../custody/rig.js';
import { newBundle, nodeWith, passes, store, wireOf } from '../security/rig.js';

const open = useRigs();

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
  await expect.poll(() => rig.receive([first(wholes[399])]), { timeout: 30_000 }).toMatchObject([{ verdict: Verdict.STORED }]);
});

test('an empty policy file is refused, and not taken for one with no rules', () => {
  expect(() => new Policy('policy.yaml', '\n')).toThrow('policy.yaml: there is nothing in this file');
});
