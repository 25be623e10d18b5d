import { randomBytes } from 'node:crypto';
import { bpsecOperations } from '@caravan/bpsec';
import {
  FORMAT_NAMES,
  fragmentAt,
  fragmentBundle,
  newBlock,
  payloadOf,
  reassemble,
  withBlocks,
} from '@caravan/bundle';
import { INSECURE_POLICY } from '@caravan/policy';
import { describe, expect, test } from 'vitest';
import {
  capture,
  carry,
  contentOf,
  forged,
  hdtnKeys,
  ibrKeys,
  newBundle,
  nodeWith,
  passes,
  secretBetween,
  store,
  textOf,
  typesOf,
  wireOf,
} from './rig.js';

const [ALPHA, GATE, BRAVO, RELAY] = ['dtn://alpha', 'dtn://gate', 'dtn://bravo', 'dtn://relay'];
const OPEN = 'hops: [{ require: nothing, add: nothing }]\n';
const keyed = (id, policy, shares = [], more = {}) =>
  nodeWith(id, { policy, shares, files: [ibrKeys], ...more });
const message = (format, payload = 'open the valve') =>
  newBundle(format, `${ALPHA}/ops`, `${BRAVO}/cmd`, payload);

function withExtension(bundle, type, text) {
  const block = { ...newBlock(bundle, 'payload', 0, Buffer.from(text)), type };
  const number = bundle.format.startsWith('bp7') ? 9 : undefined;
  return withBlocks(bundle, [{ ...block, number }, ...bundle.blocks]);
}

describe.each(FORMAT_NAMES)('one policy file on three nodes, in %s', (format) => {
  const policy = `
    protect: [{ when: { origin: local }, sign: true, encrypt: true }]
    accept: [{ name: commands, when: { local: true, administrative: false }, signed: true, encrypted: true }]`;
  const alpha = keyed(ALPHA, policy, [RELAY, BRAVO]);
  const relay = nodeWith(RELAY, { policy, shares: [ALPHA, BRAVO] });
  const bravo = keyed(BRAVO, policy, [RELAY, ALPHA]);

  test('a bundle is signed and encrypted end to end, and authenticated on each hop', async () => {
    const arrived = passes(await carry(message(format), alpha, relay, bravo));
    expect(arrived.assurance).toEqual({
      signers: [ALPHA],
      encrypted: true,
      hopAuthenticated: true,
    });
    expect(textOf(arrived.bundle)).toBe('open the valve');
    for (const seen of arrived.links) expect(wireOf(seen).includes('valve')).toBe(false);
  });

  test('so is a payload in a blob', async () => {
    const payload = randomBytes(5000);
    const arrived = passes(await carry(message(format, store(payload)), alpha, relay, bravo));
    expect(contentOf(payloadOf(arrived.bundle)).equals(payload)).toBe(true);
  });

  test('a relay cannot pass a plain or changed bundle off as the source', async () => {
    const plain = await bravo.admit(await relay.sealed(message(format), BRAVO), RELAY);
    expect(plain).toMatchObject({ reason: 'signature-missing', rule: 'commands' });
    const changed = forged(passes(await alpha.submit(message(format))).bundle);
    const refused = await bravo.admit(await relay.sealed(changed, BRAVO), RELAY);
    expect(refused.reason).toMatch(/^(pcb|pib|bcb)-invalid$/);
  });

  test('a gateway reassembles fragments before it opens them', async () => {
    const sender = keyed(
      ALPHA,
      `${OPEN}protect: [{ sign: { to: "${GATE}" }, encrypt: { to: "${GATE}" } }]`,
      [GATE],
    );
    const opening = 'accept: [{ signed: { role: acceptor }, encrypted: { role: acceptor } }]';
    const gate = keyed(GATE, OPEN + opening, [ALPHA]);
    const sent = passes(await sender.submit(message(format, 'v'.repeat(4000))));
    expect(sent.via).toBe(GATE);
    const held = await Promise.all(
      fragmentBundle(sent.bundle, 2500).map((part) => gate.admit(part, ALPHA)),
    );
    expect(held.length).toBeGreaterThan(1);
    expect(held.every((each) => each.reassemble)).toBe(true);
    const whole = reassemble(
      held.map((each) => each.bundle),
      payloadOf(sent.bundle),
    );
    const opened = passes(await gate.admit(whole, ALPHA, { reassembled: true }));
    expect(textOf(opened.bundle)).toBe('v'.repeat(4000));
    expect(typesOf(opened.bundle)).toEqual([1]);
    expect(opened.via).toBeUndefined();
  });

  test('a verifier at a waypoint changes nothing, and drops a forgery', async () => {
    const signed = passes(
      await keyed(ALPHA, 'protect: [{ sign: { to: "dtn://bravo" } }]', [BRAVO]).submit(
        message(format),
      ),
    ).bundle;
    const secrets = { [ALPHA]: secretBetween(ALPHA, BRAVO) };
    const waypoint = keyed(RELAY, `${OPEN}accept: [{ signed: true }]`, [], { secrets });
    expect(wireOf(passes(await waypoint.admit(signed, ALPHA)).bundle)).toEqual(wireOf(signed));
    expect((await waypoint.admit(forged(signed), ALPHA)).reason).toMatch(/^[pb]ib-invalid$/);
  });

  test('a waypoint with no key can still insist on encryption', async () => {
    const waypoint = nodeWith(RELAY, {
      policy: `${OPEN}accept: [{ encrypted: true, report: true }]`,
    });
    passes(await waypoint.admit(passes(await alpha.submit(message(format))).bundle, ALPHA));
    expect(await waypoint.admit(message(format), ALPHA)).toMatchObject({
      reason: 'encryption-missing',
      report: true,
    });
  });

  test('a bundle whose rule lacks a key is refused, and is not stored in clear', async () => {
    const refused = await nodeWith(ALPHA, {
      policy: 'protect: [{ name: hide, encrypt: true }]',
    }).submit(message(format));
    expect(refused).toMatchObject({
      ok: false,
      rule: 'hide',
      remedy: expect.stringContaining('caravan keys'),
    });
  });
});

