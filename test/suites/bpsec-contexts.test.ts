import { createHash } from 'node:crypto';
import { addBcb, decodeAsb, describeBpsec, encodeAsb, processBpsec } from '@caravan/bpsec';
import {
  decodeBundle,
  encodeToBytes,
  payloadOf,
  replaceBlock,
  unlessMalformed,
  withBlocks,
  withData,
  withPayload,
  withPrimary,
} from '@caravan/bundle';
import { describe, expect, test } from 'vitest';
import { as, bcb, bib, crypto, source } from './bpsec-rig.js';
import { EXAMPLES, IV, KEYS, TEXT } from './rfc9173-examples.js';
import {
  capture,
  captureKeys,
  flipped,
  hex,
  hexOf,
  offsetIn,
  overTheWire,
  plain,
  resultsOf,
  secrets,
  sent,
  textOf,
  verifyAll,
} from './rig.js';

const PRIMARY = { type: 0 };

/** The bundle with the contents of its first block, a security block, changed. */
function edited(bundle, change) {
  const [block] = bundle.blocks;
  const asb = decodeAsb(block.data);
  return overTheWire(
    replaceBlock(bundle, block, withData(block, encodeAsb({ ...asb, ...change(asb) }))),
  );
}

describe('RFC 9173 Appendix A', () => {
  const fixed = secrets(KEYS, { random: (length) => (length === IV.length ? IV : KEYS.aes128) });
  const original = (name) => decodeBundle(EXAMPLES[name].original);
  const expectFinal = async (name, outcome) =>
    expect(hexOf(encodeToBytes(await sent(outcome)))).toBe(hexOf(EXAMPLES[name].final));

  test.each(Object.keys(EXAMPLES))(
    'example %s verifies and gives back its original',
    async (name) => {
      const { outcome } = await verifyAll(decodeBundle(EXAMPLES[name].final), undefined, crypto);
      expect(hexOf(encodeToBytes(await sent(outcome)))).toBe(hexOf(EXAMPLES[name].original));
      expect(textOf(outcome.bundle)).toBe(TEXT);
    },
  );

  test('example A.1 is reproduced byte for byte', () =>
    expectFinal('A.1', bib(original('A.1'), { variant: 512, scope: 0 })));

  test('example A.2 is reproduced byte for byte', () =>
    expectFinal(
      'A.2',
      addBcb(
        original('A.2'),
        { source, key: { name: 'kek' }, wrap: true, variant: 128, scope: 0 },
        fixed,
      ),
    ));

  test('example A.3 is reproduced byte for byte', async () => {
    const signed = await sent(
      bib(original('A.3'), {
        source: 'ipn:3.0',
        targets: [PRIMARY, { type: 7 }],
        oneBlock: true,
        variant: 256,
        scope: 0,
      }),
    );
    await expectFinal(
      'A.3',
      addBcb(signed, { source, key: { name: 'aes128' }, variant: 128, scope: 0 }, fixed),
    );
  });

  test('no flipped byte of example A.4 verifies, but those of the unauthenticated security source', async () => {
    const { final } = EXAMPLES['A.4'];
    const sourceAt = final.indexOf(hex('0201 8202820201 83')) + 2;
    for (let at = 0; at < final.length; at++) {
      const altered = unlessMalformed(() => decodeBundle(flipped(final, at)));
      if (!altered || (at >= sourceAt && at < sourceAt + 5)) continue;
      expect((await verifyAll(altered, undefined, crypto)).outcome.ok, `byte ${at}`).toBe(false);
    }
  });
});

test.each(['hdtn', 'ion'])(
  'every bp7 capture of %s gives the result of its manifest, and fails when flipped',
  async (producer) => {
    const keys = await captureKeys(producer);
    const samples = JSON.parse(capture(producer, 'manifest.json').toString()).filter(
      ({ kind, bpVersion }) => kind === 'bundle' && bpVersion === 7,
    );
    expect(samples.filter(({ securityOperations }) => securityOperations).length).toBeGreaterThan(
      1,
    );
    for (const { file, expectedVerdict, payloadSha256, securityOperations } of samples) {
      const bytes = capture(producer, file);
      const bundle = decodeBundle(bytes);
      const { outcome, checks } = await verifyAll(bundle, undefined, keys);
      expect(outcome.ok, file).toBe(expectedVerdict.endsWith('security verifies'));
      if (!outcome.ok) continue;
      expect(createHash('sha256').update(payloadOf(outcome.bundle)).digest('hex'), file).toBe(
        payloadSha256,
      );
      expect(
        checks.map(({ target }) => target.number),
        file,
      ).toEqual(securityOperations.map(({ target }) => target));
      const altered = overTheWire(withPayload(bundle, flipped(payloadOf(bundle), 0)));
      expect((await verifyAll(altered, undefined, keys)).outcome.reason, file).toMatch(
        /^b[ic]b-invalid$/,
      );
      expect(() => decodeBundle(flipped(bytes, offsetIn(bytes, payloadOf(bundle))))).toThrow(/CRC/);
    }
  },
);

