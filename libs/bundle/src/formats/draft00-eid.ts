import { type Eid, ipnNumbers, NULL_EID } from '../eid.js';
import type { ByteReader } from '../encoding/byte-reader.js';
import type { ByteWriter } from '../encoding/byte-writer.js';
import { BundleEncodeError } from '../errors.js';
import { MAX_EID_PART_BYTES } from '../limits.js';

/** The draft assigns only the first of these. */
const NULL_SCHEME = 0;
const IPN_SCHEME = 2;
const DTN_SCHEME = 64;
const FIRST_TEXT_SCHEME = 64;

/** An endpoint of a non-numeric scheme that we have no name for: its number, and its bytes in hex. */
const UNNAMED_SCHEME = /^scheme-(\d{1,20}):((?:[0-9a-f]{2})*)$/;

/** draft-ietf-dtn-bpbis-00 §4.4.1. */
export function readDraft00Eid(reader: ByteReader, field: string): Eid {
  const start = reader.position;
  const scheme = reader.sdnv(field);
  if (scheme === NULL_SCHEME) return NULL_EID;
  if (scheme === IPN_SCHEME) return `ipn:${reader.sdnv(field)}.${reader.sdnv(field)}` as Eid;
  if (scheme < FIRST_TEXT_SCHEME) {
    reader.fail(field, `has the unknown numeric scheme ${scheme}, so its end is unknown`, start);
  }
  const length = reader.sdnvSize(field);
  if (length > MAX_EID_PART_BYTES) {
    reader.fail(field, `is longer than ${MAX_EID_PART_BYTES} bytes`, start);
  }
  if (scheme === DTN_SCHEME) return `dtn:${reader.utf8(length, field)}` as Eid;
  return `scheme-${scheme}:${Buffer.from(reader.take(length, field)).toString('hex')}` as Eid;
}

export function writeDraft00Eid(writer: ByteWriter, eid: Eid): ByteWriter {
  if (eid === NULL_EID) return writer.sdnv(NULL_SCHEME);
  if (eid.startsWith('dtn:')) return writer.sdnv(DTN_SCHEME).counted(Buffer.from(eid.slice(4)));
  const numbers = ipnNumbers(eid);
  if (numbers?.length === 2) return writer.sdnv(IPN_SCHEME).sdnv(numbers[0]!).sdnv(numbers[1]!);
  const [, scheme = '0', ssp = ''] = UNNAMED_SCHEME.exec(eid) ?? [];
  if (BigInt(scheme) > DTN_SCHEME) {
    return writer.sdnv(BigInt(scheme)).counted(Buffer.from(ssp, 'hex'));
  }
  throw new BundleEncodeError(
    `bp7-draft00 carries only dtn and two-number ipn endpoints, not ${eid}; bp6 carries any`,
  );
}
