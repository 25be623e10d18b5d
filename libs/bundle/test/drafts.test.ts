import { describe, expect, test } from 'vitest';
import {
  ageMs,
  blockKind,
  canFragment,
  checkBundle,
  createBundle,
  custodiansOf,
  decodeAdminRecord,
  decodeBlocks,
  decodeBundle,
  encodeAdminRecord,
  encodeToBytes,
  fragmentAt,
  fragmentBundle,
  handlingOf,
  hopCountOf,
  payloadOf,
  prepareForHop,
  previousNodeOf,
  unprocessableBlocks,
  withCustodian,
  withPrimary,
} from '../src/index.js';
import {
  ascii,
  failureOf,
  forgetWire,
  hex,
  made,
  overTheWire,
  referenceCrc,
  toHex,
} from './samples.js';

// The bytes here are worked out field by field from the figures, and not taken from the encoder.

const clean = (text) => toHex(hex(text));
const EPOCH_MS = Date.UTC(2000, 0);

/** Appends the CRC of §4.5.1: over the whole block, with the CRC field as zeros. */
const withCrc = (bits, fields) =>
  clean(fields) + toHex(referenceCrc(bits, Buffer.concat([hex(fields), Buffer.alloc(bits / 8)])));

describe('bp7-draft00', () => {
  // Figure 3. Bits 3 (custody), 4 (singleton), 6 (critical) and 8 (reliable), CRC type 3 in bits
  // 12 and 13, priority 100 in bits 14 to 20, and bits 21 and 24 (reception and delivery reports):
  // 0001001 1100100 1100010 1011000.
  const FLAGS = '89 e4 e2 58';
  // Figure 5: version 7 and a length of 30, ipn:300.1, dtn://a/b, the null endpoint, time 0x4234,
  // sequence number 5, lifetime 0xabc, and an inventory of three blocks.
  const PRIMARY = withCrc(
    32,
    `701e ${FLAGS} 02 822c 01  40 05 ${ascii('//a/b')}  00  818434 05 953c  03 05 0a 01`,
  );
  // Figure 6: type, number, flags, length, data.
  const BLOCKS = {
    previousNode: '07 04 10 03 020800',
    custodian: '05 02 01 03 020700',
    flowLabel: '06 8100 00 02 beef',
    age: '09 05 01 01 2a',
    hopCount: '0a 03 01 03 8148 02',
    payload: `01 00 08 05 ${ascii('hello')}`,
  };
  const BYTES = hex(PRIMARY + Object.values(BLOCKS).join(''));

  test('every field of Figures 3, 5 and 6 is read from its place', () => {
    const bundle = decodeBundle(BYTES);
    expect(bundle.format).toBe('bp7-draft00');
    expect(bundle.primary).toMatchObject({
      destination: 'ipn:300.1',
      source: 'dtn://a/b',
      reportTo: 'dtn:none',
      creationTime: 0x4234,
      sequence: 5,
      lifetime: 0xabc,
      crcType: 'crc32',
      inventory: hex('050a01'),
    });
    expect(handlingOf(bundle)).toMatchObject({
      custody: true,
      singleton: true,
      critical: true,
      reliable: true,
      bestEffort: false,
      priority: 100,
      reports: ['received', 'delivered'],
    });
    expect(
      bundle.blocks.map(({ type, number }) => [blockKind(bundle.format, type), number]),
    ).toEqual([
      ['previous-node', 4],
      ['custodian', 2],
      ['flow-label', 128],
      ['age', 5],
      ['hop-count', 3],
      ['payload', 0],
    ]);
    expect([
      previousNodeOf(bundle),
      custodiansOf(bundle),
      ageMs(bundle),
      hopCountOf(bundle),
    ]).toEqual(['ipn:8.0', ['ipn:7.0'], 42_000, { limit: 200, count: 2 }]);
    expect([...checkBundle(bundle), ...unprocessableBlocks(bundle)]).toEqual([]);
    expect(toHex(encodeToBytes(forgetWire(bundle)))).toBe(toHex(BYTES));
  });

  test('a new bundle has the bytes of Figure 5', () => {
    const bundle = createBundle({
      format: 'bp7-draft00',
      source: 'ipn:1.2',
      destination: 'dtn://b/c',
      createdAtMs: EPOCH_MS + 127_000,
      sequence: 128,
      lifetimeMs: 1001,
      handling: { priority: 1, bestEffort: true, doNotFragment: true },
      hopLimit: 9,
      payload: Buffer.from('x'),
    });
    // Flags: 0000001 1000001 0010100.
    const primary = withCrc(16, `7015 81c114 4005${ascii('//b/c')} 020102 00 7f 8100 02 00`);
    expect(toHex(encodeToBytes(bundle))).toBe(clean(`${primary} 0a 02 01 02 0900  01 00 08 01 78`));
  });

  test.each([
    [8, '700e a000'],
    [16, '700f c000'],
    [32, '7011 e000'],
  ])('CRC-%i covers the whole primary block', (bits, start) => {
    const bytes = hex(`${withCrc(bits, `${start} 020201 020101 00 01 00 3c 00`)} 01 00 08 00`);
    expect(decodeBundle(bytes).primary.crcType).toBe(`crc${bits}`);
    expect(toHex(encodeToBytes(forgetWire(decodeBundle(bytes))))).toBe(toHex(bytes));
    bytes[5] ^= 1;
    expect(failureOf(() => decodeBundle(bytes))).toMatchObject({
      offset: 15,
      field: 'primary block, CRC',
    });
  });

  test('a fragment has its offset and total length after the inventory, and a new CRC', () => {
    const fields = `7020 89e4e259 02822c01 4005${ascii('//a/b')} 00 818434 05 953c 03050a01  03 05`;
    const blocks = `${BLOCKS.previousNode} ${BLOCKS.custodian} ${BLOCKS.age} ${BLOCKS.hopCount} 01 00 08 02 ${ascii('lo')}`;
    expect(toHex(encodeToBytes(fragmentAt(decodeBundle(BYTES), 3, 2)))).toBe(
      withCrc(32, fields) + clean(blocks),
    );
  });

  test('a relay puts its previous-node block first, and counts age in seconds', () => {
    const forwarded = prepareForHop(decodeBundle(BYTES), { localNode: 'ipn:9.0', dwellMs: 3000 });
    const blocks = {
      ...BLOCKS,
      previousNode: '07 04 10 03 020900',
      age: '09 05 01 01 2d',
      hopCount: '0a 03 01 03 8148 03',
    };
    expect(toHex(encodeToBytes(forwarded))).toBe(clean(PRIMARY + Object.values(blocks).join('')));
  });

  test('a bundle in the custody of another node is not fragmented', () => {
    const bundle = decodeBundle(BYTES);
    expect(canFragment(bundle, 'ipn:9.0')).toBe(false);
    const taken = overTheWire(withCustodian(bundle, 'ipn:9.0'));
    expect([custodiansOf(taken), canFragment(taken, 'ipn:9.0')]).toEqual([['ipn:9.0'], true]);
  });

  test('a primary block holds at most 4095 bytes, so the fullest cannot be fragmented', () => {
    const bundle = made('bp7-draft00', { payload: Buffer.alloc(9000) });
    const room = 4097 - bundle.primary.wire.length - 1;
    const filled = (length) => withPrimary(bundle, { inventory: Buffer.alloc(length, 1) });
    expect(toHex(overTheWire(filled(room)).primary.wire.subarray(0, 2))).toBe('7fff');
    expect(() => encodeToBytes(filled(room + 1))).toThrow(/holds 4095 bytes/);
    expect(fragmentBundle(filled(room), 8000)).toBeUndefined();
  });

  test('an unknown non-numeric scheme is carried, and an unknown numeric one is refused', () => {
    const bytes = hex('700e 00 020201 020101 4101aa 01 00 3c 00  01 00 08 00');
    expect(decodeBundle(bytes).primary.reportTo).toBe('scheme-65:aa');
    expect(toHex(encodeToBytes(forgetWire(decodeBundle(bytes))))).toBe(toHex(bytes));
    expect(failureOf(() => decodeBundle(hex('7005 00 030101')))).toMatchObject({
      offset: 3,
      field: 'primary block, destination',
    });
  });

  const subject = { source: 'ipn:1.2', creationTime: 0x1234, sequence: 3 };
  const ofFragment = { ...subject, fragment: { offset: 200, length: 7 } };
  test.each([
    // Figures 8 and 10: type 00001 and flags 000, status flags, reason, source, timestamp.
    [
      '08 11 01 020102 a434 03',
      {
        kind: 'status-report',
        events: [{ kind: 'received' }, { kind: 'deleted' }],
        reason: 'lifetime-expired',
        subject,
      },
    ],
    [
      '09 02 00 8148 07 020102 a434 03',
      {
        kind: 'status-report',
        events: [{ kind: 'custody' }],
        reason: 'no-information',
        subject: ofFragment,
      },
    ],
    // Figure 13: type 00010, status, source, timestamp.
    [
      '10 80 020102 a434 03',
      { kind: 'custody-signal', accepted: true, reason: 'no-information', subject },
    ],
    [
      '11 03 8148 07 020102 a434 03',
      {
        kind: 'custody-signal',
        accepted: false,
        reason: 'redundant-reception',
        subject: ofFragment,
      },
    ],
  ])('the administrative record %s is as Figures 10 and 13 have it', (bytes, record) => {
    expect(decodeAdminRecord(made('bp7-draft00', { payload: hex(bytes) }))).toEqual(record);
    expect(toHex(encodeAdminRecord('bp7-draft00', record))).toBe(clean(bytes));
  });
});

