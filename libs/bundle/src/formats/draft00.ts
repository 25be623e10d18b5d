import { CRC_BYTES, crcMismatch, crcOf, crcOverField } from '../crc.js';
import { NO_BYTES } from '../data.js';
import type { ByteReader } from '../encoding/byte-reader.js';
import { ByteWriter } from '../encoding/byte-writer.js';
import { BundleEncodeError } from '../errors.js';
import type { Block, CrcType, Primary, Uint } from '../model.js';
import { hasFlag, lowBits, withFlag } from '../uint.js';
import { checkBlockLength, readFragmentPosition } from './bp6.js';
import type { BlockHeader, Codec } from './codec.js';
import { readDraft00Eid, writeDraft00Eid } from './draft00-eid.js';
import { hasBlockByFlag, typeByte } from './last-block.js';

const VERSION = 7;
const MAX_PRIMARY_LENGTH = 0xfff;
const IS_FRAGMENT = 0x01;
const CRC_SHIFT = 12;
const CRC_TYPES: readonly CrcType[] = ['none', 'crc8', 'crc16', 'crc32'];

/** §4.2: the primary block's flags, with bits 12 and 13 saying this CRC type. */
export function withCrcBits(flags: Uint, type: CrcType): Uint {
  const cleared = withFlag(flags, 3 << CRC_SHIFT, false);
  return withFlag(cleared, CRC_TYPES.indexOf(type) << CRC_SHIFT, true);
}

function readPrimary(reader: ByteReader): Primary {
  const start = reader.position;
  const length = reader.fixed(2, 'version and length') & MAX_PRIMARY_LENGTH;
  const flags = reader.sdnv('flags');
  const destination = readDraft00Eid(reader, 'destination');
  const source = readDraft00Eid(reader, 'source');
  const reportTo = readDraft00Eid(reader, 'report-to');
  const creationTime = reader.sdnv('creation time');
  const sequence = reader.sdnv('sequence number');
  const lifetime = reader.sdnv('lifetime');
  const inventory = reader.take(reader.sdnvSize('inventory length'), 'inventory');
  const fragment = hasFlag(flags, IS_FRAGMENT) ? readFragmentPosition(reader) : undefined;
  const crcType = CRC_TYPES[(lowBits(flags) >> CRC_SHIFT) & 3]!;
  const crcAt = reader.position;
  const stated = reader.fixed(CRC_BYTES[crcType], 'CRC');
  checkBlockLength(reader, length, start + 2, start);
  const computed = crcOverField(crcType, crcOf(crcType, reader.source, 0, start, crcAt));
  if (stated !== computed) reader.fail('CRC', crcMismatch(crcType, stated, computed), crcAt);
  return {
    flags,
    destination,
    source,
    reportTo,
    creationTime,
    sequence,
    lifetime,
    fragment,
    crcType,
    inventory,
    wire: reader.source.subarray(start, reader.position),
  };
}

function readHeader(reader: ByteReader): BlockHeader {
  return {
    type: reader.byte('type'),
    number: reader.sdnv('number'),
    flags: reader.sdnv('flags'),
    eidReferences: undefined,
    crcType: 'none',
    length: reader.sdnvSize('length'),
  };
}

function writePrimary(primary: Primary): Uint8Array {
  const { fragment, crcType } = primary;
  const flags = withFlag(primary.flags, IS_FRAGMENT, fragment !== undefined);
  const fields = new ByteWriter().sdnv(withCrcBits(flags, crcType));
  writeDraft00Eid(fields, primary.destination);
  writeDraft00Eid(fields, primary.source);
  writeDraft00Eid(fields, primary.reportTo);
  fields.sdnv(primary.creationTime).sdnv(primary.sequence).sdnv(primary.lifetime);
  fields.counted(primary.inventory ?? NO_BYTES);
  if (fragment) fields.sdnv(fragment.offset).sdnv(fragment.totalLength);
  const length = fields.length + CRC_BYTES[crcType];
  if (length > MAX_PRIMARY_LENGTH) {
    throw new BundleEncodeError(
      `a bp7-draft00 primary block holds ${MAX_PRIMARY_LENGTH} bytes, and this needs ${length}`,
    );
  }
  const writer = new ByteWriter().fixed(2, (VERSION << 12) | length).raw(fields.finish());
  const crc = crcOverField(crcType, crcOf(crcType, writer.finish()));
  return writer.fixed(CRC_BYTES[crcType], crc).finish();
}

function writeHeader(block: Block, flags: Uint): Uint8Array {
  if (block.number === undefined) throw new BundleEncodeError('a bp7-draft00 block needs a number');
  const writer = new ByteWriter(32).byte(typeByte(block));
  return writer.sdnv(block.number).sdnv(flags).sdnv(block.data.length).finish();
}

/** draft-ietf-dtn-bpbis-00 §4.5. */
export const DRAFT00_CODEC: Codec = {
  opening: NO_BYTES,
  closing: NO_BYTES,
  readPrimary,
  readHeader,
  hasBlock: hasBlockByFlag,
  writePrimary,
  writeHeader,
};
