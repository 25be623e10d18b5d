import { describe, expect, test } from 'vitest';
import {
  applyBlockDispositions,
  bundleId,
  custodianOf,
  custodyIdOf,
  decodeAdminRecord,
  decodeBlock,
  decodeBundle,
  encodeAdminRecord,
  encodeBlock,
  encodeParts,
  encodeToBytes,
  fragmentAt,
  MAX_UINT,
  prepareForHop,
  previousNodeOf,
  subjectId,
  subjectOf,
  withBlocks,
  withCustodian,
  withPrimary,
} from '../src/index.js';
import { ascii, capture, failureOf, hex, made, NOW_MS, overTheWire, toHex } from './samples.js';

const extension = (type, flags, eidReferences) => ({
  type,
  flags,
  eidReferences,
  crcType: 'none',
  data: hex('aa'),
});
const prepend = (bundle, block) => withBlocks(bundle, [block, ...bundle.blocks]);
/** ipn:1.1 to ipn:2.1, compressed. */
const CBHE = '06 10 0c 0201 0101 0000 0000 05 00 3c 00';
const PAYLOAD = '01 08 02 6869';

describe('the primary block', () => {
  test('ipn endpoints are compressed as RFC 6260 §2.2 says', () => {
    const bundle = made('bp6', {
      createdAtMs: Date.UTC(2000, 0) + 5999,
      sequence: 0,
      payload: Buffer.from('hi'),
      handling: { priority: 0 },
    });
    expect(toHex(encodeToBytes(bundle))).toBe(toHex(hex(CBHE + PAYLOAD)));
  });

  test('numbers up to 2^64-1 are exact in every field', () => {
    const fields = {
      source: `ipn:${MAX_UINT}.${MAX_UINT}`,
      creationTime: MAX_UINT,
      sequence: MAX_UINT - 1n,
      lifetime: 2n ** 53n + 1n,
    };
    const bundle = overTheWire(withPrimary(made('bp6'), fields));
    expect(bundle.primary).toMatchObject(fields);
    expect(bundle.primary.dictionary).toHaveLength(0);
  });

  test.each(['dtn://a/b', 'ipn:9.1.1', 'ipn:0.1', 'ipn:01.1', 'mailto:a@b'])(
    '%s goes in a dictionary, and keeps its spelling',
    (reportTo) => {
      const { primary } = overTheWire(made('bp6', { reportTo }));
      expect(primary.reportTo).toBe(reportTo);
      expect(primary.dictionary.length).toBeGreaterThan(0);
    },
  );

  test.each([
    ['a wrong length', CBHE.replace('0c', '0d') + PAYLOAD, 2, 'primary block, length'],
    [
      'an offset outside the dictionary',
      `06 10 0e 0000 0009 0000 0000 05 00 3c 02 6100 ${PAYLOAD}`,
      5,
      'primary block, source',
    ],
    [
      'a string without its null byte',
      `06 10 0e 0000 0000 0000 0000 05 00 3c 02 6161 ${PAYLOAD}`,
      3,
      'primary block, destination',
    ],
    ['an SDNV above 2^64-1', '06 82808080808080808000', 1, 'primary block, flags'],
    ['no last block', `${CBHE} 01 00 02 6869`, 20, 'payload block, flags'],
    ['a block after the last', CBHE + PAYLOAD + PAYLOAD, 20, 'end of bundle'],
    ['a length of 2^50', `${CBHE} 01 08 8280808080808000`, 25, 'payload block, data'],
    ['2^28 EID references', `${CBHE} c8 40 8180808000`, 17, 'block 1, EID reference count'],
  ])('a bundle with %s is refused by byte offset and field', (_, bytes, offset, field) => {
    expect(failureOf(() => decodeBundle(hex(bytes)))).toMatchObject({ offset, field });
  });
});

