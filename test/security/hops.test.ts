import {
  decodeBundle,
  encodeBundle,
  encodedLength,
  FORMAT_NAMES,
  fragmentAt,
  locatePayload,
  payloadCrcCheck,
  reassemble,
  toBundleBytes,
  withPrimary,
} from '@caravan/bundle';
import { INSECURE_POLICY, untouchedFormats } from '@caravan/policy';
import { describe, expect, test } from 'vitest';
import {
  capture,
  carry,
  forged,
  ibrKeys,
  newBundle,
  nodeWith,
  passes,
  secretOf,
  store,
  textOf,
  typesOf,
  wireOf,
} from './rig.js';

const [A, B, C] = ['ipn:1.0', 'ipn:2.0', 'ipn:3.0'];
const a = nodeWith(A, { shares: [B] });
const b = nodeWith(B, { shares: [A, C] });
const c = nodeWith(C, { shares: [B] });

describe.each(FORMAT_NAMES)('the strict default in %s', (format) => {
  const bundle = newBundle(format, 'ipn:1.1', 'ipn:3.1');
  const mac = format === 'bp7' ? 'bib' : 'bab';

  test('each hop is authenticated under its own key, and no hop block is delivered', async () => {
    const arrived = passes(await carry(bundle, a, b, c));
    expect(arrived.assurance).toEqual({ signers: [], encrypted: false, hopAuthenticated: true });
    expect(typesOf(arrived.bundle)).toEqual([1]);
    expect(textOf(arrived.bundle)).toBe('telemetry');
    expect(await c.admit(arrived.links[0], A)).toMatchObject({ reason: `${mac}-no-key` });
  });

  test('a bundle with no hop block, or a forged one, is refused with no report', async () => {
    expect(await b.admit(bundle, A)).toMatchObject({
      reason: `${mac}-missing`,
      rule: 'default',
      report: false,
    });
    const refused = await b.admit(forged(await a.sealed(bundle, B)), A);
    expect(refused).toMatchObject({ reason: `${mac}-invalid`, report: false });
  });

  test('with no key for the next hop a bundle waits, and never leaves in clear', async () => {
    const result = await a.seal(bundle, C);
    expect(result).toMatchObject({ ok: false, waits: true, reason: 'no-key' });
    expect(result.remedy).toContain('--peer-key ipn:3.0=FILE');
  });

  test('a link that does not name the neighbour still finds its key', async () => {
    const relayed = await b.sealed(bundle, C, { link: 'udp' });
    const arrived = passes(await c.admit(relayed, undefined, { link: 'udp' }));
    expect(arrived.neighbour).toBe(B);
  });

  test('a neighbour cannot escape its rules by claiming another name', async () => {
    const policy = 'accept: [{ name: not-a, when: { neighbour: ipn:1.0 }, action: refuse }]';
    const guard = nodeWith(B, { shares: [A], policy });
    const refused = await guard.admit(await a.sealed(bundle, B), 'ipn:9.0');
    expect(refused).toMatchObject({ reason: 'policy-refused', rule: 'not-a' });
  });

  test('fragments fit the link with their protection, and come together again', async () => {
    const large = newBundle(format, 'ipn:1.1', 'ipn:2.1', 'x'.repeat(3000));
    const { parts, resumable } = passes(await a.seal(large, B, { maxBytes: 500, link: 'udp' }));
    expect(Math.max(...parts.map(encodedLength))).toBeLessThanOrEqual(500);
    expect(resumable).toBe(false);
    const held = await Promise.all(parts.map(async (part) => passes(await b.admit(part, A))));
    expect(held.every((each) => each.reassemble)).toBe(format === 'bp7');
    const authenticated = held.every((each) => each.assurance?.hopAuthenticated);
    expect(authenticated).toBe(format !== 'bp7');
    const whole = reassemble(
      held.map((each) => each.bundle),
      Buffer.from('x'.repeat(3000)),
    );
    const arrived = passes(await b.admit(whole, A, { reassembled: true, authenticated }));
    expect(arrived.assurance.hopAuthenticated).toBe(true);
    expect(arrived.reassemble).toBeUndefined();
  });

  test('--insecure passes the very bytes on', async () => {
    const relay = nodeWith(B, { policy: INSECURE_POLICY });
    const bytes = encodeBundle(bundle);
    const admitted = passes(await relay.admit(bytes, A));
    expect(encodeBundle(admitted.bundle)).toBe(bytes);
    expect(encodeBundle(passes(await relay.seal(bytes, C)).parts[0])).toBe(bytes);
  });
});

