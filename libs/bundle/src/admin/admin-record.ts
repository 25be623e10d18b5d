import { payloadOf } from '../blocks.js';
import { isExternal } from '../data.js';
import { CborReader } from '../encoding/cbor-reader.js';
import { BundleEncodeError, BundleFormatError } from '../errors.js';
import type { Bundle, DialectName, FormatName } from '../model.js';
import { readBp7Record, writeBp7Record } from './bp7-records.js';
import type { AdminRecord } from './record.js';
import { readSdnvRecord, writeSdnvRecord } from './sdnv-records.js';

const SCOPE = 'administrative record';

/** The record that the payload is. Throws `BundleFormatError`, with offsets into the payload. */
export function decodeAdminRecord(bundle: Bundle, dialect: DialectName = 'rfc'): AdminRecord {
  const { format } = bundle;
  const payload = payloadOf(bundle);
  if (isExternal(payload)) {
    throw new BundleFormatError(0, SCOPE, `${payload.length} bytes are too many for a record`);
  }
  const reader = new CborReader(payload, SCOPE);
  if (format === 'bp7') return readBp7Record(reader);
  if (format === 'bp4') return { kind: 'unknown', type: reader.byte('type') >> 4 };
  return readSdnvRecord(format, reader, format === 'bp6' ? dialect : 'rfc');
}

/** The payload for a bundle with the `administrative` flag. */
export function encodeAdminRecord(
  format: FormatName,
  record: AdminRecord,
  dialect: DialectName = 'rfc',
): Uint8Array {
  if (format === 'bp7') return writeBp7Record(record);
  if (format === 'bp4') throw new BundleEncodeError('bp4 has no administrative records');
  return writeSdnvRecord(format, record, format === 'bp6' ? dialect : 'rfc');
}
