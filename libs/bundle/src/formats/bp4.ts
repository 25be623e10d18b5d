import { NO_BYTES } from '../data.js';
import type { ByteReader } from '../encoding/byte-reader.js';
import { ByteWriter } from '../encoding/byte-writer.js';
import type { Block, Primary, Uint } from '../model.js';
import { hasFlag, withFlag } from '../uint.js';
import { checkBlockLength, primaryEids, readFragmentPosition } from './bp6.js';
import type { BlockHeader, Codec } from './codec.js';
import { Dictionary, PRIMARY_EID_FIELDS, resolverFor } from './dictionary.js';
import { hasBlockByFlag, typeByte } from './last-block.js';

const VERSION = 4;
const IS_FRAGMENT = 0x01_0000;

function readPrimary(reader: ByteReader): Primary {
  const start = reader.skip(1, 'version');
  const flags = reader.fixed(3, 'flags');
  const lengthAt = reader.position;
  const length = reader.sdnvSize('length');
  const fieldsAt = reader.position;
  const references = PRIMARY_EID_FIELDS.map(
    (field) => [reader.fixed(2, field), reader.fixed(2, field)] as const,
  );
  const creationTime = reader.fixed(4, 'creation time');
  const sequence = reader.fixed(4, 'sequence number');
  const lifetime = reader.fixed(4, 'lifetime');
  const dictionary = reader.take(reader.sdnvSize('dictionary length'), 'dictionary');
  const fragment = hasFlag(flags, IS_FRAGMENT) ? readFragmentPosition(reader) : undefined;
  checkBlockLength(reader, length, fieldsAt, lengthAt);
  const resolve = resolverFor(dictionary, reader);
  const [destination, source, reportTo, custodian] = PRIMARY_EID_FIELDS.map((field, index) =>
    resolve(references[index]!, field, fieldsAt + index * 4),
  );
  return {
    flags,
    destination: destination!,
    source: source!,
    reportTo: reportTo!,
    custodian,
    creationTime,
    sequence,
    lifetime,
    fragment,
    crcType: 'none',
    dictionary,
    wire: reader.source.subarray(start, reader.position),
  };
}

function readHeader(reader: ByteReader): BlockHeader {
  return {
    type: reader.byte('type'),
    number: undefined,
    flags: reader.byte('flags'),
    eidReferences: undefined,
    crcType: 'none',
    length: reader.sdnvSize('length'),
  };
}

function writePrimary(primary: Primary): Uint8Array {
  const dictionary = new Dictionary(primary.dictionary ?? NO_BYTES);
  const fields = new ByteWriter();
  for (const eid of primaryEids(primary)) {
    for (const offset of dictionary.cite(eid)) fields.fixed(2, offset);
  }
  fields.fixed(4, primary.creationTime).fixed(4, primary.sequence).fixed(4, primary.lifetime);
  fields.counted(dictionary.bytes);
  if (primary.fragment) fields.sdnv(primary.fragment.offset).sdnv(primary.fragment.totalLength);
  return new ByteWriter()
    .byte(VERSION)
    .fixed(3, withFlag(primary.flags, IS_FRAGMENT, primary.fragment !== undefined))
    .counted(fields.finish())
    .finish();
}

function writeHeader(block: Block, flags: Uint): Uint8Array {
  return new ByteWriter(16).byte(typeByte(block)).fixed(1, flags).sdnv(block.data.length).finish();
}

/** The layout of 2006, which docs/formats.md sets out. */
export const BP4_CODEC: Codec = {
  opening: NO_BYTES,
  closing: NO_BYTES,
  readPrimary,
  readHeader,
  hasBlock: hasBlockByFlag,
  writePrimary,
  writeHeader,
};