describe('EID references', () => {
  test('the dictionary only grows, so that references already made keep their offsets', () => {
    const received = decodeBundle(capture('dtn2', 'pcb.bundle'));
    const grown = overTheWire(
      prepend(received, extension(200, 0, ['dtn://gateway', 'dtn://alpha'])),
    );
    expect(toHex(grown.primary.dictionary)).toBe(
      toHex(received.primary.dictionary) + ascii('//gateway\0'),
    );
    expect(grown.blocks[0]).toMatchObject({
      flags: 0x40,
      eidReferences: ['dtn://gateway', 'dtn://alpha'],
    });
    expect(toHex(grown.blocks[1].wire.header)).toBe(toHex(received.blocks[0].wire.header));
  });

  test('citing an endpoint that is in the dictionary leaves the primary block untouched', () => {
    const received = decodeBundle(capture('dtn2', 'pcb.bundle'));
    expect(prepend(received, extension(200, 0, ['dtn://alpha'])).primary).toBe(received.primary);
  });

  test('a new reference expands CBHE into the dictionary of RFC 6260 §2.1', () => {
    const { primary } = overTheWire(
      prepend(decodeBundle(hex(CBHE + PAYLOAD)), extension(200, 0, ['ipn:7.0'])),
    );
    expect(primary.dictionary.toString().split('\0')).toEqual([
      'ipn',
      '2.1',
      '1.1',
      'dtn',
      'none',
      '7.0',
      '',
    ]);
  });

  test('under CBHE a reference is node and service numbers, or offsets into the implied dictionary', () => {
    const bundle = decodeBundle(hex(`${CBHE} c8 40 03 0705 0008 0000 00 ${PAYLOAD}`));
    const eidReferences = ['ipn:7.5', 'ipn:1.1', 'dtn:none'];
    expect(bundle.blocks[0].eidReferences).toEqual(eidReferences);
    for (const custodian of ['ipn:3.0', 'dtn://relay']) {
      expect(overTheWire(withCustodian(bundle, custodian)).blocks[0].eidReferences).toEqual(
        eidReferences,
      );
    }
    const redirected = overTheWire(withPrimary(bundle, { destination: 'ipn:222.1' }));
    expect(redirected.blocks[0].eidReferences).toEqual(eidReferences);
  });

  test('a block that moves to a bundle with another dictionary cites the same endpoints', () => {
    const [pcb] = decodeBundle(capture('dtn2', 'pcb.bundle')).blocks;
    const moved = overTheWire(prepend(overTheWire(made('bp6', { source: 'dtn://zulu/x' })), pcb));
    expect(moved.blocks[0].eidReferences).toEqual(['dtn://alpha', 'dtn://bravo']);
  });

  test('a reference to the end of a longer string outlasts a change of the last block', () => {
    const primary = `06 10 18 0004 0004 0004 0004 05 00 3c 0c ${ascii('dtn\0//a/a/b\0')}`;
    const bundle = decodeBundle(hex(`${primary} 01 00 00 c8 48 01 0007 00`));
    const longer = overTheWire(withBlocks(bundle, [...bundle.blocks, extension(201, 0)]));
    expect(longer.blocks[1].eidReferences).toEqual(['dtn:/a/b']);
  });

  test('an encapsulated block can be read after the dictionary has grown', () => {
    const block = extension(3, 0x40, ['dtn://signer']);
    const signed = prepend(made('bp6'), block);
    const bytes = encodeBlock(signed, block);
    const later = overTheWire(
      withCustodian(withBlocks(signed, signed.blocks.slice(1)), 'dtn://relay'),
    );
    expect(decodeBlock(later, bytes).eidReferences).toEqual(['dtn://signer']);
    const told = decodeBlock(later, bytes, { eidReferences: ['dtn://other'] });
    expect(overTheWire(prepend(later, told)).blocks[0].eidReferences).toEqual(['dtn://other']);
  });
});

describe('blocks', () => {
  test('only the last block has the last-block flag, whichever that becomes', () => {
    const bundle = decodeBundle(capture('ibr-dtn', 'bab.bundle'));
    const flagsOf = (blocks) =>
      overTheWire(withBlocks(bundle, blocks)).blocks.map(({ flags }) => flags);
    expect(flagsOf([bundle.blocks[1]])).toEqual([0x08]);
    expect(flagsOf([...bundle.blocks, extension(200, 0)])).toEqual([0x10, 0, 0x10, 0x08]);
  });

  test('the parts of an encoding are its bytes, block by block', () => {
    const bundle = prepend(
      decodeBundle(capture('ibr-dtn', 'bab-ipn.bundle')),
      extension(200, 8, ['dtn://x']),
    );
    const { primary, blocks } = encodeParts(bundle);
    const joined = Buffer.concat([
      primary,
      ...blocks.flatMap(({ header, data }) => [header, data]),
    ]);
    expect(toHex(joined)).toBe(toHex(encodeToBytes(bundle)));
  });

  test('an unknown block is marked as forwarded without being processed, or discarded', () => {
    const bundle = decodeBundle(hex(`${CBHE} c8 00 01 aa 01 00 02 6869 c9 18 00`));
    expect(toHex(encodeToBytes(applyBlockDispositions(bundle)))).toBe(
      toHex(hex(`${CBHE} c8 20 01 aa ${PAYLOAD}`)),
    );
  });

  test('a previous-hop block is read, and removed on forwarding', () => {
    const bundle = decodeBundle(hex(`${CBHE} 05 10 08 ${ascii('ipn\x007.0\0')} ${PAYLOAD}`));
    expect(previousNodeOf(bundle)).toBe('ipn:7.0');
    const forwarded = prepareForHop(bundle, { localNode: 'ipn:9.0', dwellMs: 0 });
    expect(toHex(encodeToBytes(forwarded))).toBe(toHex(hex(CBHE + PAYLOAD)));
  });
});