describe('bp7 hops', () => {
  const bundle = newBundle('bp7', 'ipn:1.1', 'ipn:3.1');

  test('mutually authenticated TLS stands in for a BIB, but not for a BAB', async () => {
    expect(passes(await b.admit(bundle, A, { tls: true })).assurance.hopAuthenticated).toBe(true);
    expect(typesOf(await a.sealed(bundle, C, { tls: true }))).toEqual([1]);
    const old = newBundle('bp6', 'ipn:1.1', 'ipn:3.1');
    expect(await b.admit(old, A, { tls: true })).toMatchObject({ reason: 'bab-missing' });
  });

  test("the source's hop BIB signs the bundle for its neighbour", async () => {
    const arrived = passes(await carry(newBundle('bp7', 'ipn:1.1', 'ipn:2.1'), a, b));
    expect(arrived.assurance.signers).toEqual([A]);
    expect(typesOf(arrived.links[0])).toEqual([11, 1]);
  });

  test('a fragment takes no BIB, so it crosses a hop in a wrapper that has one', async () => {
    const fragment = fragmentAt(bundle, 2, 4);
    const wrapper = await a.sealed(fragment, B);
    expect(wrapper.primary).toMatchObject({ destination: B, fragment: undefined });
    const arrived = passes(await b.admit(wrapper, A));
    expect(wireOf(arrived.bundle)).toEqual(wireOf(fragment));
    expect(arrived).toMatchObject({ assurance: { hopAuthenticated: true } });
    expect(arrived.reassemble).toBeUndefined();
    expect(await b.admit(forged(wrapper), A)).toMatchObject({ reason: 'bib-invalid' });
  });

  test('fragments that join into a bundle with no BIB are refused then', async () => {
    expect(await b.admit(fragmentAt(bundle, 0, 4), A)).toMatchObject({ reason: 'bib-missing' });
    const later = passes(await b.admit(fragmentAt(bundle, 4, 5), A));
    expect(later).toMatchObject({ reassemble: true, assurance: undefined });
    expect(await b.admit(bundle, A, { reassembled: true })).toMatchObject({
      reason: 'bib-missing',
    });
  });

  test('a relay that requires nothing leaves a BIB that is not under its key', async () => {
    const signer = nodeWith(A, { shares: [C], policy: 'protect: [{ sign: true }]' });
    const signed = passes(await signer.submit(bundle)).bundle;
    const relay = nodeWith(B, { shares: [A], policy: 'hops: [{ require: nothing }]' });
    expect(wireOf(passes(await relay.admit(signed, A)).bundle)).toEqual(wireOf(signed));
  });

  test("--insecure takes ION's fragments, whose blocks are numbered 0, and the default does not", async () => {
    const fragment = capture('ion/bundles/tcp-bc-active-04-fragment.bpv7');
    passes(await nodeWith(B, { policy: INSECURE_POLICY }).admit(fragment, A));
    expect(await b.admit(fragment, A, { tls: true })).toMatchObject({
      reason: 'block-number-zero',
    });
  });

  test('the CRC of a payload in a blob is checked', async () => {
    const wire = wireOf(newBundle('bp7', 'ipn:1.1', 'ipn:3.1', 'y'.repeat(2000)));
    const { offset, length } = locatePayload(wire);
    const cut = (payload) => ({
      head: wire.subarray(0, offset),
      payload: store(payload),
      tail: wire.subarray(offset + length),
    });
    passes(await b.admit(cut(Buffer.alloc(length, 'y')), A, { tls: true }));
    const refused = await b.admit(cut(Buffer.alloc(length, 'z')), A, { tls: true });
    expect(refused).toMatchObject({ reason: 'malformed', detail: expect.stringContaining('CRC') });

    // With the CRC that cla has worked out, the blob is not read.
    const seen = (payload) => {
      const check = payloadCrcCheck(wire);
      check.update(payload);
      const unread = { ranges: [{ blob: 'unread', offset: 0, length }], length };
      return { ...cut(payload), payload: unread, payloadCrc: check.soFar() };
    };
    passes(await b.admit(seen(Buffer.alloc(length, 'y')), A, { tls: true }));
    expect(await b.admit(seen(Buffer.alloc(length, 'z')), A, { tls: true })).toEqual(refused);
  });

  test('a primary block with no CRC is refused, unless that peer is tolerated', async () => {
    const bare = withPrimary(bundle, { crcType: 'none' });
    const policy = 'hops: [{ when: { neighbour: ipn:1.0 }, tolerate: [primary-crc-missing] }]';
    const lenient = nodeWith(B, { policy });
    passes(await lenient.admit(bare, A, { tls: true }));
    expect(await lenient.admit(bare, C, { tls: true })).toMatchObject({
      reason: 'primary-crc-missing',
    });
  });
});

