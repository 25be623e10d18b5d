import { decode, encode } from 'cborg';
import { describe, expect, test } from 'vitest';
import {
  ageMs,
  applyBlockDispositions,
  blockKind,
  bundleId,
  checkBundle,
  createdAtMs,
  decodeAdminRecord,
  decodeAgain,
  decodeBundle,
  encodeAdminRecord,
  encodeBundle,
  encodeToBytes,
  handlingOf,
  hopCountOf,
  isNullEid,
  lifetimeMs,
  locatePayload,
  MAX_UINT,
  payloadCrcCheck,
  payloadOf,
  prepareForHop,
  previousNodeOf,
  PRIORITY,
  subjectId,
  subjectOf,
  unprocessableBlocks,
  withDwell,
  withPayload,
} from '../src/index.js';
import {
  capture,
  cborBlock,
  cborBundle,
  cborPayload,
  cborPrimary,
  cborSecurity,
  failureOf,
  forgetWire,
  hex,
  ipn,
  made,
  NOW_MS,
  overTheWire,
  referenceCrc,
  toHex,
} from './samples.js';

const RELAY = { localNode: 'ipn:9.0', dwellMs: 250 };
const relayed = (bytes, hop = RELAY) => overTheWire(prepareForHop(decodeBundle(bytes), hop));
const codes = (bytes) => checkBundle(decodeBundle(bytes)).map(({ code }) => code);
const age = (number, value, flags = 0) => cborBlock(7, number, flags, encode(value));
const hops = (number, limit, count) => cborBlock(10, number, 0, encode([limit, count]));

describe('decoding', () => {
  test.each([1, 2])('a flipped bit anywhere in a bundle with CRC type %i is noticed', (crcType) => {
    const bytes = cborBundle({ crcType }, [], cborPayload('hello', crcType));
    expect(payloadOf(decodeBundle(bytes)).toString()).toBe('hello');
    for (let bit = 0; bit < bytes.length * 8; bit++) {
      const changed = Buffer.from(bytes);
      changed[bit >> 3] ^= 1 << (bit & 7);
      failureOf(() => decodeBundle(changed));
    }
  });

  test.each([
    [ipn(977, 5, 1), 'ipn:977.5.1'],
    [ipn(0, 5, 1), 'ipn:0.5.1'],
    [ipn(MAX_UINT, MAX_UINT), `ipn:${MAX_UINT}.${MAX_UINT}`],
    [[1, '//alpha/~group'], 'dtn://alpha/~group'],
    [[1, 0], 'dtn:none'],
    [[3, [1, 'x']], 'scheme-3:82016178'],
  ])('an endpoint is read, and written again as it was (%#)', (reportTo, text) => {
    const bytes = cborBundle({ reportTo });
    expect(decodeBundle(bytes).primary.reportTo).toBe(text);
    expect(toHex(encodeToBytes(forgetWire(decodeBundle(bytes))))).toBe(toHex(bytes));
  });

  test('bytes that are decoded again keep their CRCs, so a later change still shows further on', () => {
    const head = Buffer.from(cborBundle({ crcType: 1 }, [], cborPayload('hello', 2)));
    head[head.indexOf('hello')] ^= 0x20;
    const onward = prepareForHop(decodeAgain({ head, tail: Buffer.alloc(0) }), RELAY);
    expect(failureOf(() => overTheWire(onward))).toMatchObject({ field: 'payload block, CRC' });
  });

  test('blocks may be arrays of indefinite length, whose break the CRC covers', () => {
    const zeroed = hex('9f 01 01 00 01 426869 420000 ff');
    const block = Buffer.concat([zeroed.subarray(0, -3), referenceCrc(16, zeroed), hex('ff')]);
    const bytes = cborBundle({}, [], block);
    expect(payloadOf(decodeBundle(bytes)).toString()).toBe('hi');
    const { offset } = locatePayload(bytes);
    const check = payloadCrcCheck(bytes.subarray(0, offset));
    check.update(Buffer.from('hi'));
    check.finish(bytes.subarray(offset + 2));
  });

  const primaryEnd = 1 + cborPrimary().length;
  test.each([
    ['nothing', hex(''), 0, 'version'],
    ['an array of definite length', hex('8289'), 0, 'version'],
    ['another version', hex('9f8906'), 2, 'primary block, version'],
    ['an unknown CRC type', hex('9f89070003'), 4, 'primary block, CRC type'],
    [
      'fragment fields without the flag',
      cborBundle({ fragment: [0, 9] }),
      1,
      'primary block, array',
    ],
    [
      'text for a number',
      cborBundle({ destination: ipn('2', 1) }),
      8,
      'primary block, destination',
    ],
    ['no payload block', cborBundle({}, [], hex('')), primaryEnd, 'payload block'],
    ['two payload blocks', cborBundle({}, [cborPayload()]), primaryEnd + 11, 'block 2, type'],
    [
      'data of indefinite length',
      cborBundle({}, [], hex('85010100005f4100ff')),
      primaryEnd + 5,
      'block 1, data',
    ],
    ['a payload cut short', cborBundle().subarray(0, -3), primaryEnd + 6, 'payload block, data'],
    ['no closing break', cborBundle().subarray(0, -1), primaryEnd + 11, 'end of bundle'],
    [
      'bytes after the end',
      Buffer.concat([cborBundle(), hex('0a')]),
      primaryEnd + 12,
      'end of bundle',
    ],
  ])('a bundle with %s is refused by byte offset and field', (_, bytes, offset, field) => {
    expect(failureOf(() => decodeBundle(bytes))).toMatchObject({ offset, field });
  });

  test('the CRC of a payload that is not in memory is checked as it streams past', () => {
    const bytes = capture('hdtn', 'v7-stcp-hop1-active-02-data.bpv7');
    const { offset, length } = locatePayload(bytes);
    const stream = (payload) => {
      const check = payloadCrcCheck(bytes.subarray(0, offset));
      for (let at = 0; at < length; at += 1000) check.update(payload.subarray(at, at + 1000));
      check.finish(bytes.subarray(offset + length));
    };
    const payload = Buffer.from(bytes.subarray(offset, offset + length));
    stream(payload);
    payload[1500] ^= 1;
    expect(failureOf(() => stream(payload))).toMatchObject({
      offset: offset + length,
      field: 'payload block, CRC',
    });
  });

  test('an external payload has to lie exactly where the payload block says', () => {
    const bytes = cborBundle();
    const { offset } = locatePayload(bytes);
    const cut = (at, length, tail) => ({
      head: bytes.subarray(0, at),
      payload: { ranges: [], length },
      tail,
    });
    expect(failureOf(() => decodeBundle(cut(offset, 4, hex('ff')))).field).toBe(
      'payload block, data',
    );
    expect(failureOf(() => decodeBundle(cut(offset + 1, 5, hex('ff')))).field).toBe(
      'payload block, data',
    );
    expect(failureOf(() => decodeBundle(cut(offset, 5, hex('ff00')))).offset).toBe(bytes.length);
  });
});

