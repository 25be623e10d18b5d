import { NO_BYTES } from '../data.js';
import { type Eid, ipnEid, ipnNumbers, NULL_EID } from '../eid.js';
import type { ByteReader } from '../encoding/byte-reader.js';
import { ByteWriter } from '../encoding/byte-writer.js';
import { BundleEncodeError } from '../errors.js';
import { MAX_EID_REFERENCES } from '../limits.js';
import type { Block, FragmentPosition, Primary, Uint } from '../model.js';
import { hasFlag, withFlag } from '../uint.js';
import { BLOCK_FLAG, type BlockHeader, type Codec } from './codec.js';
import {
  Dictionary,
  type EidReference,
  PRIMARY_EID_FIELDS,
  type Resolver,
  resolverFor,
} from './dictionary.js';
import { hasBlockByFlag, typeByte } from './last-block.js';
import { BlockWire } from './wire.js';

const VERSION = 6;
const IS_FRAGMENT = 0x01;

export function readFragmentPosition(reader: ByteReader): FragmentPosition {
  return {
    offset: reader.sdnvSize('fragment offset'),
    totalLength: reader.sdnvSize('total length'),
  };
}

/** Fails unless the fields read since `start` are as long as the block's length field said. */
export function checkBlockLength(
  reader: ByteReader,
  stated: number,
  start: number,
  at: number,
): void {
  const actual = reader.position - start;
  if (actual !== stated) reader.fail('length', `is ${stated}, but the fields take ${actual}`, at);
}

export function primaryEids(primary: Primary): Eid[] {
  return [primary.destination, primary.source, primary.reportTo, primary.custodian ?? NULL_EID];
}

/** RFC 6260 §2.2: node and service numbers in place of the offsets. */
function decompress([node, service]: EidReference): Eid {
  return node === 0 ? NULL_EID : ipnEid(node, service);
}

/** Only an endpoint that comes back with the same spelling, since signatures cover the spelling. */
function compress(eid: Eid): EidReference | undefined {
  if (eid === NULL_EID) return [0, 0];
  const [node = 0, service = 0] = ipnNumbers(eid) ?? [];
  return decompress([node, service]) === eid ? [node, service] : undefined;
}

/** RFC 6260 §2.1: the dictionary that a compressed primary block stands for. */
function expandedDictionary(primary: Primary): Dictionary {
  const dictionary = new Dictionary(primary.dictionary ?? NO_BYTES);
  for (const eid of primaryEids(primary)) dictionary.cite(eid);
  return dictionary;
}

function readPrimary(reader: ByteReader): Primary {
  const start = reader.skip(1, 'version');
  const flags = reader.sdnv('flags');
  const lengthAt = reader.position;
  const length = reader.sdnvSize('length');
  const fieldsAt = reader.position;
  const cited = PRIMARY_EID_FIELDS.map((field) => {
    const at = reader.position;
    return { field, at, reference: [reader.sdnv(field), reader.sdnv(field)] as const };
  });
  const creationTime = reader.sdnv('creation time');
  const sequence = reader.sdnv('sequence number');
  const lifetime = reader.sdnv('lifetime');
  const dictionaryLength = reader.sdnvSize('dictionary length');
  const dictionary = dictionaryLength > 0 ? reader.take(dictionaryLength, 'dictionary') : NO_BYTES;
  const fragment = hasFlag(flags, IS_FRAGMENT) ? readFragmentPosition(reader) : undefined;
  checkBlockLength(reader, length, fieldsAt, lengthAt);
  const resolve = dictionaryLength === 0 ? decompress : resolverFor(dictionary, reader);
  const eids = cited.map(({ field, at, reference }) => resolve(reference, field, at));
  return {
    flags,
    destination: eids[0]!,
    source: eids[1]!,
    reportTo: eids[2]!,
    custodian: eids[3]!,
    creationTime,
    sequence,
    lifetime,
    fragment,
    crcType: 'none',
    dictionary,
    wire: reader.source.subarray(start, reader.position),
  };
}

/**
 * Under CBHE a reference is either node and service numbers, or offsets into the dictionary that
 * the primary block stands for. That has its scheme at offset 0, and no node has the number 0.
 */
