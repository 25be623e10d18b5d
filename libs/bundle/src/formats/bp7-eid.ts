import { type Eid, ipnEid, ipnNumbers, NULL_EID } from '../eid.js';
import { CBOR, type CborReader, INDEFINITE } from '../encoding/cbor-reader.js';
import type { CborWriter } from '../encoding/cbor-writer.js';
import { BundleEncodeError } from '../errors.js';
import { MAX_EID_PART_BYTES } from '../limits.js';

const DTN_SCHEME = 1;
const IPN_SCHEME = 2;

/** An endpoint of a scheme that we have no name for: its number, and its CBOR item in hex. */
const UNNAMED_SCHEME = /^scheme-(\d{1,20}):((?:[0-9a-f]{2})+)$/;

/** RFC 9171 §4.2.5.1, and the three-number form of ipn. */
export function readCborEid(reader: CborReader, field: string): Eid {
  const length = reader.tuple(2, field);
  const scheme = reader.uint(field);
  const start = reader.position;
  let eid: string;
  if (scheme === IPN_SCHEME) eid = readIpn(reader, field);
  else if (scheme === DTN_SCHEME) eid = readDtn(reader, field);
  else {
    const item = reader.item(field);
    if (item.length > MAX_EID_PART_BYTES) tooLong(reader, field, start);
    eid = `scheme-${scheme}:${Buffer.from(item).toString('hex')}`;
  }
  reader.endArray(length, field);
  return eid as Eid;
}

function tooLong(reader: CborReader, field: string, at: number): never {
  return reader.fail(field, `is longer than ${MAX_EID_PART_BYTES} bytes`, at);
}

function readIpn(reader: CborReader, field: string): string {
  const start = reader.position;
  const length = reader.array(field);
  if (length !== 2 && length !== 3 && length !== INDEFINITE) {
    reader.fail(field, `has ${length} numbers, where an ipn endpoint has 2 or 3`, start);
  }
  let eid: string = ipnEid(reader.uint(field), reader.uint(field));
  if (reader.hasItem(length, 2)) eid += `.${reader.uint(field)}`;
  reader.endArray(length, field);
  return eid;
}

function readDtn(reader: CborReader, field: string): string {
  const start = reader.position;
  if (reader.peekMajor(field) === CBOR.uint) {
    if (reader.uint(field) === 0) return NULL_EID;
    reader.fail(field, 'a dtn endpoint is text, or 0 for dtn:none', start);
  }
  const ssp = reader.text(field);
  if (Buffer.byteLength(ssp) > MAX_EID_PART_BYTES) tooLong(reader, field, start);
  return `dtn:${ssp}`;
}

export function writeCborEid(writer: CborWriter, eid: Eid): CborWriter {
  writer.array(2);
  if (eid === NULL_EID) return writer.uint(DTN_SCHEME).uint(0);
  if (eid.startsWith('dtn:')) return writer.uint(DTN_SCHEME).text(eid.slice(4));
  const numbers = ipnNumbers(eid);
  if (numbers) {
    writer.uint(IPN_SCHEME).array(numbers.length);
    for (const number of numbers) writer.uint(number);
    return writer;
  }
  const [, scheme, item] = UNNAMED_SCHEME.exec(eid) ?? [];
  if (scheme && item) return writer.uint(BigInt(scheme)).raw(Buffer.from(item, 'hex'));
  throw new BundleEncodeError(
    `bp7 carries only dtn and ipn endpoints, not ${eid}; bp6 carries any`,
  );
}
