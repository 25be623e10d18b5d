import { addBabs, addEsb, addPcb, addPib, authenticateHop, babOverheadBytes } from '@caravan/bsp';
import {
  decodeBundle,
  encodedLength,
  encodeToBytes,
  unlessMalformed,
  withBlocks,
  withPayload,
  withPrimary,
} from '@caravan/bundle';
import { describe, expect, test } from 'vitest';
import {
  captureKeys,
  flipped,
  overTheWire,
  plain,
  secrets,
  sent,
  textOf,
  typesOf,
  verifyAll,
} from './rig.js';

const crypto = await captureKeys('ibr-dtn');
const GATE = 'dtn://gate';
const tampered = (bundle) => overTheWire(withPayload(bundle, Buffer.from('jello')));

describe.each([
  ['bp6', 'rfc'],
  ['bp6', 'ibr-dtn'],
  ['bp6', 'dtn2'],
  ['bp7-draft00', 'rfc'],
  ['bp4', 'rfc'],
])('%s as %s', (format, dialect) => {
  const secure = async (bundle, kinds) => {
    const recipient = { key: { name: 'bravo' } };
    const steps = {
      pib: () => addPib(bundle, { dialect, key: { name: 'alpha' } }, crypto),
      pcb: () => addPcb(bundle, { dialect, recipients: [recipient] }, crypto),
      esb: () => addEsb(bundle, { dialect, recipient }, crypto),
      bab: () =>
        addBabs(bundle, { dialect, source: GATE, keys: [{ key: { name: 'hmac' } }] }, crypto),
    };
    for (const kind of kinds) bundle = await sent(steps[kind]());
    return bundle;
  };
  const esb = format === 'bp4' ? [] : ['esb'];

  test.each([[['pib', 'pcb', ...esb, 'bab']], [['pcb', 'pib']], [['pib', 'pcb', 'pib', 'pcb']]])(
    'what is added as %j is undone in reverse, and the bundle is as it was',
    async (kinds) => {
      const original = plain(format, 'hello', [{ type: 200 }, { type: 201, flags: 1 }]);
      const secured = await secure(original, kinds);
      expect(Buffer.from(encodeToBytes(secured)).includes('hello')).toBe(false);
      const { outcome } = await verifyAll(secured, dialect, crypto);
      const contentsOf = ({ blocks }) =>
        blocks.map(({ type, flags, number, data }) => [type, flags, number, Buffer.from(data)]);
      expect(contentsOf(await sent(outcome))).toEqual(contentsOf(original));
    },
  );

  test('an empty payload can be signed and encrypted', async () => {
    const { outcome } = await verifyAll(
      await secure(plain(format, ''), ['pib', 'pcb', 'bab']),
      dialect,
      crypto,
    );
    expect(textOf(await sent(outcome))).toBe('');
  });

  test('a PIB covers the destination and the lifetime', async () => {
    const signed = await secure(plain(format), ['pib']);
    for (const change of [{ destination: 'dtn://bravo/other' }, { lifetime: 1 }]) {
      const { outcome } = await verifyAll(
        overTheWire(withPrimary(signed, change)),
        dialect,
        crypto,
      );
      expect(outcome.reason).toBe('pib-invalid');
    }
  });

  test('no flipped byte of a bundle under our BAB verifies', async () => {
    const bytes = encodeToBytes(await secure(plain(format), ['bab']));
    for (let at = 0; at < bytes.length; at++) {
      const altered = unlessMalformed(() => decodeBundle(flipped(bytes, at)));
      if (altered)
        expect((await verifyAll(altered, dialect, crypto)).outcome.ok, `byte ${at}`).toBe(false);
    }
  });
});

describe('BAB-HMAC', () => {
  const keys = { old: Buffer.alloc(20, 1), new: Buffer.alloc(20, 2) };
  const both = secrets(keys);
  const hop = (more = {}) => ({
    isLocal: (eid) => eid === 'dtn://bravo',
    keyFor: () => ({}),
    ...more,
  });
  const seal = (pairs, source = GATE) => sent(addBabs(plain(), { source, keys: pairs }, both));

  test('a BAB under two keys verifies at a node that has either', async () => {
    const sealed = await seal([{ key: { name: 'old' } }, { key: { name: 'new' } }]);
    expect(typesOf(sealed)).toEqual([2, 2, 1, 2, 2]);
    for (const name of ['old', 'new']) {
      const outcome = await authenticateHop(sealed, hop(), secrets({ [name]: keys[name] }));
      expect(outcome.checks[0]).toMatchObject({ result: 'verified', keyId: name, source: GATE });
      expect(typesOf(outcome.bundle)).toEqual([1]);
    }
  });

  test('the pair of an old key is left out when there is no such key', async () => {
    const sealed = await seal([
      { key: { name: 'new' } },
      { key: { name: 'new', previous: true }, optional: true },
    ]);
    expect(typesOf(sealed)).toEqual([2, 1, 2]);
    expect((await authenticateHop(sealed, hop(), both)).ok).toBe(true);
  });

  test('key-information and the security source pick the key', async () => {
    const asked = [];
    const keyFor = (source, name) => (asked.push([source, name]), { name });
    const sealed = await seal([{ key: { name: 'new' }, keyName: 'new' }]);
    expect((await authenticateHop(sealed, hop({ keyFor }), both)).ok).toBe(true);
    expect(asked).toEqual([[GATE, 'new']]);
  });

  test('each way for a hop to fail has its own reason', async () => {
    const key = { name: 'new' };
    const sealed = await seal([{ key }]);
    const reasonFor = async (bundle, more?) =>
      (await authenticateHop(bundle, hop(more), both)).reason;
    expect(await reasonFor(plain())).toBe('bab-missing');
    expect(await reasonFor(await seal([{ key, destination: 'dtn://other' }]))).toBe(
      'bab-misdirected',
    );
    expect(await reasonFor(sealed, { keyFor: () => undefined })).toBe('bab-unknown-source');
    expect(await reasonFor(sealed, { keyFor: () => ({ name: 'none' }) })).toBe('bab-no-key');
    expect(await reasonFor(tampered(sealed))).toBe('bab-invalid');
    expect(await reasonFor(withBlocks(sealed, sealed.blocks.slice(0, 2)))).toBe('bab-malformed');
    expect(await reasonFor(await seal(Array(17).fill({ key })))).toBe('security-limit');
  });

  test('a BAB adds no more than it announces', async () => {
    for (const format of ['bp6', 'bp7-draft00', 'bp4']) {
      const request = { source: GATE, keys: [{ key: { name: 'new' } }] };
      const sealed = await sent(addBabs(plain(format), request, both));
      expect(encodedLength(sealed) - encodedLength(plain(format))).toBeLessThanOrEqual(
        babOverheadBytes(plain(format), request),
      );
    }
  });
});