function readReferences(
  reader: ByteReader,
  primary: Primary,
  known: readonly Eid[] | undefined,
): readonly Eid[] {
  const countAt = reader.position;
  const count = reader.sdnvSize('EID reference count');
  if (count > MAX_EID_REFERENCES) {
    reader.fail('EID reference count', `${count} is more than ${MAX_EID_REFERENCES}`, countAt);
  }
  const eids: Eid[] = [];
  const field = 'EID reference';
  let resolve: Resolver | undefined;
  for (let index = 0; index < count; index++) {
    const at = reader.position;
    const reference = [reader.sdnv(field), reader.sdnv(field)] as const;
    if (known) continue;
    const given = primary.dictionary?.length ? primary.dictionary : undefined;
    if (given || (reference[0] === 0 && reference[1] !== 0)) {
      resolve ??= resolverFor(given ?? expandedDictionary(primary).bytes, reader);
      eids.push(resolve(reference, field, at));
    } else {
      eids.push(decompress(reference));
    }
  }
  return known ?? eids;
}

function readHeader(reader: ByteReader, primary: Primary, known?: readonly Eid[]): BlockHeader {
  const type = reader.byte('type');
  const flags = reader.sdnv('flags');
  const eidReferences = hasFlag(flags, BLOCK_FLAG.eidReferences)
    ? readReferences(reader, primary, known)
    : undefined;
  const length = reader.sdnvSize('length');
  return { type, number: undefined, flags, eidReferences, crcType: 'none', length };
}

/** Appends what the blocks cite to the dictionary. A new reference ends CBHE. */
function accommodate(primary: Primary, blocks: readonly Block[]): Primary {
  const citing = blocks.filter((block) => block.eidReferences?.length);
  if (primary.wire && citing.every((block) => BlockWire.of(block, primary))) return primary;
  const before = primary.dictionary ?? NO_BYTES;
  const staysCompressed =
    before.length === 0 &&
    citing.every((block) => BlockWire.of(block, primary)) &&
    primaryEids(primary).every(compress);
  if (staysCompressed) return primary;
  const dictionary = expandedDictionary(primary);
  for (const block of citing) for (const eid of block.eidReferences!) dictionary.cite(eid);
  if (dictionary.bytes.length === before.length) return primary;
  return { ...primary, dictionary: dictionary.bytes, wire: undefined };
}

function writePrimary(primary: Primary): Uint8Array {
  const dictionary = primary.dictionary?.length ? new Dictionary(primary.dictionary) : undefined;
  const fields = new ByteWriter();
  for (const eid of primaryEids(primary)) {
    const [scheme, ssp] = dictionary?.cite(eid) ?? compress(eid)!;
    fields.sdnv(scheme).sdnv(ssp);
  }
  fields.sdnv(primary.creationTime).sdnv(primary.sequence).sdnv(primary.lifetime);
  fields.counted(dictionary?.bytes ?? NO_BYTES);
  if (primary.fragment) fields.sdnv(primary.fragment.offset).sdnv(primary.fragment.totalLength);
  return new ByteWriter()
    .byte(VERSION)
    .sdnv(withFlag(primary.flags, IS_FRAGMENT, primary.fragment !== undefined))
    .counted(fields.finish())
    .finish();
}

function writeHeader(block: Block, flags: Uint, primary: Primary): Uint8Array {
  const eids = block.eidReferences ?? [];
  const cites =
    eids.length > 0 ||
    (block.eidReferences !== undefined && hasFlag(flags, BLOCK_FLAG.eidReferences));
  const writer = new ByteWriter(32).byte(typeByte(block));
  writer.sdnv(withFlag(flags, BLOCK_FLAG.eidReferences, cites));
  if (cites) writer.sdnv(eids.length);
  const dictionary =
    cites && primary.dictionary?.length ? new Dictionary(primary.dictionary) : undefined;
  for (const eid of eids) {
    const reference = dictionary?.cite(eid) ?? compress(eid);
    if (!reference) throw new BundleEncodeError(`the dictionary does not hold ${eid}`);
    writer.sdnv(reference[0]).sdnv(reference[1]);
  }
  return writer.sdnv(block.data.length).finish();
}

/** RFC 5050 §4.5, with the compressed form of RFC 6260. */
export const BP6_CODEC: Codec = {
  opening: NO_BYTES,
  closing: NO_BYTES,
  readPrimary,
  readHeader,
  hasBlock: hasBlockByFlag,
  accommodate,
  writePrimary,
  writeHeader,
};
