import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  BundleEncodeError,
  bundleId,
  checkBundle,
  createdAtMs,
  decodeBundle,
  decodeTruncated,
  encodeBundle,
  encodedLength,
  encodeToBytes,
  FORMAT_NAMES,
  fragmentAt,
  fragmentBundle,
  handlingOf,
  joinExternal,
  lifetimeMs,
  locatePayload,
  payloadOf,
  reassemble,
  wholeBundleId,
  withBlocks,
} from '../src/index.js';
import { cborBlock, cborBundle, hex, made, NOW_MS, overTheWire, toHex } from './samples.js';

const PAYLOAD = Buffer.from(Array.from({ length: 700 }, (_, at) => at % 251));
const typesOf = (bundle) => bundle.blocks.map(({ type }) => type);

/** Type 200 is replicated, 201 is not, and 202 follows the payload where the format allows that. */
function sample(format) {
  const bundle = made(format, { source: 'dtn://alpha/out', payload: PAYLOAD });
  const numbered = format.startsWith('bp7');
  const block = (type, flags) => ({
    type,
    number: numbered ? type : undefined,
    flags,
    crcType: 'none',
    data: hex('c0ffee'),
  });
  const trailing = format === 'bp7' ? [] : [block(202, 0)];
  return overTheWire(
    withBlocks(bundle, [block(200, 1), block(201, 0), ...bundle.blocks, ...trailing]),
  );
}

describe.each(FORMAT_NAMES)('%s', (format) => {
  const bundle = sample(format);
  const original = toHex(encodeToBytes(bundle));

  test('blocks go to the first, the last or every fragment, as §5.8 says', () => {
    const [first, middle, last] = [0, 100, 600].map((offset) =>
      typesOf(fragmentAt(bundle, offset, 100)),
    );
    expect(first).toEqual(format === 'bp7-draft00' ? [200, 201, 1, 202] : [200, 201, 1]);
    expect(middle).toEqual([200, 1]);
    expect(last).toEqual(format === 'bp7' ? [200, 1] : [200, 1, 202]);
  });

  test('fragments of fragments fit their limit, and reassemble from any order to the original bytes', () => {
    const holds = (large, small, seed) => {
      const pieces = fragmentBundle(bundle, large).flatMap((piece) =>
        fragmentBundle(overTheWire(piece), small),
      );
      expect(pieces.every((piece) => encodeToBytes(piece).length <= Math.min(large, small))).toBe(
        true,
      );
      const received = [...pieces, fragmentAt(bundle, seed % 600, 100), pieces[0]].map(overTheWire);
      expect(received.flatMap(checkBundle)).toEqual([]);
      const payload = Buffer.alloc(PAYLOAD.length);
      for (const piece of received) payload.set(payloadOf(piece), piece.primary.fragment?.offset);
      const [shuffled] = fc.sample(fc.shuffledSubarray(received, { minLength: received.length }), {
        seed,
        numRuns: 1,
      });
      expect(toHex(encodeToBytes(reassemble(shuffled, payload)))).toBe(original);
    };
    const limits = fc.integer({ min: 110, max: 900 });
    fc.assert(fc.property(limits, limits, fc.nat(), holds), { seed: 58, numRuns: 40 });
  });

  test('a transfer that broke at any byte, and the rest of it, reassemble to the original bytes', () => {
    const bytes = encodeToBytes(bundle);
    const { offset } = locatePayload(bytes);
    for (
      let length = 0;
      length < bytes.length;
      length += length > offset + 2 && length < offset + 690 ? 97 : 1
    ) {
      const first = decodeTruncated(bytes.subarray(0, length));
      expect(first === undefined).toBe(length <= offset);
      if (!first) continue;
      const arrived = payloadOf(first).length;
      expect(arrived).toBe(Math.min(length - offset, 699));
      const fragments = [first, fragmentAt(bundle, arrived, 700 - arrived)].map(overTheWire);
      expect(
        toHex(encodeToBytes(reassemble(fragments, Buffer.concat(fragments.map(payloadOf))))),
      ).toBe(original);
    }
  });

  test('a payload of 5 GiB is fragmented and reassembled without being read', () => {
    const length = 5 * 2 ** 30;
    const payload = { ranges: [{ blob: 'large', offset: 0, length }], length };
    const large = made(format, { payload });
    const fragments = fragmentBundle(large, 2 ** 30).map((piece) =>
      decodeBundle(encodeBundle(piece)),
    );
    expect(fragments.map(encodedLength).slice(0, 5)).toEqual(Array(5).fill(2 ** 30));
    expect(encodeBundle(reassemble(fragments, joinExternal(fragments.map(payloadOf))))).toEqual(
      encodeBundle(large),
    );
    expect(fragmentBundle(large, 1000)).toBeUndefined();
    const { head } = encodeBundle(large);
    const part = { ranges: [{ blob: 'part', offset: 0, length: 99 }], length: 99 };
    const broken = decodeTruncated({ head, payload: part, tail: hex('') });
    expect([broken.primary.fragment, payloadOf(broken)]).toEqual([
      { offset: 0, totalLength: length },
      part,
    ]);
  });

  test('a bundle that must not be fragmented, or has no room for payload, is not', () => {
    const whole = made(format, { payload: PAYLOAD, handling: { doNotFragment: true } });
    expect(fragmentBundle(whole, 300)).toBeUndefined();
    expect(fragmentBundle(whole, 3000)).toEqual([whole]);
    expect(() => fragmentAt(whole, 0, 5)).toThrow(BundleEncodeError);
    expect(decodeTruncated(encodeToBytes(whole).subarray(0, 300))).toBeUndefined();
    expect(fragmentBundle(bundle, 40)).toBeUndefined();
  });

  test('a new bundle says what was asked for, and conforms', () => {
    const handling = { doNotFragment: true, administrative: true, singleton: true };
    const read = overTheWire(made(format, { handling }));
    expect(handlingOf(read)).toMatchObject({
      ...handling,
      custody: false,
      priority: 64,
      reports: [],
    });
    expect([createdAtMs(read), lifetimeMs(read), checkBundle(read)]).toEqual([NOW_MS, 60_000, []]);
    expect(
      checkBundle(overTheWire(made(format, { source: 'dtn:none', payload: hex('') }))),
    ).toEqual([]);
  });
});