describe('custody', () => {
  const sent = decodeBundle(capture('hdtn', 'v6-acs-hop1-active-02-data.bpv6'));

  test("taking custody gives the bytes that HDTN's own relay sent", () => {
    const relayed = capture('hdtn', 'v6-acs-hop2-active-02-data.bpv6');
    expect([custodianOf(sent), custodyIdOf(sent)]).toEqual(['ipn:1.0', 1]);
    const taken = withCustodian(sent, 'ipn:10.0', custodyIdOf(decodeBundle(relayed)));
    expect(toHex(encodeToBytes(taken))).toBe(toHex(relayed));
  });

  test('a custody ID counts only for the custodian that gave it, and for no fragment', () => {
    expect(custodyIdOf(withPrimary(sent, { custodian: 'ipn:5.0' }))).toBeUndefined();
    expect(withCustodian(sent, 'ipn:5.0').blocks).toHaveLength(1);
    expect(custodyIdOf(fragmentAt(sent, 0, 10))).toBeUndefined();
  });

  test.each([
    ['rfc', true, 'no-information', '80'],
    ['rfc', false, 'redundant-reception', '03'],
    ['dtn2', false, 'depleted-storage', '04'],
    ['ibr-dtn', true, 'no-information', '01'],
    ['ibr-dtn', false, 'no-route', '0c'],
  ])(
    'a custody signal in the %s dialect has its own status byte (%#)',
    (dialect, accepted, reason, status) => {
      const subject = {
        source: 'ipn:1.1',
        creationTime: 5,
        sequence: 6,
        fragment: { offset: 128, length: 3 },
      };
      const record = {
        kind: 'custody-signal',
        accepted,
        reason,
        atMs: Date.UTC(2000, 0) + 9001,
        subject,
      };
      const payload = encodeAdminRecord('bp6', record, dialect);
      expect(toHex(payload)).toBe(
        toHex(hex(`21 ${status} 8100 03 09 bd8440 05 06 07 ${ascii('ipn:1.1')}`)),
      );
      expect(decodeAdminRecord(made('bp6', { payload }), dialect)).toEqual(record);
    },
  );

  test("IBR-DTN's acceptance is a refusal to a reader of RFC 5050", () => {
    const signal = decodeBundle(capture('ibr-dtn', 'custody-signal-for-custody-ipn.bundle'));
    const record = decodeAdminRecord(signal);
    expect(record).toMatchObject({ accepted: false, reason: 'unassigned', reasonCode: 1 });
    expect(subjectId('bp6', record.subject)).toBe(
      bundleId(decodeBundle(capture('ibr-dtn', 'custody-ipn.bundle'))),
    );
  });

  test('each fill of an aggregate signal starts from the last ID of the one before', () => {
    const fills = [
      { first: 3, count: 2 },
      { first: 10, count: 200 },
    ];
    const record = {
      kind: 'aggregate-custody-signal',
      accepted: true,
      reason: 'no-information',
      fills,
    };
    expect(toHex(encodeAdminRecord('bp6', { ...record, fills: fills.toReversed() }))).toBe(
      '40800302068148',
    );
    expect(decodeAdminRecord(made('bp6', { payload: hex('40800302068148') }))).toEqual(record);
  });
});

test.each([
  ['block-unsupported', 'block-unintelligible'],
  ['failed-security-operation', 'no-information'],
  ['no-timely-contact', 'no-timely-contact'],
])('a report for the reason %s says %s in bp6', (reason, written) => {
  const events = [
    { kind: 'received', atMs: NOW_MS },
    { kind: 'deleted', atMs: NOW_MS + 1 },
  ];
  const record = { kind: 'status-report', events, reason, subject: subjectOf(made('bp6')) };
  const payload = encodeAdminRecord('bp6', { ...record, events: events.toReversed() });
  expect(decodeAdminRecord(made('bp6', { payload }))).toEqual({ ...record, reason: written });
});