describe('the default for end-to-end blocks', () => {
  const ibr = 'hops: [{ require: nothing, dialect: ibr-dtn }]';

  test('a waypoint ignores them, and their destination must process them', async () => {
    const secured = capture('ibr-dtn/bundles/pib-over-pcb.bundle');
    expect(typesOf(passes(await keyed(RELAY, ibr).admit(secured, ALPHA)).bundle)).toEqual([
      3, 4, 1,
    ]);
    const delivered = passes(await keyed(BRAVO, ibr).admit(secured, ALPHA));
    expect(delivered.assurance).toMatchObject({ signers: [ALPHA], encrypted: true });
    expect(await nodeWith(BRAVO, { policy: ibr }).admit(secured, ALPHA)).toMatchObject({
      reason: 'pcb-no-key',
    });
  });

  test('a bundle is delivered with a PIB for another node, but never as ciphertext', async () => {
    passes(
      await keyed(BRAVO, ibr).admit(capture('ibr-dtn/bundles/pib-gateway-eids.bundle'), ALPHA),
    );
    const encrypted = capture('ibr-dtn/bundles/pcb-gateway-eids.bundle');
    expect(await keyed(BRAVO, ibr).admit(encrypted, ALPHA)).toMatchObject({
      reason: 'pcb-misdirected',
    });
    expect(passes(await keyed(RELAY, ibr).admit(encrypted, ALPHA)).via).toBe(GATE);
  });

  test('--insecure delivers what it cannot verify, and names no signer', async () => {
    const node = nodeWith(BRAVO, { policy: INSECURE_POLICY });
    const delivered = passes(await node.admit(capture('ibr-dtn/bundles/pib.bundle'), ALPHA));
    expect(delivered.assurance.signers).toEqual([]);
  });

  test("HDTN's BIB and BCB satisfy the strict default at their destination", async () => {
    const policy = 'accept: [{ signed: { key: hmac384 }, encrypted: { key: aes256 } }]';
    const node = nodeWith('ipn:2.0', { policy, files: [hdtnKeys] });
    const delivered = passes(
      await node.admit(capture('hdtn/bundles/both-hop1-active-01-secured.bpv7'), 'ipn:1.0'),
    );
    expect(delivered.assurance).toEqual({
      signers: ['ipn:1.0'],
      encrypted: true,
      hopAuthenticated: true,
    });
  });

  test('senders that are not authenticated wait once their RSA operations are used up', async () => {
    const node = keyed(BRAVO, ibr, [], { affordsRsa: () => false });
    const signed = capture('ibr-dtn/bundles/pib.bundle');
    expect(await node.admit(signed, ALPHA)).toMatchObject({ reason: 'rsa-budget', waits: true });
    passes(await node.admit(signed, ALPHA, { tls: true }));
    passes(await node.admit(capture('ibr-dtn/bundles/plain-dtn.bundle'), ALPHA));
  });
});