describe('BABs of other implementations', () => {
  const ALPHA = 'dtn://alpha';
  const hmac = secretOf(ibrKeys, 'hmac');

  test('a dialect is named for a peer, and never found by trial', async () => {
    const signed = capture('ibr-dtn/bundles/bab-pib.bundle');
    const strict = nodeWith('dtn://relay', { secrets: { [ALPHA]: hmac } });
    expect(await strict.admit(signed, ALPHA)).toMatchObject({ reason: 'bab-invalid' });
    const policy = `hops: [{ when: { neighbour: "${ALPHA}" }, dialect: ibr-dtn }]`;
    const told = nodeWith('dtn://relay', { secrets: { [ALPHA]: hmac }, policy });
    expect(typesOf(passes(await told.admit(signed, ALPHA)).bundle)).toEqual([3, 1]);
  });

  test("a BAB that names no source, on a link that names none, is tried under the peers' keys", async () => {
    const peers = ['dtn://other', 'dtn://gate'];
    const node = nodeWith('dtn://relay', {
      shares: ['dtn://other'],
      secrets: { 'dtn://gate': hmac },
      peers,
    });
    const arrived = passes(await node.admit(capture('ibr-dtn/bundles/bab.bundle'), undefined));
    expect(arrived.neighbour).toBe('dtn://gate');
  });

  test('a neighbour that TLS has proved is held to its own key', async () => {
    const node = nodeWith('dtn://relay', { secrets: { [ALPHA]: hmac } });
    const refused = await node.admit(capture('ibr-dtn/bundles/bab.bundle'), 'dtn://other', {
      tls: true,
    });
    expect(refused).toMatchObject({ reason: 'bab-no-key' });
  });

  test('relaying over TCPCL leaves the primary block as it came', async () => {
    const node = nodeWith('dtn://relay', { shares: ['dtn://bravo'], secrets: { [ALPHA]: hmac } });
    const received = capture('ibr-dtn/bundles/bab.bundle');
    const sent = await node.sealed(passes(await node.admit(received, ALPHA)).bundle, 'dtn://bravo');
    expect(Buffer.from(sent.primary.wire)).toEqual(
      Buffer.from(decodeBundle(received).primary.wire),
    );
  });

  test("a peer's dialect holds for its records and for signals to it", async () => {
    const policy = `hops: [{ when: { neighbour: "${ALPHA}" }, dialect: ibr-dtn }, { require: nothing }]`;
    const arrived = await nodeWith('dtn://bravo', { policy }).admit(
      capture('ibr-dtn/bundles/custody-dtn.bundle'),
      'dtn://relay',
    );
    expect(arrived.signalDialect).toBe('ibr-dtn');
    const signal = capture('ibr-dtn/bundles/custody-signal-for-custody-dtn.bundle');
    const alpha = nodeWith(ALPHA, { policy: policy.replace(ALPHA, 'dtn://bravo') });
    expect((await alpha.admit(signal, 'dtn://relay')).dialect).toBe('ibr-dtn');
  });
});

