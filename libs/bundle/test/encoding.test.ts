import { decode, encode } from 'cborg';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  BundleEncodeError,
  ByteReader,
  ByteWriter,
  CborReader,
  CborWriter,
  crcOf,
  decodeSdnv,
  encodeSdnv,
  joinExternal,
  MAX_CBOR_DEPTH,
  MAX_UINT,
  sdnvLength,
  sliceData,
  toUint,
  withFlag,
} from '../src/index.js';
import { failureOf, hex, referenceCrc, toHex } from './samples.js';

const SEEDED = { seed: 5050, numRuns: 300 };
const uints = fc
  .tuple(fc.integer({ min: 0, max: 64 }), fc.bigInt(0n, MAX_UINT))
  .map(([bits, value]) => toUint(value >> BigInt(bits)));

describe('SDNVs', () => {
  test.each([
    [0xabc, '953c'],
    [0x1234, 'a434'],
    [0x4234, '818434'],
    [0x7f, '7f'],
    [0, '00'],
    [2 ** 53 - 1, '8fffffffffffff7f'],
    [2n ** 53n, '9080808080808000'],
    [MAX_UINT, '81ffffffffffffffff7f'],
  ])('%s is encoded as RFC 5050 §4.1 shows', (value, bytes) => {
    expect(toHex(encodeSdnv(value))).toBe(bytes);
    expect(decodeSdnv(hex(bytes))).toEqual({ value, length: bytes.length / 2 });
  });

  test('every SDNV up to 2^64-1 is exact', () => {
    const holds = (value) => {
      const bytes = encodeSdnv(value);
      const digits = [...bytes].map((byte) => (byte & 127).toString(2).padStart(7, '0'));
      expect(BigInt(`0b${digits.join('')}`)).toBe(BigInt(value));
      expect(bytes.length).toBe(sdnvLength(value));
      expect(new ByteReader(bytes).sdnv('value')).toBe(value);
    };
    fc.assert(fc.property(uints, holds), SEEDED);
  });

  test('an SDNV above 2^64-1, or without an end, is refused', () => {
    expect(failureOf(() => decodeSdnv(hex('82808080808080808000'))).message).toMatch(
      /above 2\^64-1/,
    );
    expect(failureOf(() => decodeSdnv(Buffer.alloc(100, 0x80))).message).toMatch(/longer than 16/);
    expect(decodeSdnv(hex('8181'))).toBeUndefined();
  });

  test('an SDNV that is padded with zeros has its plain value', () => {
    expect(decodeSdnv(hex('80808080808080808005'))).toEqual({ value: 5, length: 10 });
  });

  test.each([-1, 0.5, NaN, 2 ** 53, MAX_UINT + 1n])('%s is not written', (value) => {
    expect(() => encodeSdnv(value)).toThrow(BundleEncodeError);
    expect(() => new CborWriter().uint(value)).toThrow(BundleEncodeError);
  });

  test('a value is never cut to fit a fixed field', () => {
    expect(() => new ByteWriter().fixed(4, 2 ** 32)).toThrow(/does not fit in 4 bytes/);
  });
});

describe('CBOR', () => {
  test('integers, strings and arrays are written and read as cborg does', () => {
    const holds = (uint, int, bytes, text, flag) => {
      const expected = encode([uint, int, bytes, text, flag]);
      const writer = new CborWriter().array(5).uint(uint).int(int).bytes(bytes).text(text);
      expect(toHex(writer.boolean(flag).finish())).toBe(toHex(expected));
      const reader = new CborReader(expected);
      reader.tuple(5, 'all');
      const read = [reader.uint('a'), reader.int('b'), reader.bytes('c'), reader.text('d')];
      expect([
        ...read.map((it) => (it instanceof Uint8Array ? toHex(it) : it)),
        reader.boolean('e'),
      ]).toEqual([uint, int, toHex(bytes), text, flag]);
      expect(reader.shortest).toBe(true);
    };
    const text = fc.string({ unit: 'grapheme' });
    const bytes = fc.uint8Array({ maxLength: 300, size: 'max' });
    fc.assert(fc.property(uints, fc.integer(), bytes, text, fc.boolean(), holds), SEEDED);
  });

  test('any item that cborg writes is skipped to its exact end', () => {
    const holds = (value) => {
      const bytes = encode(value);
      const item = new CborReader(Buffer.concat([bytes, hex('00')])).item('any');
      expect(decode(item)).toEqual(decode(bytes));
    };
    fc.assert(fc.property(fc.jsonValue({ maxDepth: 4 }), holds), SEEDED);
  });

  test.each(['9f0102ff', 'bf616101ff', '5f4101420203ff', 'd8184100', 'f97e00'])(
    '%s is one item',
    (bytes) => {
      expect(toHex(new CborReader(hex(`${bytes}00`)).item('any'))).toBe(bytes);
    },
  );

  test.each(['ff', '1c', 'bf01ff', '5f6161ff', '9f01', '1f'])('%s is not an item', (bytes) => {
    expect(failureOf(() => new CborReader(hex(bytes)).item('any')).field).toBe('any');
  });

  test('nesting is read to the limit and refused past it', () => {
    const nested = (depth) => new CborReader(hex(`${'81'.repeat(depth)}00`));
    expect(nested(MAX_CBOR_DEPTH).item('any')).toHaveLength(MAX_CBOR_DEPTH + 1);
    expect(failureOf(() => nested(100_000).item('any')).message).toMatch(/nested more than 32/);
  });
});

describe('CRCs', () => {
  test.each([
    ['crc8', 0xf4],
    ['crc16', 0x906e],
    ['crc32', 0xe3069283],
  ])('%s has its catalogued check value', (type, check) => {
    expect(crcOf(type, Buffer.from('123456789'))).toBe(check);
  });

  test('a CRC is the same however its input is cut', () => {
    const holds = (bits, bytes, cut) => {
      const first = crcOf(`crc${bits}`, bytes.subarray(0, cut));
      const expected = referenceCrc(bits, bytes).readUIntBE(0, bits / 8);
      expect(crcOf(`crc${bits}`, bytes.subarray(cut), first)).toBe(expected);
    };
    const bytes = fc.uint8Array({ maxLength: 300, size: 'max' });
    fc.assert(fc.property(fc.constantFrom(8, 16, 32), bytes, fc.nat(300), holds), SEEDED);
  });
});

test('changing a flag keeps the unassigned high bits', () => {
  expect(withFlag(2 ** 40 + 8, 8, false)).toBe(2 ** 40);
  expect(withFlag(2 ** 31, 1, true)).toBe(2 ** 31 + 1);
  expect(withFlag(2n ** 63n, 8, true)).toBe(2n ** 63n + 8n);
});

test('external data is sliced and joined by its ranges alone', () => {
  const range = (blob, offset, length) => ({ blob, offset, length });
  const data = { ranges: [range('a', 10, 5), range('b', 0, 5)], length: 10 };
  expect(sliceData(data, 3, 4)).toEqual({
    ranges: [range('a', 13, 2), range('b', 0, 2)],
    length: 4,
  });
  expect(joinExternal([sliceData(data, 0, 3), sliceData(data, 3, 7)])).toEqual(data);
  expect(() => sliceData(data, 8, 3)).toThrow(RangeError);
});