describe('faults of other nodes', () => {
  test.each([0, 1, 2])(
    'forwarding leaves a primary block with CRC type %i untouched',
    (crcType) => {
      const forwarded = relayed(
        cborBundle({ crcType, flags: 2 ** 40 }, [age(2, 5), hops(3, 9, 1)]),
      );
      expect(toHex(forwarded.primary.wire)).toBe(toHex(cborPrimary({ crcType, flags: 2 ** 40 })));
    },
  );

  test('forwarding leaves a primary block untouched even if its CBOR is not the shortest', () => {
    const primary = toHex(cborPrimary({ crcType: 0 })).replace(/^880700/, '88071800');
    expect(toHex(relayed(hex(`9f${primary}${toHex(cborPayload())}ff`)).primary.wire)).toBe(primary);
  });

  test('a primary block with neither CRC nor BIB decodes and is a violation, and ours have a CRC', () => {
    expect(codes(cborBundle({ crcType: 0 }))).toEqual(['primary-crc-missing']);
    expect(codes(cborBundle({ crcType: 0 }, [cborSecurity(11, 2, [1])]))).toEqual([
      'primary-crc-missing',
    ]);
    expect(codes(cborBundle({ crcType: 0 }, [cborSecurity(11, 2, [0])]))).toEqual([]);
    expect(overTheWire(made('bp7')).primary.crcType).toBe('crc16');
  });

  test.each([
    [0x00, {}, [10, 1]],
    [0x02, { report: true }, [10, 1]],
    [0x04, { deleteBundle: true }, [10, 1]],
    [0x10, { discard: true }, [1]],
  ])(
    'an extension block that will not decode gets what its flags, %i, ask for',
    (flags, asked, types) => {
      const bundle = decodeBundle(cborBundle({}, [cborBlock(10, 2, flags, hex('6178'))]));
      const none = { report: false, deleteBundle: false, discard: false };
      expect(checkBundle(bundle)).toEqual([]);
      expect(unprocessableBlocks(bundle)).toMatchObject([
        { cause: 'unintelligible', ...none, ...asked },
      ]);
      expect(applyBlockDispositions(bundle).blocks.map(({ type }) => type)).toEqual(types);
    },
  );

  test('a bp7 block of type 8 is not taken for the metadata block of bp6', () => {
    expect([blockKind('bp6', 8), blockKind('bp7', 8)]).toEqual(['metadata', 'unknown']);
    const block = cborBlock(8, 2, 0, hex('ffff'), 2);
    const bundle = decodeBundle(cborBundle({}, [block]));
    expect(checkBundle(bundle)).toEqual([]);
    expect(applyBlockDispositions(bundle)).toBe(bundle);
    expect(toHex(encodeToBytes(prepareForHop(bundle, RELAY)))).toContain(toHex(block));
  });

  test('a report-to of ipn:0.1 is the null endpoint', () => {
    const bytes = cborBundle({ reportTo: ipn(0, 1) });
    expect(codes(bytes)).toEqual([]);
    expect(isNullEid(decodeBundle(bytes).primary.reportTo)).toBe(true);
  });

  test('unassigned flag bits are ignored, and forwarded as they are', () => {
    const flags = MAX_UINT - 0x17n;
    const bytes = cborBundle({ flags: MAX_UINT - 0x74067n }, [age(2, 0, flags)]);
    expect(codes(bytes)).toEqual([]);
    expect(handlingOf(decodeBundle(bytes))).toEqual(handlingOf(decodeBundle(cborBundle())));
    expect(relayed(bytes).blocks.find(({ type }) => type === 7).flags).toBe(flags);
  });

  test('a bundle with creation time zero needs an age block, and ages by it', () => {
    const clockless = decodeBundle(capture('ion', 'noclock-ac-active-01-data.bpv7'));
    expect(checkBundle(clockless)).toEqual([]);
    expect(createdAtMs(clockless)).toBeUndefined();
    expect(ageMs(overTheWire(withDwell(clockless, 70_000)))).toBe(ageMs(clockless) + 70_000);
    expect(codes(cborBundle({ timestamp: [0, 1] }))).toEqual(['age-missing']);
    expect(codes(cborBundle({ timestamp: [0, 1] }, [age(2, 'old')]))).toEqual(['age-missing']);
    expect(ageMs(overTheWire(made('bp7', { createdAtMs: undefined })))).toBe(0);
  });
});

