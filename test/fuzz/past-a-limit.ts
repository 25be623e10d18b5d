// Bundles that pass one limit each, with the words that must name it.
import { ByteWriter, CborWriter, MAX_BLOCKS, MAX_CUSTODY_FILLS } from '@caravan/bundle';

export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const bytesFrom = (...parts) =>
  Buffer.concat(parts.flat().map((part) => (typeof part === 'string' ? hex(part) : part)));
export const repeat = (count, text) => Buffer.alloc(count * hex(text).length, hex(text));

export const BP6 = '06 10 0c 0201 0101 0000 0000 05 00 3c 00';
const BP6_RECORD = '06 12 0c 0201 0101 0000 0000 05 00 3c 00';
const BP7 = '9f 88 07 00 00 8202820201 8202820101 820100 820500 183c';
const DRAFT00 = '700c 00 020201 020101 00 01 00 3c 00';
const BP4 =
  '04 100000 1f 0000 0000 0000 0000 0000 0000 0000 0000 00000001 00000000 0000003c 02 6100';
const BP7_END = '85 01 01 00 00 40 ff';
const SDNV_2_50 = '8280808080808000';

const cborBlock = (type, number, data) =>
  new CborWriter().array(5).uint(type).uint(number).uint(0).uint(0).bytes(data).finish();
export const sdnvBlock = (type, flags, data) =>
  new ByteWriter().byte(type).byte(flags).counted(data).finish();
const numbered = (count, block) => Array.from({ length: count }, (_, at) => block(at + 2));

/** Every reference cites a different string of about a thousand bytes. */
function manyReferences(blocks) {
  const fields = new ByteWriter()
    .raw(repeat(8, '00'))
    .raw(hex('05003c'))
    .counted(bytesFrom(repeat(1023, '61'), '00'));
  const block = new ByteWriter().raw(hex('c840')).sdnv(200);
  for (let offset = 0; offset < 400; offset++) block.sdnv(offset);
  const primary = new ByteWriter().raw(hex('0610')).counted(fields.finish()).finish();
  return bytesFrom(primary, Array(blocks).fill(block.byte(0).finish()), '010800');
}

export const PAST_A_LIMIT = [
  [bytesFrom(BP6, '0108', SDNV_2_50), /needs 1125899906842624 bytes/],
  [bytesFrom(DRAFT00, '010008', SDNV_2_50), /needs 1125899906842624 bytes/],
  [bytesFrom(BP4, '0108', SDNV_2_50), /needs 1125899906842624 bytes/],
  [bytesFrom(BP7, '8501010000 5b0004000000000000'), /needs 1125899906842624 bytes/],
  [bytesFrom(BP7, '8501010000 5bffffffffffffffff'), /too large/],
  [bytesFrom('06', repeat(1e6, '80')), /longer than 16 bytes/],
  [bytesFrom(BP6, repeat(1e6, 'c80000')), /more than 1024 blocks/],
  [bytesFrom(DRAFT00, repeat(1e6, 'c8020000')), /more than 1024 blocks/],
  [bytesFrom(BP4, repeat(1e6, 'c80000')), /more than 1024 blocks/],
  [bytesFrom(BP7, repeat(1e6, '85 18c8 02 00 00 40')), /more than 1024 blocks/],
  [manyReferences(1000), /EID references .* more than 1024/],
  [bytesFrom('9f 88 07 00 00 8203', repeat(1e6, '81')), /nested more than 32 deep/],
  [bytesFrom('9f 88 07 00 00 8203 9b0004000000000000', repeat(1e6, '00')), /the data ends/],
  [bytesFrom('9f 88 07 00 00 8201 7a000f4240', repeat(1e6, '61')), /longer than 1023 bytes/],
];

/** These decode, and what is wrong is inside a block. */
export const WARNED_OF = [
  [
    bytesFrom(
      BP7,
      numbered(1000, (number) => cborBlock(11, number, hex('8101 01 00 8202820101 8180'))),
      BP7_END,
    ),
    /the limit is 256/,
  ],
  [
    bytesFrom(
      BP7,
      numbered(MAX_BLOCKS - 1, (number) =>
        cborBlock(12, number, bytesFrom('9f', repeat(5000, '01'), 'ff')),
      ),
      BP7_END,
    ),
    /more than \d+ items/,
  ],
  [
    bytesFrom(
      BP7,
      cborBlock(11, 2, bytesFrom('8101 01 01 8202820101 818201', repeat(1e6, '81'))),
      BP7_END,
    ),
    /nested more than 32 deep/,
  ],
  [
    bytesFrom(
      BP6,
      numbered(1000, () => sdnvBlock(3, 0, hex('020100'))),
      '010800',
    ),
    /the limit is 256/,
  ],
  [
    bytesFrom(
      BP6,
      sdnvBlock(3, 0, new ByteWriter().raw(hex('0201')).counted(repeat(1e6, '0500')).finish()),
      '010800',
    ),
    /comes twice/,
  ],
  [
    bytesFrom(
      BP6_RECORD,
      sdnvBlock(1, 8, bytesFrom('4080', repeat(MAX_CUSTODY_FILLS * 10, '0201'))),
    ),
    /past the limit of 65536/,
  ],
];
