import {
  bpsecOperations,
  decodeAsb,
  describeBpsec,
  encodeAsb,
  processBpsec,
  SECURITY_CONTEXTS,
} from '@caravan/bpsec';
import {
  decodeBundle,
  encodeToBytes,
  fragmentAt,
  payloadOf,
  reassemble,
  replaceBlock,
  withBlocks,
  withData,
  withPayload,
} from '@caravan/bundle';
import { DEFAULT_LIMITS, securityReasonCode } from '@caravan/protection';
import { describe, expect, test } from 'vitest';
import { as, bcb, bib, crypto } from './bpsec-rig.js';
import {
  capture,
  captureKeys,
  flipped,
  hexOf,
  overTheWire,
  plain,
  resultsOf,
  sent,
  textOf,
  typesOf,
  verifyAll,
} from './rig.js';

const only = (kind, role) => ({
  decide: (operation) => (operation.kind === kind ? { role, key: {} } : undefined),
});
const extended = () => plain('bp7', 'hello', [{ type: 200 }]);
const [PRIMARY, PAYLOAD, EXTENSION] = [{ type: 0 }, { type: 1 }, { type: 200 }];
const targetsOf = (bundle) =>
  bpsecOperations(bundle).map(({ kind, target }) => `${kind} ${target.type}`);

/** The bundle with the contents of its first block, a security block, changed. */
function edited(bundle, change) {
  const [block] = bundle.blocks;
  const asb = decodeAsb(block.data);
  return overTheWire(
    replaceBlock(bundle, block, withData(block, encodeAsb({ ...asb, ...change(asb) }))),
  );
}