test.each([
  ['block-number-duplicate', cborBundle({}, [age(2, 0), hops(2, 9, 0)])],
  ['block-number-duplicate', cborBundle({}, [age(1, 0)])],
  ['payload-number', cborBundle({}, [], cborBlock(1, 5, 0, hex('00')))],
  ['payload-not-last', cborBundle({}, [cborPayload()], age(2, 0))],
  ['block-repeated', cborBundle({}, [age(2, 0), age(3, 0)])],
  ['hop-limit-range', cborBundle({}, [hops(2, 256, 0)])],
  ['admin-record-flags', cborBundle({ flags: 0x4002 })],
  ['admin-record-flags', cborBundle({ flags: 2 }, [age(2, 0, 2)])],
  ['anonymous-flags', cborBundle({ source: [1, 0] })],
  ['anonymous-flags', cborBundle({ source: [1, 0], flags: 0x4004 })],
  ['fragment-range', cborBundle({ flags: 1, fragment: [6, 10] })],
  ['eid-syntax', cborBundle({ source: [1, '//a/\x1b[2J'] })],
  [
    'too-many-blocks',
    cborBundle(
      {},
      Array.from({ length: 256 }, (_, at) => cborBlock(200, at + 2, 0, hex(''))),
    ),
  ],
])('a bundle that decodes can still be in violation: %s (%#)', (code, bytes) => {
  expect(codes(bytes)).toEqual([code]);
});