describe('fragments that a gateway has secured', () => {
  const gate = keyed(GATE, `${OPEN}protect: [{ sign: true, encrypt: true }]`);
  const bravo = (signer) =>
    keyed(BRAVO, `${OPEN}accept: [{ signed: { from: "${signer}" }, encrypted: true }]`);
  const secured = async (fragment) => passes(await gate.admit(fragment, ALPHA)).bundle;

  test('each is judged by itself, however many there are', async () => {
    const fragments = fragmentBundle(message('bp6', 'f'.repeat(100_000)), 1400);
    expect(fragments.length).toBeGreaterThan(64);
    const destination = bravo(GATE);
    for (const fragment of fragments) {
      const opened = passes(await destination.admit(await secured(fragment), GATE));
      expect(opened).toMatchObject({
        reassemble: undefined,
        assurance: { signers: [GATE], encrypted: true },
      });
      expect(textOf(opened.bundle)).toBe(textOf(fragment));
    }
  });

  test('one that was cut again waits only for its own range', async () => {
    const once = await secured(fragmentAt(message('bp6', 'g'.repeat(900)), 300, 300));
    const held = await Promise.all(
      [0, 150].map((at) => bravo(GATE).admit(fragmentAt(once, at, 150), GATE)),
    );
    for (const each of held)
      expect(each).toMatchObject({ reassemble: true, range: { offset: 300, length: 300 } });
    const joined = reassemble(
      held.map((each) => each.bundle),
      payloadOf(once),
    );
    expect(
      textOf(passes(await bravo(GATE).admit(joined, GATE, { reassembled: true })).bundle),
    ).toBe('g'.repeat(300));
  });

  test("their encryption still counts when the source's signature needs the whole", async () => {
    const signed = passes(
      await keyed(ALPHA, 'protect: [{ sign: true }]').submit(message('bp6', 'h'.repeat(600))),
    ).bundle;
    const encrypting = keyed(GATE, `${OPEN}protect: [{ encrypt: true }]`);
    const held = [];
    for (const at of [0, 300]) {
      const encrypted = passes(await encrypting.admit(fragmentAt(signed, at, 300), ALPHA)).bundle;
      held.push(passes(await bravo(ALPHA).admit(encrypted, GATE)));
    }
    expect(held.map(({ reassemble, assurance }) => reassemble && assurance.encrypted)).toEqual([
      true,
      true,
    ]);
    const whole = reassemble(
      held.map((each) => each.bundle),
      payloadOf(signed),
    );
    const judged = (earlier) => bravo(ALPHA).admit(whole, GATE, { reassembled: true, earlier });
    expect(passes(await judged(held[1].assurance)).assurance).toMatchObject({
      signers: [ALPHA],
      encrypted: true,
    });
    expect(await judged(undefined)).toMatchObject({ reason: 'encryption-missing' });
  });
});