describe('conditions of a hop', () => {
  const bundle = newBundle('bp6', 'ipn:1.1', 'ipn:3.1', 'z'.repeat(200));

  test('during a rotation a BAB goes out under both keys', async () => {
    const [old, fresh] = [Buffer.alloc(20, 1), Buffer.alloc(20, 2)];
    const sent = await nodeWith(A, { secrets: { [B]: fresh, [`${B} previous`]: old } }).sealed(
      bundle,
      B,
    );
    expect(typesOf(sent)).toEqual([2, 2, 1, 2, 2]);
    for (const key of [old, fresh])
      passes(await nodeWith(B, { secrets: { [A]: key } }).admit(sent, A));
  });

  test('where TLS is required nothing comes in or goes out without it', async () => {
    const node = nodeWith(B, { shares: [A, C], policy: 'hops: [{ name: tls, tls: required }]' });
    const sent = await a.sealed(bundle, B);
    expect(await node.admit(sent, A)).toMatchObject({ reason: 'tls-required', rule: 'tls' });
    passes(await node.admit(sent, A, { tls: true }));
    expect(await node.seal(bundle, C)).toMatchObject({ reason: 'tls-required', waits: true });
    passes(await node.seal(bundle, C, { tls: true }));
  });

  test('a rule tells a proven neighbour from a claimed one', async () => {
    const policy = 'hops: [{ when: { neighbour: ipn:1.0, proven: true }, require: nothing }]';
    const node = nodeWith(B, { policy });
    passes(await node.admit(bundle, A, { tls: true }));
    expect(await node.admit(bundle, A)).toMatchObject({ reason: 'bab-missing' });
  });

  test('a broken transfer becomes a fragment only where policy and ciphersuite allow it', async () => {
    const broken = (whole) => toBundleBytes(wireOf(whole).subarray(0, -100));
    const open = nodeWith(B, { policy: INSECURE_POLICY });
    const kept = passes(await open.admit(broken(bundle), A, { truncated: true }));
    expect(kept.bundle.primary.fragment).toEqual({ offset: 0, totalLength: 200 });
    expect(passes(await open.seal(bundle, C)).resumable).toBe(true);

    const sealed = broken(await a.sealed(bundle, B));
    expect(await b.admit(sealed, A, { truncated: true })).toMatchObject({ reason: 'truncated' });
    const policy = 'hops: [{ require: nothing, add: nothing, reactiveFragmentation: false }]';
    const forbidding = nodeWith(B, { policy });
    expect(await forbidding.admit(broken(bundle), A, { truncated: true })).toMatchObject({
      reason: 'truncated',
    });
    expect(passes(await forbidding.seal(bundle, C)).resumable).toBe(false);
  });

  test('a format that the link does not enable is refused', async () => {
    const refused = await b.admit(newBundle('bp4', 'ipn:1.1', 'ipn:3.1'), A, { formats: ['bp6'] });
    expect(refused).toMatchObject({ reason: 'format-disabled' });
  });

  test('a bundle that must not be fragmented and does not fit is refused', async () => {
    const whole = newBundle('bp6', 'ipn:1.1', 'ipn:3.1', 'z'.repeat(900), {
      handling: { doNotFragment: true },
    });
    expect(await a.seal(whole, B, { maxBytes: 500 })).toMatchObject({ reason: 'too-large' });
  });

  test('Seal is skipped only for formats in which no bundle could need it', () => {
    const untouched = (policy, tls = false) =>
      untouchedFormats(
        { nextHop: C, tls, link: 'tcpcl', maxBytes: Infinity },
        nodeWith(B, { policy }).enforcer,
      );
    expect(untouched('')).toEqual([]);
    expect(untouched('', true)).toEqual(['bp7']);
    expect(untouched(INSECURE_POLICY)).toEqual(FORMAT_NAMES);
    const exception = '{ when: { source: ipn:9.1, format: [bp6, bp4, bp7-draft00] }, add: mac }';
    expect(untouched(`hops: [${exception}, { add: nothing }]`)).toEqual(['bp7']);
    expect(untouched('hops: [{ when: { source: ipn:9.1 }, add: nothing }]')).toEqual([]);
    expect(untouched('hops: [{ add: nothing, tls: required }]')).toEqual([]);
  });
});