describe('the default contexts', () => {
  test('every variant works with a direct and with a wrapped key', async () => {
    for (const wrap of [false, true]) {
      for (const [add, variant, name] of [
        [bib, 256, 'hmac'],
        [bib, 384, 'hmac'],
        [bib, 512, 'hmac'],
        [bcb, 128, 'aes128'],
        [bcb, 256, 'aes256'],
      ]) {
        for (const text of ['', 'hello']) {
          const secured = await sent(
            add(plain('bp7', text), { variant, wrap, key: { name: wrap ? 'kek' : name } }),
          );
          const { checks, outcome } = await verifyAll(secured, undefined, crypto);
          expect([textOf(outcome.bundle), checks[0].keyId]).toEqual([text, wrap ? 'kek' : name]);
        }
      }
    }
  });

  test('each scope flag protects what it names and nothing else', async () => {
    const reflagged = (bundle, index) =>
      replaceBlock(bundle, bundle.blocks[index], {
        ...withData(bundle.blocks[index], bundle.blocks[index].data),
        flags: 5,
      });
    const changes = [
      (bundle) => withPrimary(bundle, { lifetime: 1 }),
      (bundle) => reflagged(bundle, 1),
      (bundle) => reflagged(bundle, 0),
    ];
    for (const add of [bib, bcb]) {
      for (let scope = 0; scope < 8; scope++) {
        const secured = await sent(add(plain('bp7'), { scope }));
        for (const [bit, change] of changes.entries()) {
          const { ok } = await processBpsec(overTheWire(change(secured)), as('acceptor'), crypto);
          expect(ok, `scope ${scope}, bit ${bit}`).toBe((scope & (1 << bit)) === 0);
        }
      }
    }
  });

  test('a primary block in longer CBOR than need be has the same canonical form', async () => {
    const padded = hex(
      hexOf(EXAMPLES['A.4'].final)
        .replace('9f880700', '9f9f180700')
        .replace('1a000f4240', '1a000f4240ff'),
    );
    expect((await verifyAll(decodeBundle(padded), undefined, crypto)).outcome.ok).toBe(true);
  });

  test('a tag at the end of the ciphertext is accepted', async () => {
    const secured = await sent(bcb(plain('bp7')));
    const [{ results }] = decodeAsb(secured.blocks[0].data).operations;
    const moved = withPayload(
      edited(secured, () => ({ operations: [{ target: 1, results: [] }] })),
      Buffer.concat([payloadOf(secured), results[0].value]),
    );
    expect(textOf(await sent(processBpsec(moved, as('acceptor'), crypto)))).toBe('hello');
  });

  test('a target may have several results', async () => {
    const annotation = { id: 9, value: { cbor: hex('6161') } };
    const annotated = edited(await sent(bib(plain('bp7'))), ({ operations: [{ results }] }) => ({
      operations: [{ target: 1, results: [annotation, ...results] }],
    }));
    expect(describeBpsec(annotated)[0].results.map(({ name }) => name)).toEqual([
      'result 9',
      'HMAC',
    ]);
    expect(resultsOf(await processBpsec(annotated, as('acceptor'), crypto))).toEqual([
      'bib verified',
    ]);
  });

  test('the source removes the CRC of a target, and an acceptor on the way puts one back', async () => {
    const original = plain('bp7');
    const withCrc = overTheWire(
      withBlocks(original, [
        { ...withData(original.blocks[0], payloadOf(original)), crcType: 'crc32' },
      ]),
    );
    for (const add of [bib, bcb]) {
      const secured = await sent(add(withCrc));
      expect(secured.blocks[1].crcType).toBe('none');
      expect(
        (await sent(processBpsec(secured, as('acceptor', {}, { restoreCrc: 'crc16' }), crypto)))
          .blocks[0].crcType,
      ).toBe('crc16');
    }
  });
});