describe('what a rule can add', () => {
  const submitted = async (rule, bundle, shares = [BRAVO]) =>
    keyed(ALPHA, `protect: [${rule}]`, shares).submit(bundle);

  test('bp6 signs and encrypts in either order', async () => {
    const first = passes(await submitted('{ sign: true, encrypt: true }', message('bp6')));
    const last = passes(
      await submitted('{ sign: true, encrypt: true, order: encrypt-first }', message('bp6')),
    );
    expect([typesOf(first.bundle), typesOf(last.bundle)]).toEqual([
      [4, 4, 1],
      [3, 4, 1],
    ]);
  });

  test('one payload is encrypted for several recipients', async () => {
    const sent = passes(
      await submitted(`{ encrypt: { to: ["${GATE}", "${BRAVO}"] } }`, message('bp6')),
    );
    for (const id of [GATE, BRAVO]) {
      expect(textOf(passes(await keyed(id, OPEN).admit(sent.bundle, ALPHA)).bundle)).toBe(
        'open the valve',
      );
    }
  });

  test.each(['bp6', 'bp7'])(
    'in %s a block is encrypted, required and dropped by its type',
    async (format) => {
      const bundle = withExtension(message(format), 200, 'position');
      const sent = passes(
        await submitted('{ when: { block: 200 }, encrypt: { blocks: 200 } }', bundle),
      );
      expect(wireOf(sent.bundle).includes('position')).toBe(false);
      expect(textOf(sent.bundle)).toBe('open the valve');
      const bravo = (more) =>
        keyed(BRAVO, `${OPEN}accept: [{ encrypted: { blocks: 200${more} } }]`, [ALPHA]);
      expect(
        wireOf(passes(await bravo('').admit(sent.bundle, ALPHA)).bundle).includes('position'),
      ).toBe(true);
      expect(await bravo('').admit(bundle, ALPHA)).toMatchObject({ reason: 'encryption-missing' });
      expect(
        typesOf(passes(await bravo(', onFailure: drop-block').admit(bundle, ALPHA)).bundle),
      ).toEqual([1]);
    },
  );

  test('a security path that would overlap another is refused', async () => {
    const refused = await submitted(`{ sign: { to: "${GATE}" }, encrypt: true }`, message('bp6'));
    expect(refused).toMatchObject({ reason: 'security-path-overlap' });
  });

  test('a content key serves as many bundles as policy says', async () => {
    const wrappedKeys = async (bundles) => {
      const node = keyed(
        ALPHA,
        `protect: [{ encrypt: { wrapKey: true, keyReuse: { bundles: ${bundles} } } }]`,
        [BRAVO],
      );
      const keys = new Set();
      for (let count = 0; count < 4; count++) {
        const bcb = passes(await node.submit(message('bp7'))).bundle.blocks.find(
          ({ type }) => type === 12,
        );
        keys.add(/82035828(.{80})/.exec(Buffer.from(bcb.data).toString('hex'))[1]);
      }
      return keys.size;
    };
    expect([await wrappedKeys(1), await wrappedKeys(2), await wrappedKeys(100)]).toEqual([4, 2, 1]);
  });

  test('for HDTN, the BCB over a BIB can name another source, or be left out', async () => {
    const sourcesOf = async (bibs) => {
      const { bundle } = passes(
        await submitted(`{ sign: true, encrypt: { as: ipn:1.1, bibs: ${bibs} } }`, message('bp7')),
      );
      return bpsecOperations(bundle)
        .filter(({ kind }) => kind === 'bcb')
        .map(({ source }) => source)
        .sort();
    };
    expect(await sourcesOf('{ as: ipn:1.2 }')).toEqual(['ipn:1.1', 'ipn:1.2']);
    expect(await sourcesOf('clear')).toEqual(['ipn:1.1']);
  });

  test('a bp7 fragment is reassembled before a gateway protects it', async () => {
    const gate = keyed(GATE, `${OPEN}protect: [{ encrypt: true }]`, [BRAVO]);
    expect(await gate.admit(fragmentAt(message('bp7'), 3, 3), ALPHA)).toMatchObject({
      reassemble: true,
    });
  });

  test("an application cannot send under another node's name", async () => {
    expect(await nodeWith(RELAY).submit(message('bp7'))).toMatchObject({
      reason: 'source-not-local',
    });
  });
});