test('every fragment of a clockless bundle has an age block', () => {
  const bundle = decodeBundle(cborBundle({ timestamp: [0, 1] }, [cborBlock(7, 2, 0, hex('05'))]));
  expect(checkBundle(fragmentAt(bundle, 2, 2))).toEqual([]);
});

test.each(['bp6', 'bp7-draft00'])(
  '%s: security blocks added to fragments outlast reassembly, in order',
  (format) => {
    const bundle = made(format, { payload: PAYLOAD });
    const block = (type, number, data) => ({
      type,
      number: format === 'bp6' ? undefined : number,
      flags: 1,
      crcType: 'none',
      data: hex(data),
    });
    const secure = (fragment, data) =>
      withBlocks(fragment, [block(4, 2, data), block(3, 3, data), ...fragment.blocks]);
    const first = secure(fragmentAt(bundle, 0, 300), 'aa');
    const second = secure(fragmentAt(bundle, 300, 400), 'bb');
    const pieces = [fragmentAt(second, 200, 200), first, fragmentAt(second, 0, 200)];
    const whole = overTheWire(reassemble(pieces, PAYLOAD));
    expect(whole.blocks.slice(0, -1).map(({ type, data }) => `${type} ${toHex(data)}`)).toEqual([
      '4 aa',
      '3 aa',
      '4 bb',
      '3 bb',
    ]);
    expect(checkBundle(whole)).toEqual([]);
    const part = reassemble([pieces[0], pieces[2]], PAYLOAD.subarray(300));
    expect(toHex(encodeToBytes(part))).toBe(toHex(encodeToBytes(second)));
  },
);

test('fragments of different bundles, or the wrong amount of payload, are not reassembled', () => {
  const [a, b] = [1, 2].map((sequence) => made('bp7', { sequence }));
  expect(() => reassemble([fragmentAt(a, 0, 2), fragmentAt(b, 2, 3)], payloadOf(a))).toThrow(
    /not all of the fragments/,
  );
  expect(() => reassemble([fragmentAt(a, 0, 2), fragmentAt(a, 2, 3)], hex('00'))).toThrow(
    /span 5 bytes/,
  );
});

test("an ID is safe in a shell, and a fragment's starts with that of its bundle", () => {
  const bundle = made('bp6', { source: "dtn://a/$(x)+'y',z" });
  expect(bundleId(bundle)).toBe('bp6,dtn://a/%24%28x%29%2B%27y%27%2Cz,820638245.7');
  expect(bundleId(fragmentAt(bundle, 1, 3))).toBe(`${bundleId(bundle)}+1.3`);
  expect(wholeBundleId(fragmentAt(bundle, 1, 3))).toBe(bundleId(bundle));
});

test.each([
  ['bp7', { handling: { custody: true } }, /bp7 has no custody transfer/],
  ['bp7', { handling: { reports: ['custody'] } }, /no "custody" status report/],
  ['bp7', { destination: 'mailto:a@b' }, /only dtn and ipn endpoints, not mailto:a@b/],
  ['bp7', { hopLimit: 256 }, /from 1 to 255/],
  ['bp7', { lifetimeMs: -1 }, /lifetime/],
  ['bp7', { source: 'dtn:none', handling: { reports: ['deleted'] } }, /anonymous/],
  ['bp7-draft00', { destination: 'ipn:9.1.1' }, /two-number ipn/],
  ['bp6', { hopLimit: 5 }, /bp6 has no hop limit/],
  ['bp6', { createdAtMs: undefined }, /needs a clock/],
  ['bp6', { handling: { priority: 128 } }, /from 0 to 127/],
  ['bp6', { handling: { administrative: true, custody: true } }, /administrative record/],
  ['bp4', { handling: { reports: ['deleted'] } }, /bp4 has no "deleted" status report/],
  ['bp4', { lifetimeMs: 2 ** 32 * 1000 }, /at most 4294967295 seconds/],
])('%s refuses what it cannot carry, and says why (%#)', (format, changes, why) => {
  expect(() => made(format, changes)).toThrow(why);
});