describe('how BIBs and BCBs combine', () => {
  test('each BCB has one target and an IV of its own, and the BIB is encrypted with its target', async () => {
    const secured = await sent(bcb(await sent(bib(extended())), { targets: [PAYLOAD, EXTENSION] }));
    expect(targetsOf(secured)).toEqual(['bcb 1', 'bcb 200', 'bcb 11']);
    const bcbs = describeBpsec(secured).filter(({ kind }) => kind === 'bcb');
    expect(new Set(bcbs.map(({ parameters }) => parameters[0].value)).size).toBe(3);
    expect(bcbs.map(({ index }) => secured.blocks[index].flags)).toEqual([1, 0, 0]);
    expect(
      hexOf(encodeToBytes(await sent(processBpsec(secured, as('acceptor'), crypto)))).includes(
        hexOf(Buffer.from('extension 0')),
      ),
    ).toBe(true);
  });

  test('a BIB is split when only some of its targets are encrypted', async () => {
    const signed = await sent(
      bib(extended(), { targets: [PRIMARY, PAYLOAD], oneBlock: true, scope: 3 }),
    );
    const secured = await sent(bcb(signed));
    expect(targetsOf(secured)).toEqual(['bib 0', 'bcb 1', 'bcb 11']);
    expect(resultsOf(await processBpsec(secured, as('acceptor'), crypto))).toEqual([
      'bcb decrypted',
      'bcb decrypted',
      'bib verified',
      'bib verified',
    ]);
  });

  test('a BIB whose own header is in scope is encrypted whole, since splitting would break it', async () => {
    const secured = await sent(
      bcb(await sent(bib(extended(), { targets: [PRIMARY, PAYLOAD], oneBlock: true }))),
    );
    expect(targetsOf(secured)).toEqual(['bcb 1', 'bcb 11']);
    expect((await verifyAll(secured, undefined, crypto)).outcome.ok).toBe(true);
  });

  test('for HDTN the BCB over a BIB can name another source, or be left out', async () => {
    const signed = await sent(bib(plain('bp7')));
    const sourcesOf = async (bibs) =>
      bpsecOperations(await sent(bcb(signed, { bibs }))).map((op) => `${op.kind} ${op.source}`);
    expect(await sourcesOf({ source: 'ipn:2.2' })).toEqual(['bcb ipn:2.1', 'bcb ipn:2.2']);
    expect(await sourcesOf('clear')).toEqual(['bib ipn:2.1', 'bcb ipn:2.1']);
  });

  test('a source refuses every forbidden target', async () => {
    const signed = await sent(bib(extended()));
    const encrypted = await sent(bcb(extended()));
    const attempts = [
      bib(signed),
      bcb(encrypted),
      bib(encrypted),
      bib(signed, { targets: [{ type: 11 }] }),
      bib(encrypted, { targets: [{ type: 12 }] }),
      bcb(signed, { targets: [{ type: 11 }] }),
      bcb(encrypted, { targets: [{ type: 12 }] }),
      bcb(extended(), { targets: [PRIMARY] }),
      bib(extended(), { targets: [{ number: 99 }] }),
    ];
    for (const attempt of attempts) expect((await attempt).reason).toBe('security-conflict');
  });

  test('an acceptor refuses every forbidden target', async () => {
    const signed = await sent(bib(extended()));
    const encrypted = await sent(bcb(extended()));
    const aimedAt = (bundle, target) =>
      edited(bundle, ({ operations }) => ({ operations: [{ ...operations[0], target }] }));
    const twice = (bundle) =>
      withBlocks(bundle, [
        { ...withData(bundle.blocks[0], bundle.blocks[0].data), number: 50 },
        ...bundle.blocks,
      ]);
    const bad = [
      aimedAt(signed, 99),
      aimedAt(encrypted, 0),
      aimedAt(encrypted, 2),
      twice(signed),
      twice(encrypted),
    ];
    for (const bundle of bad) {
      const { reason } = await processBpsec(bundle, as('acceptor'), crypto);
      expect([reason, securityReasonCode(reason)]).toEqual(['security-conflict', 16]);
    }
  });

  test('a verifier of a BCB leaves no plaintext in the bundle', async () => {
    const secured = await sent(bcb(plain('bp7')));
    const outcome = await processBpsec(secured, as('verifier'), crypto);
    expect(resultsOf(outcome)).toEqual(['bcb verified']);
    expect(outcome.bundle).toBe(secured);
  });

  test('a BIB whose target is still encrypted is skipped, and is checked after the BCB', async () => {
    const bundle = decodeBundle(
      capture('hdtn', 'bundles/both-bib-in-clear-hop1-active-01-secured.bpv7'),
    );
    const keys = await captureKeys('hdtn');
    const outcome = await processBpsec(bundle, only('bib', 'acceptor'), keys);
    expect([outcome.bundle, ...resultsOf(outcome)]).toEqual([bundle, 'bib skipped']);
    expect(resultsOf(await processBpsec(bundle, as('acceptor'), keys))).toEqual([
      'bcb decrypted',
      'bib verified',
    ]);
  });

  test('an acceptor of one target leaves the other operations of the block valid', async () => {
    const signed = await sent(bib(extended(), { targets: [PAYLOAD, EXTENSION], oneBlock: true }));
    const decide = ({ target }) =>
      target.type === 200 ? { role: 'acceptor', key: {} } : undefined;
    const passed = await sent(processBpsec(signed, { decide }, crypto));
    expect(targetsOf(passed)).toEqual(['bib 1']);
    expect((await verifyAll(passed, undefined, crypto)).outcome.ok).toBe(true);
  });

  test('an extension block that does not decrypt goes with its security blocks, and the payload never does', async () => {
    const secured = await sent(
      bcb(await sent(bib(extended(), { targets: [EXTENSION] })), { targets: [EXTENSION] }),
    );
    const dropping = as('acceptor', { onFailure: 'drop-target' });
    const target = secured.blocks.find(({ type }) => type === 200);
    const spoiled = replaceBlock(secured, target, withData(target, flipped(target.data, 0)));
    expect(typesOf(await sent(processBpsec(spoiled, dropping, crypto)))).toEqual([1]);
    expect(
      (
        await processBpsec(
          withPayload(await sent(bcb(plain('bp7'))), Buffer.from('jello')),
          dropping,
          crypto,
        )
      ).reason,
    ).toBe('bcb-invalid');
  });

  test('nothing is added to a fragment, and an acceptor waits for the whole', async () => {
    const secured = await sent(bcb(await sent(bib(plain('bp7')))));
    const parts = [fragmentAt(secured, 0, 2), fragmentAt(secured, 2, 3)].map(overTheWire);
    for (const part of parts) {
      expect((await bib(part)).reason).toBe('security-on-fragment');
      expect((await processBpsec(part, as('acceptor'), crypto)).awaits).toEqual({
        offset: 0,
        length: 5,
      });
    }
    expect(
      textOf(
        await sent(processBpsec(reassemble(parts, payloadOf(secured)), as('acceptor'), crypto)),
      ),
    ).toBe('hello');
  });

  test('more BIBs and BCBs than the limit are refused', async () => {
    const signed = await sent(bib(extended(), { targets: [PAYLOAD, EXTENSION] }));
    const limits = { ...DEFAULT_LIMITS, securityBlocks: 1 };
    expect((await processBpsec(signed, as('acceptor', {}, { limits }), crypto)).reason).toBe(
      'security-limit',
    );
  });
});

describe('security contexts', () => {
  const lengthOf = ({ target }) => target.data.length;
  const lengthCheck = {
    id: -1,
    name: 'length',
    kind: 'bib',
    apply: async (subject) => ({
      ok: true,
      parameters: [],
      results: [{ id: 1, value: lengthOf(subject) }],
    }),
    check: async (subject, { results }) => ({
      ok: results[0].value === lengthOf(subject),
      cause: 'invalid',
      keyId: 'none',
    }),
    bindsHeader: () => false,
  };
  const contexts = [...SECURITY_CONTEXTS, lengthCheck];

  test('a context is a module that the engine takes as it is', async () => {
    const secured = await sent(bib(plain('bp7'), { context: -1, contexts }));
    expect(resultsOf(await processBpsec(secured, as('acceptor'), crypto, contexts))).toEqual([
      'bib verified',
    ]);
  });

  test('an unknown context stops an acceptor, with reason code 13, and not a verifier', async () => {
    const secured = await sent(bib(plain('bp7'), { context: -1, contexts }));
    const { reason } = await processBpsec(secured, as('acceptor'), crypto);
    expect([reason, securityReasonCode(reason)]).toEqual(['bib-unsupported', 13]);
    expect(resultsOf(await processBpsec(secured, as('verifier'), crypto))).toEqual(['bib skipped']);
  });
});