describe('endpoint confidentiality', () => {
  const tunnel = (format) =>
    `protect: [{ when: { destination: "dtn://secret" }, encapsulate: { to: "${BRAVO}", format: ${format} } }]`;
  const hidden = (format, payload) =>
    newBundle(format, `${ALPHA}/agent`, 'dtn://secret/inbox', payload);
  const relay = nodeWith(RELAY, { shares: [ALPHA, BRAVO] });

  test.each(FORMAT_NAMES.flatMap((inner) => ['bp7', 'bp6'].map((outer) => [inner, outer])))(
    'a %s bundle crosses a relay inside a %s one, which hides its endpoints',
    async (inner, outer) => {
      const [alpha, bravo] = [
        keyed(ALPHA, tunnel(outer), [RELAY, BRAVO]),
        keyed(BRAVO, tunnel(outer), [RELAY, ALPHA]),
      ];
      for (const payload of ['short', store(randomBytes(3000))]) {
        const bundle = hidden(inner, payload);
        const arrived = passes(await carry(bundle, alpha, relay, bravo));
        for (const seen of arrived.links)
          expect(wireOf(seen).toString('latin1')).not.toMatch(/secret|agent/);
        expect(wireOf(arrived.bundle).equals(wireOf(bundle))).toBe(true);
        expect(arrived.neighbour).toBe(ALPHA);
      }
    },
  );

  test('the record is an array of type 3 that holds two zeros and the bundle', async () => {
    const fragment = fragmentAt(hidden('bp7', 'abcdef'), 1, 2);
    const inner = wireOf(fragment);
    const record = contentOf(payloadOf(await relay.sealed(fragment, BRAVO)));
    expect(record).toEqual(
      Buffer.concat([Buffer.from([0x82, 3, 0x83, 0, 0, 0x58, inner.length]), inner]),
    );
  });

  test('the inner bundle is admitted afresh', async () => {
    const policy =
      'accept: [{ name: closed, when: { destination: "dtn://secret" }, action: refuse }]';
    const refused = await carry(
      hidden('bp6'),
      keyed(ALPHA, tunnel('bp7'), [BRAVO]),
      keyed(BRAVO, policy, [ALPHA]),
    );
    expect(refused).toMatchObject({ reason: 'policy-refused', rule: 'closed' });
    expect(refused.inner.head[0]).toBe(6);
  });

  const wrapperOf = (bundle) => {
    const wire = wireOf(bundle);
    const record = Buffer.concat([
      Buffer.from([0x82, 3, 0x83, 0, 0, 0x59, wire.length >> 8, wire.length]),
      wire,
    ]);
    return newBundle('bp7', ALPHA, BRAVO, record, { handling: { administrative: true } });
  };

  test('a wrapper is opened only for a sender that has proved itself', async () => {
    const relayed = await relay.sealed(wrapperOf(hidden('bp7')), BRAVO);
    expect(await nodeWith(BRAVO, { shares: [RELAY] }).admit(relayed, RELAY)).toMatchObject({
      reason: 'unwrap-refused',
    });
  });

  test('nesting is limited', async () => {
    const nested = (depth) => (depth === 0 ? hidden('bp7') : wrapperOf(nested(depth - 1)));
    const bravo = nodeWith(BRAVO, { policy: INSECURE_POLICY });
    expect(passes(await bravo.admit(nested(4), ALPHA)).bundle.primary.destination).toBe(
      'dtn://secret/inbox',
    );
    expect(await bravo.admit(nested(5), ALPHA)).toMatchObject({ reason: 'nesting-limit' });
  });
});