describe('bp4', () => {
  const DICTIONARY = ascii('dtn\0//b/in\0//a\0none\0');
  // Scheme and SSP offsets of destination, source, report-to and custodian. Then time, sequence
  // number and lifetime, and the dictionary.
  const FIELDS = `0000 0004 0000 000b 0000 000f 0000 000f  0c1d2e3f 00000009 00000e10  14 ${DICTIONARY}`;
  // Version, processing flags (singleton), class of service (expedited), report requests, length.
  const PRIMARY = `04 10 02 00 31 ${FIELDS}`;

  test('a new bundle has the layout of 2006', () => {
    const bundle = createBundle({
      format: 'bp4',
      source: 'dtn://a',
      destination: 'dtn://b/in',
      createdAtMs: EPOCH_MS + 0x0c1d2e3f * 1000,
      sequence: 9,
      lifetimeMs: 3_600_000,
      handling: { priority: 127 },
      payload: Buffer.from('hi'),
    });
    expect(toHex(encodeToBytes(bundle))).toBe(clean(`${PRIMARY} 01 08 02 6869`));
  });

  test('every field is read from its place, and header flags are a byte and not an SDNV', () => {
    const bundle = decodeBundle(hex(`${PRIMARY} 02 80 01 aa  01 00 02 6869  02 08 00`));
    expect(bundle.primary).toMatchObject({
      flags: 0x100200,
      destination: 'dtn://b/in',
      source: 'dtn://a',
      reportTo: 'dtn:none',
      custodian: 'dtn:none',
      creationTime: 0x0c1d2e3f,
      sequence: 9,
      lifetime: 3600,
    });
    expect(handlingOf(bundle)).toMatchObject({ singleton: true, priority: 127 });
    expect(bundle.blocks.map(({ type, flags }) => [type, flags])).toEqual([
      [2, 0x80],
      [1, 0],
      [2, 8],
    ]);
    expect(payloadOf(bundle).toString()).toBe('hi');
  });

  test('a fragment has its offset and total length after the dictionary', () => {
    const fragment = fragmentAt(decodeBundle(hex(`${PRIMARY} 01 08 02 6869`)), 1, 1);
    expect(toHex(encodeToBytes(fragment))).toBe(
      clean(`04 11 02 00 33 ${FIELDS} 01 02  01 08 01 69`),
    );
  });

  test('requests for custody and reports are carried, but not acted on', () => {
    const bundle = decodeBundle(hex(`04 18 00 1f 31 ${FIELDS} 01 08 00`));
    expect(handlingOf(bundle)).toMatchObject({ custody: false, reports: [] });
    expect(overTheWire(forgetWire(bundle)).primary.flags).toBe(0x18001f);
  });

  test('headers that were joined for encryption are read one after another', () => {
    const blocks = decodeBlocks(made('bp4'), hex('03 00 01 aa  03 01 02 bbcc'));
    expect(blocks.map(({ data }) => toHex(data))).toEqual(['aa', 'bbcc']);
  });
});