describe('forwarding', () => {
  test('a relay adds to age and hop count, and names itself as previous node', () => {
    const forwarded = relayed(
      cborBundle({}, [cborBlock(6, 4, 0, encode(ipn(8, 0))), age(2, 5), hops(3, 9, 1)]),
    );
    expect([ageMs(forwarded), hopCountOf(forwarded), previousNodeOf(forwarded)]).toEqual([
      255,
      { limit: 9, count: 2 },
      'ipn:9.0',
    ]);
    expect(checkBundle(forwarded)).toEqual([]);
  });

  test('the source adds no previous node, and an unchanged bundle keeps its bytes', () => {
    const bundle = decodeBundle(cborBundle());
    expect(prepareForHop(bundle, { localNode: 'ipn:1.0', dwellMs: 9 })).toBe(bundle);
  });

  test('what HDTN sent leaves with no block that has both a CRC and the discard flag', () => {
    const bytes = capture('hdtn', 'v7-stcp-hop2-active-01-data.bpv7');
    const upsetsIon = ({ flags, crcType }) => flags & 0x10 && crcType !== 'none';
    expect(decodeBundle(bytes).blocks.filter(upsetsIon)).toHaveLength(2);
    expect(relayed(bytes).blocks.filter(upsetsIon)).toEqual([]);
  });

  test('a dtn node names itself only in bundles that HDTN could not forward anyway', () => {
    const hop = { localNode: 'dtn://relay', dwellMs: 0 };
    expect(
      previousNodeOf(relayed(capture('hdtn', 'v7-stcp-hop2-active-01-data.bpv7'), hop)),
    ).toBeUndefined();
    expect(previousNodeOf(relayed(capture('ion', 'dtn-udp-1-data.bpv7'), hop))).toBe(
      'dtn://relay/',
    );
  });

  test("ION's blocks of number 0 leave with numbers of their own", () => {
    expect(checkBundle(relayed(capture('ion', 'tcp-bc-active-04-fragment.bpv7')))).toEqual([]);
  });

  test.each([11, 12])(
    'the targets of a security block of type %i are not changed or discarded',
    (type) => {
      const targets = [
        cborBlock(6, 2, 0, encode(ipn(8, 0))),
        age(3, 5),
        hops(4, 9, 1),
        cborBlock(200, 5, 0x10, hex('00')),
      ];
      const bundle = decodeBundle(
        cborBundle({}, [cborSecurity(type, 6, [2, 3, 4, 5]), ...targets]),
      );
      expect(prepareForHop(applyBlockDispositions(bundle), RELAY)).toBe(bundle);
      expect(ageMs(bundle)).toBe(type === 11 ? 5 : undefined);
    },
  );

  test('a new block never takes the number of a target that is in another fragment', () => {
    expect(relayed(cborBundle({}, [cborSecurity(12, 2, [1, 3])])).blocks[0].number).toBe(4);
  });

  test('an age stops at 2^64-1', () => {
    const [, block] = relayed(cborBundle({}, [age(2, MAX_UINT - 1n)])).blocks;
    expect(decode(block.data)).toBe(MAX_UINT);
  });
});

describe('new bundles', () => {
  test('a new bundle is the one that cborg makes from the fields of RFC 9171', () => {
    const bundle = made('bp7', {
      destination: 'dtn://bravo',
      hopLimit: 30,
      handling: { reports: ['delivered'], priority: 127 },
    });
    const primary = {
      flags: 0x20040,
      destination: [1, '//bravo/'],
      reportTo: ipn(1, 1),
      timestamp: [NOW_MS - Date.UTC(2000, 0), 7],
    };
    const expected = cborBundle(
      primary,
      [cborBlock(10, 2, 1, encode([30, 0]))],
      cborPayload('hello', 2),
    );
    expect(toHex(encodeToBytes(bundle))).toBe(toHex(expected));
    expect([createdAtMs(bundle), lifetimeMs(bundle)]).toEqual([NOW_MS, 60_000]);
  });

  test('a changed block never goes out under its old header or CRC', () => {
    const bundle = decodeBundle(cborBundle({}, [], cborPayload('hello', 2)));
    const changed = { ...bundle, blocks: [{ ...bundle.blocks[0], data: Buffer.from('goodbye') }] };
    expect(toHex(encodeToBytes(changed))).toBe(
      toHex(cborBundle({}, [], cborPayload('goodbye', 2))),
    );
    const external = encodeBundle(withPayload(bundle, { ranges: [], length: 2 ** 33 }));
    expect(decodeBundle(external).blocks[0]).toMatchObject({
      crcType: 'none',
      data: { length: 2 ** 33 },
    });
  });

  test("priority is read from ION's class-of-service block", () => {
    expect(handlingOf(decodeBundle(capture('ion', 'tcp-ab-active-04-data.bpv7'))).priority).toBe(
      PRIORITY.expedited,
    );
    expect(handlingOf(decodeBundle(cborBundle())).priority).toBe(PRIORITY.normal);
  });
});

test('a status report on a fragment is the array of RFC 9171 §6.1.1, and names that fragment', () => {
  const fragment = decodeBundle(cborBundle({ flags: 1, fragment: [3, 10] }));
  const events = [{ kind: 'received' }, { kind: 'deleted', atMs: Date.UTC(2000, 0) + 5 }];
  const record = {
    kind: 'status-report',
    events,
    reason: 'failed-security-operation',
    subject: subjectOf(fragment),
  };
  const payload = encodeAdminRecord('bp7', record);
  expect(decode(payload)).toEqual([
    1,
    [[[true], [false], [false], [true, 5]], 15, ipn(1, 1), [800_000_000_000, 0], 3, 5],
  ]);
  const read = decodeAdminRecord(made('bp7', { payload }));
  expect(read).toEqual(record);
  expect(subjectId('bp7', read.subject)).toBe(bundleId(fragment));
  expect(decodeAdminRecord(made('bp7', { payload: encode([9, {}]) }))).toEqual({
    kind: 'unknown',
    type: 9,
  });
});
