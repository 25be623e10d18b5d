import { addBcb, addBib, describeBpsec } from '@caravan/bpsec';
import { addBabs, addEsb, addPcb, addPib, describeBsp } from '@caravan/bsp';
import { decodeBundle, encodeToBytes, fragmentAt, unlessMalformed } from '@caravan/bundle';
import { cryptoFromFiles } from '@caravan/keys';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { capturePath, plain, sent, textOf, verifyAll } from './rig.js';

const crypto = await cryptoFromFiles(
  ['ibr-dtn', 'hdtn'].map((producer) => capturePath(producer, 'keys.jwks')),
);
const TEXT = 'a payload that must not change';
const recipient = { destination: 'dtn://gate', key: { name: 'gate' } };
const STEPS = {
  pib: (bundle) => addPib(bundle, { key: { name: 'alpha' } }, crypto),
  pcb: (bundle) => addPcb(bundle, { recipients: [recipient] }, crypto),
  esb: (bundle) => addEsb(bundle, { recipient }, crypto),
  bab: (bundle) => addBabs(bundle, { keys: [{ key: { name: 'hmac' } }] }, crypto),
  bib: (bundle) =>
    addBib(
      bundle,
      { source: 'ipn:1.0', key: { name: 'hmac384' }, targets: [{ type: 0 }, { type: 1 }] },
      crypto,
    ),
  bcb: (bundle) =>
    addBcb(bundle, { source: 'ipn:1.0', key: { name: 'aes256' }, wrap: true }, crypto),
  fragment: (bundle) => ({ ok: true, bundle: fragmentAt(bundle, 1, TEXT.length - 1) }),
};

test.each([
  ['bp6', ['pib', 'pcb', 'esb']],
  ['bp6', ['fragment', 'pib', 'pcb', 'bab']],
  ['bp7-draft00', ['fragment', 'pib', 'pcb', 'esb']],
  ['bp4', ['pib', 'pcb']],
  ['bp7', ['bib', 'bcb']],
])(
  'a damaged %s bundle with %j is described and judged without an exception, and never yields another payload',
  async (format, steps) => {
    let bundle = plain(format, TEXT, [{ type: 200, flags: 1 }]);
    for (const step of steps) bundle = await sent(STEPS[step](bundle));
    const bytes = encodeToBytes(bundle);
    const starts = bundle.blocks.map(
      ({ data }) => data.byteOffset - bundle.primary.wire.byteOffset,
    );
    const nearStart = fc
      .tuple(fc.constantFrom(...starts), fc.integer({ min: -6, max: 24 }))
      .map(([start, step]) => start + step);
    const damage = fc.array(fc.tuple(fc.oneof(nearStart, fc.nat(bytes.length - 1)), fc.nat(255)), {
      minLength: 1,
      maxLength: 3,
    });
    await fc.assert(
      fc.asyncProperty(damage, async (changes) => {
        const copy = Buffer.from(bytes);
        for (const [at, value] of changes) copy[at] = value;
        const damaged = unlessMalformed(() => decodeBundle(copy));
        if (!damaged) return;
        expect(describeBsp(damaged).length + describeBpsec(damaged).length).toBeLessThanOrEqual(
          damaged.blocks.length,
        );
        const { outcome, checks } = await verifyAll(damaged, 'rfc', crypto);
        const vouches = checks.some(({ kind, target }) => kind !== 'pcb' && target.type === 1);
        if (outcome.ok && vouches) expect(TEXT.endsWith(textOf(outcome.bundle))).toBe(true);
      }),
      { seed: 9172, numRuns: Number(process.env.CARAVAN_RUNS ?? 100) },
    );
  },
);
