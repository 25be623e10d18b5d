// Rules of the three drafts on what blocks hold and where they stand.
import { constants, createCipheriv, createHash, publicEncrypt, randomBytes } from 'node:crypto';
import { addEsb, addPcb, addPib, describeBsp, processBsp } from '@caravan/bsp';
import {
  BLOCK_FLAG,
  ByteReader,
  ByteWriter,
  checkBundle,
  decodeBundle,
  encodeBlock,
  fragmentAt,
  fragmentBundle,
  prepareForHop,
  previousNodeOf,
  withBlocks,
  withData,
} from '@caravan/bundle';
import { describe, expect, test } from 'vitest';
import { carry, forged, ibrKeys, nodeWith, passes, textOf } from '../security/rig.js';
import {
  captureKeys,
  hex,
  node,
  overTheWire,
  plain,
  privateKeyOf,
  resultsOf,
  sent,
  typesOf,
} from '../suites/rig.js';

const crypto = await captureKeys('ibr-dtn');
const [ALPHA, GATE, BRAVO] = ['dtn://alpha', 'dtn://gate', 'dtn://bravo'];
const OPEN = 'hops: [{ require: nothing, add: nothing }]\n';
const keyed = (id, policy = '', shares = []) => nodeWith(id, { policy, shares, files: [ibrKeys] });
const lengthOf = ({ length }) => length;
const toBravo = { key: { name: 'bravo' } };
const sign = (bundle) => sent(addPib(bundle, { key: { name: 'alpha' } }, crypto));
const encrypt = (bundle) => sent(addPcb(bundle, { recipients: [toBravo] }, crypto));

describe('draft-ietf-dtn-bpbis-00', () => {
  const PAYLOAD = '01 00 08 01 78';
  /** From ipn:1.1 to ipn:2.1, with no CRC. */
  const wire = ({ flags = '10', source = '020101', time = '01' }, blocks = PAYLOAD) => {
    const fields = hex(`${flags} 020201 ${source} 00 ${time} 00 3c 00`);
    return Buffer.concat([Buffer.of(0x70, fields.length), fields, hex(blocks)]);
  };

  test.each([
    ['01 00 00 01 78', /no block is marked as the last/],
    ['c8 02 08 01 78', /payload/],
    [`01 02 00 01 78 ${PAYLOAD}`, /payload/],
    [`${PAYLOAD} c8 02 08 00`, /follow/],
  ])('a bundle needs one payload block, and ends at its last block: %s', (blocks, why) => {
    expect(() => decodeBundle(wire({}, blocks))).toThrow(why);
  });

  test.each([
    [[], wire({})],
    [['admin-record-flags'], wire({ flags: '1a' })],
    [['admin-record-flags'], wire({ flags: '81808012' })],
    [['admin-record-flags'], wire({ flags: '12' }, `c8 02 02 00 ${PAYLOAD}`)],
    [['anonymous-flags'], wire({ source: '00' })],
    [['anonymous-flags'], wire({ source: '00', flags: '1c' })],
    [['age-missing'], wire({ time: '00' })],
    [['payload-number'], wire({}, '01 01 08 01 78')],
    [['block-number-duplicate'], wire({}, `c8 02 00 00 c9 02 00 00 ${PAYLOAD}`)],
    [['block-repeated'], wire({}, `09 02 00 01 05 09 03 00 01 05 ${PAYLOAD}`)],
    [['block-repeated'], wire({}, `0a 02 00 02 0900 0a 03 00 02 0900 ${PAYLOAD}`)],
    [['block-repeated'], wire({}, `07 02 00 03 020800 07 03 00 03 020800 ${PAYLOAD}`)],
  ])('forbidden flags, numbers and repeats of blocks are violations: %j (%#)', (codes, bytes) => {
    expect(checkBundle(decodeBundle(bytes)).map(({ code }) => code)).toEqual(codes);
  });

  test('a scheme-specific part has at most 1023 bytes', () => {
    const to = (length) => plain('bp7-draft00', '', [], { destination: eidOf(length) });
    const eidOf = (length) => `dtn://${'a'.repeat(length - 2)}`;
    expect(to(1023).primary.destination).toBe(eidOf(1023));
    expect(() => to(1024)).toThrow(/1,?023/);
  });

  test("the previous node is the first block of every fragment that a relay sends, also under the relay's own security blocks", async () => {
    const hop = { localNode: GATE, dwellMs: 0 };
    const relayed = prepareForHop(plain('bp7-draft00', 'x'.repeat(3000)), hop);
    const secured = await sign(await encrypt(relayed));
    const { parts } = passes(
      await keyed(GATE, '', [BRAVO]).seal(secured, BRAVO, { maxBytes: 2000 }),
    );
    expect(parts.length).toBeGreaterThan(1);
    for (const part of parts.map(overTheWire)) {
      expect([typesOf(part).slice(0, 2), previousNodeOf(part)]).toEqual([[7, 2], GATE]);
      passes(await keyed(BRAVO, '', [GATE]).admit(part, GATE));
    }
  });
});

