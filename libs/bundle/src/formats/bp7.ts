import { CRC_BYTES, crcMismatch, crcOf, crcOverField } from '../crc.js';
import { isExternal, NO_BYTES } from '../data.js';
import { BREAK, type CborReader, INDEFINITE } from '../encoding/cbor-reader.js';
import { CborWriter } from '../encoding/cbor-writer.js';
import { BundleEncodeError } from '../errors.js';
import type { Block, CrcType, Data, Primary, Uint } from '../model.js';
import { hasFlag, withFlag } from '../uint.js';
import { readCborEid, writeCborEid } from './bp7-eid.js';
import type { BlockHeader, Codec } from './codec.js';

const VERSION = 7;
const IS_FRAGMENT = 0x01;
const INDEFINITE_ARRAY = 0x9f;
const CRC_TYPES: readonly CrcType[] = ['none', 'crc16', 'crc32'];

function readCrcType(reader: CborReader): CrcType {
  const start = reader.position;
  const code = reader.uint('CRC type');
  return CRC_TYPES[Number(code)] ?? reader.fail('CRC type', `is ${code}, not 0, 1 or 2`, start);
}

function crcCode(type: CrcType): number {
  const code = CRC_TYPES.indexOf(type);
  if (code < 0) throw new BundleEncodeError(`bp7 has no ${type}`);
  return code;
}

/** Reads the CRC and the end of the block that began at `start`. */
function readBlockEnd(reader: CborReader, start: number, type: CrcType, check: boolean): void {
  const { source } = reader;
  const length = source[start] === INDEFINITE_ARRAY ? INDEFINITE : 0;
  if (type === 'none') return reader.endArray(length, 'array');
  const fieldAt = reader.position;
  const width = reader.bytesLength('CRC');
  if (width !== CRC_BYTES[type]) {
    reader.fail('CRC', `has ${width} bytes, where its type has ${CRC_BYTES[type]}`, fieldAt);
  }
  const valueAt = reader.position;
  const stated = reader.fixed(width, 'CRC');
  reader.endArray(length, 'array');
  if (!check || !reader.checksCrcs) return;
  const throughField = crcOverField(type, crcOf(type, source, 0, start, valueAt));
  const computed = crcOf(type, source, throughField, valueAt + width, reader.position);
  if (stated !== computed) reader.fail('CRC', crcMismatch(type, stated, computed), fieldAt);
}

/** The CRC field of a block whose other bytes have the CRC `previous`. */
export function crcField(type: CrcType, previous: number): Uint8Array {
  const writer = new CborWriter(8).bytesLength(CRC_BYTES[type]);
  const value = crcOverField(type, crcOf(type, writer.finish(), previous));
  return writer.fixed(CRC_BYTES[type], value).finish();
}

function primaryItems(isFragment: boolean, crcType: CrcType): number {
  return 8 + (isFragment ? 2 : 0) + (crcType === 'none' ? 0 : 1);
}

function readPrimary(reader: CborReader): Primary {
  const start = reader.position;
  const length = reader.array('array');
  const versionAt = reader.position;
  const version = reader.uint('version');
  if (version !== VERSION) reader.fail('version', `is ${version}, not ${VERSION}`, versionAt);
  const flags = reader.uint('flags');
  const crcType = readCrcType(reader);
  const isFragment = hasFlag(flags, IS_FRAGMENT);
  const items = primaryItems(isFragment, crcType);
  if (length !== items && length !== INDEFINITE) {
    reader.fail(
      'array',
      `has ${length} items, but its flags and CRC type call for ${items}`,
      start,
    );
  }
  const destination = readCborEid(reader, 'destination');
  const source = readCborEid(reader, 'source');
  const reportTo = readCborEid(reader, 'report-to');
  const timestamp = reader.tuple(2, 'creation timestamp');
  const creationTime = reader.uint('creation time');
  const sequence = reader.uint('sequence number');
  reader.endArray(timestamp, 'creation timestamp');
  const lifetime = reader.uint('lifetime');
  const fragment = isFragment
    ? { offset: reader.uintSize('fragment offset'), totalLength: reader.uintSize('total length') }
    : undefined;
  readBlockEnd(reader, start, crcType, true);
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
    wire: reader.source.subarray(start, reader.position),
  };
}