describe('RFC 6257', () => {
  /** An abstract security block as Figure 2 has it, read without the engine. */
  function fieldsOf({ data }) {
    const reader = new ByteReader(data);
    const [suite, flags] = [reader.sdnv('suite'), reader.sdnv('flags')];
    const correlator = flags & 2 ? reader.sdnv('correlator') : undefined;
    const items = () => {
      const found = {};
      for (const end = reader.sdnv('length') + reader.position; reader.position < end;)
        found[reader.byte('type')] = Buffer.from(reader.take(reader.sdnv('length'), 'value'));
      return found;
    };
    return { suite, flags, correlator, parameters: flags & 4 ? items() : {}, result: items() };
  }
  const shapeOf = ({ suite, flags, parameters, result }) => [
    [suite, flags],
    Object.keys(parameters).map(Number),
    Object.keys(result).map(Number),
  ];

  function withParameters(bundle, change) {
    const [first, ...rest] = bundle.blocks;
    const { suite, flags, parameters, result } = fieldsOf(first);
    const field = (items) => {
      const writer = new ByteWriter();
      for (const [type, value] of items) writer.byte(Number(type)).counted(value);
      return writer.finish();
    };
    const writer = new ByteWriter().sdnv(suite).sdnv(flags);
    writer
      .counted(field(change(Object.entries(parameters))))
      .counted(field(Object.entries(result)));
    return overTheWire(withBlocks(bundle, [withData(first, writer.finish()), ...rest]));
  }

  test('a PIB has no correlator, and a fragment range only if it signs a fragment', async () => {
    const [whole, part] = [await sign(plain()), await sign(fragmentAt(plain(), 2, 3))];
    expect(shapeOf(fieldsOf(whole.blocks[0]))).toEqual([[2, 0x01], [], [5]]);
    expect(shapeOf(fieldsOf(part.blocks[0]))).toEqual([[2, 0x05], [4], [5]]);
    expect(fieldsOf(part.blocks[0]).parameters[4]).toEqual(hex('02 03'));
  });

  test('only the first PCB has key, salt, ICV and the replicate flag, and each correlated one an IV of its own', async () => {
    const alone = await encrypt(plain());
    expect(shapeOf(fieldsOf(alone.blocks[0]))).toEqual([[3, 0x05], [1, 3, 7], [8]]);
    const { blocks } = await encrypt(await sign(alone));
    const pcbs = blocks.slice(0, -1).map(fieldsOf);
    expect(pcbs.map(shapeOf)).toEqual([
      [[3, 0x07], [1, 3, 7], [8]],
      [[3, 0x07], [1], [10]],
      [[3, 0x07], [1], [10]],
    ]);
    expect(blocks.map(({ flags }) => flags & BLOCK_FLAG.replicate)).toEqual([1, 0, 0, 0]);
    expect(new Set(pcbs.map(({ correlator }) => correlator)).size).toBe(1);
    expect(new Set(pcbs.map(({ parameters }) => parameters[1].toString('hex'))).size).toBe(3);
    const [{ parameters, result }] = pcbs;
    expect([parameters[7], parameters[1], result[8], blocks[3].data].map(lengthOf)).toEqual([
      4, 8, 16, 5,
    ]);
  });

  test('only the first ESB has key and salt, and each correlated one an IV of its own', async () => {
    const extended = plain('bp6', 'hello', [{ type: 200 }, { type: 201 }]);
    const { blocks } = await sent(addEsb(extended, { recipient: toBravo }, crypto));
    const [first, second] = blocks.slice(0, 2).map(fieldsOf);
    expect([first, second].map(shapeOf)).toEqual([
      [[4, 0x07], [1, 3, 7], [10]],
      [[4, 0x07], [1], [10]],
    ]);
    expect(second.correlator).toBe(first.correlator);
    expect(second.parameters[1]).not.toEqual(first.parameters[1]);
  });

  test('items may come in any order, a private one is passed over, and key-information may be repeated', async () => {
    const secured = await encrypt(plain());
    const forGate = await sent(
      addPcb(plain(), { recipients: [{ key: { name: 'gate' } }] }, crypto),
    );
    const foreign = [3, fieldsOf(forGate.blocks[0]).parameters[3]];
    const varied = withParameters(secured, (items) => [
      [192, hex('abcd')],
      foreign,
      ...items.toReversed(),
    ]);
    expect(textOf(await sent(processBsp(varied, node('bravo'), crypto)))).toBe('hello');
    const twoIvs = withParameters(secured, (items) => [...items, [1, Buffer.alloc(8)]]);
    expect((await processBsp(twoIvs, node('bravo'), crypto)).reason).toBe('pcb-malformed');
  });

  test('a ciphersuite that is not known is named, passes a relay, and stops its security destination', async () => {
    const signed = await sign(plain());
    const [pib, payload] = signed.blocks;
    const other = withData(pib, Buffer.concat([Buffer.of(127), pib.data.subarray(1)]));
    const unknown = overTheWire(withBlocks(signed, [other, payload]));
    expect(describeBsp(unknown)[0].warnings).toEqual(['ciphersuite 127 is not known']);
    expect(typesOf(passes(await keyed(GATE, OPEN).admit(unknown, ALPHA)).bundle)).toEqual([3, 1]);
    expect((await keyed(BRAVO, OPEN).admit(unknown, ALPHA)).reason).toBe('pib-unsupported');
  });

  test('fragments that are encrypted apart get correlators with their offsets in the high bits', async () => {
    const correlatorAt = async (offset) =>
      fieldsOf((await encrypt(await sign(fragmentAt(plain(), offset, 2)))).blocks[0]).correlator;
    expect([await correlatorAt(0), await correlatorAt(3)]).toEqual([1 << 8, 4 << 8]);
  });

  test('by default a bundle is delivered although it has an ESB for another node', async () => {
    const recipient = { destination: GATE, key: { name: 'gate' } };
    const secured = await sent(
      addEsb(plain('bp6', 'hello', [{ type: 200 }]), { recipient }, crypto),
    );
    const { bundle } = passes(await keyed(BRAVO, OPEN).admit(secured, ALPHA));
    expect([textOf(bundle), typesOf(bundle)]).toEqual(['hello', [9, 1]]);
  });
});

test.each(['bp6', 'bp7-draft00', 'bp4'])(
  'in %s a relay keeps the order of blocks, and by default adds only its BAB pair',
  async (format) => {
    const extended = plain(format, 'hello', [{ type: 201 }, { type: 200 }]);
    const [alpha, gate] = [keyed(ALPHA, '', [GATE]), keyed(GATE, '', [ALPHA, BRAVO])];
    const bravo = keyed(BRAVO, '', [GATE]);
    const { links } = passes(await carry(await sign(extended), alpha, gate, bravo));
    expect(links.map(typesOf)).toEqual(Array(2).fill([2, 3, 201, 200, 1, 2]));
    expect((await carry(forged(await sign(extended)), alpha, gate, bravo)).reason).toBe(
      'pib-invalid',
    );
  },
);

describe('draft-irtf-dtnrg-bundle-security-01', () => {
  test('no PSH or CH is sent in more than one fragment', async () => {
    const secured = await sign(await encrypt(await sign(plain('bp4', 'x'.repeat(4000)))));
    const [first, ...others] = fragmentBundle(secured, 2500).map(typesOf);
    expect([first, others.flat()]).toEqual([[3, 4, 4, 1], others.map(() => 1)]);
    expect(others).not.toEqual([]);
  });

  test('a CH that holds several headers gives them all back in its place', async () => {
    const signed = await sign(await sign(plain('bp4')));
    const [bek, iv] = [randomBytes(16), randomBytes(16)];
    const encrypted = (info, plaintext) => {
      const key = createHash('sha256').update(bek).update(iv).update(hex(info)).digest();
      const cipher = createCipheriv('aes-128-cbc', key.subarray(0, 16), iv);
      return Buffer.concat([cipher.update(plaintext), cipher.final()]);
    };
    const padding = constants.RSA_PKCS1_PADDING;
    const wrapped = publicEncrypt({ key: privateKeyOf('ibr-dtn', 'bravo'), padding }, bek);
    const pshs = Buffer.concat(signed.blocks.slice(0, 2).map((psh) => encodeBlock(signed, psh)));
    const ch = (writer) => ({ type: 4, flags: 0, crcType: 'none', data: writer.finish() });
    const payload = signed.blocks[2];
    const secured = withBlocks(signed, [
      ch(new ByteWriter().fixed(2, 0x3803).sdnv(1).counted(iv).counted(wrapped)),
      ch(new ByteWriter().fixed(2, 0x1803).sdnv(1).counted(encrypted('03 03 01', pshs))),
      withData(payload, encrypted('04 01', payload.data)),
    ]);
    expect(resultsOf(await processBsp(overTheWire(secured), node('bravo'), crypto))).toEqual([
      'pcb decrypted',
      'pib verified',
      'pib verified',
    ]);
  });

  test('a PSH on a fragment has its offset and length as its parameters', async () => {
    const [{ data }] = (await sign(fragmentAt(plain('bp4'), 2, 3))).blocks;
    expect(Buffer.from(data.subarray(0, 5))).toEqual(hex('2802 02 02 03'));
  });
});