function readHeader(reader: CborReader): BlockHeader {
  const start = reader.position;
  const items = reader.array('array');
  const type = reader.uintSize('type');
  const number = reader.uint('number');
  const flags = reader.uint('flags');
  const crcType = readCrcType(reader);
  reader.expectItems(items, crcType === 'none' ? 5 : 6, 'array', start);
  const length = reader.bytesLength('data');
  return { type, number, flags, eidReferences: undefined, crcType, length };
}

function readTrailer(reader: CborReader, start: number, crcType: CrcType, data: Data): void {
  readBlockEnd(reader, start, crcType, !isExternal(data));
}

function hasBlock(reader: CborReader): boolean {
  if (reader.remaining === 0) {
    reader.scope = '';
    reader.fail('end of bundle', 'the data ends before the closing 0xff', undefined, true);
  }
  return reader.source[reader.position] !== BREAK;
}

function writePrimary(primary: Primary): Uint8Array {
  const { fragment, crcType } = primary;
  const writer = new CborWriter()
    .array(primaryItems(fragment !== undefined, crcType))
    .uint(VERSION)
    .uint(withFlag(primary.flags, IS_FRAGMENT, fragment !== undefined))
    .uint(crcCode(crcType));
  writeCborEid(writer, primary.destination);
  writeCborEid(writer, primary.source);
  writeCborEid(writer, primary.reportTo);
  writer.array(2).uint(primary.creationTime).uint(primary.sequence).uint(primary.lifetime);
  if (fragment) writer.uint(fragment.offset).uint(fragment.totalLength);
  if (crcType !== 'none') writer.raw(crcField(crcType, crcOf(crcType, writer.finish())));
  return writer.finish();
}

const KEPT_HEADERS = 8;
/** The blocks that a node adds to one bundle mostly begin like those that it added to the last. */
const lastHeaders: (Omit<BlockHeader, 'eidReferences'> & { readonly bytes: Uint8Array })[] = [];

/** External data cannot be read here. `payloadCrcAdder` gives such a block its CRC. */
function writeHeader(block: Block, flags: Uint): Uint8Array {
  const { type, number, data } = block;
  const crcType = isExternal(data) ? 'none' : block.crcType;
  for (const last of lastHeaders) {
    const isAlike = last.type === type && last.number === number && last.flags === flags;
    if (isAlike && last.crcType === crcType && last.length === data.length) return last.bytes;
  }
  const bytes = blockHeader(block, flags, crcType);
  lastHeaders.unshift({ type, number, flags, crcType, length: data.length, bytes });
  if (lastHeaders.length > KEPT_HEADERS) lastHeaders.pop();
  return bytes;
}

export function blockHeader(block: Block, flags: Uint, crcType: CrcType): Uint8Array {
  if (block.number === undefined) throw new BundleEncodeError('a bp7 block needs a number');
  return new CborWriter(24)
    .array(crcType === 'none' ? 5 : 6)
    .uint(block.type)
    .uint(block.number)
    .uint(flags)
    .uint(crcCode(crcType))
    .bytesLength(block.data.length)
    .finish();
}

function writeTrailer({ crcType, data }: Block, header: Uint8Array): Uint8Array {
  if (crcType === 'none' || isExternal(data)) return NO_BYTES;
  return crcField(crcType, crcOf(crcType, data, crcOf(crcType, header)));
}

/** RFC 9171 §4.1 and §4.3. */
export const BP7_CODEC: Codec = {
  opening: Buffer.of(INDEFINITE_ARRAY),
  closing: Buffer.of(BREAK),
  readPrimary,
  readHeader,
  readTrailer,
  hasBlock,
  writePrimary,
  writeHeader,
  writeTrailer,
};
