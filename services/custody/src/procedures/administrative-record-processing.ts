// Section 6: administrative records that are addressed to this node.
import {
  BundleFormatError,
  decodeAdminRecord,
  isExternal,
  payloadOf,
  subjectId,
  type AdminRecord,
  type DialectName,
} from '@caravan/bundle';
import type { Parcel } from '../parcel.js';
import type { Transaction } from '../transaction.js';
import { receiveCustodySignal } from './custody-transfer.js';
import type { Cause } from './deletion.js';

function decode({ bundle }: Parcel, dialect: DialectName): AdminRecord | Cause {
  const reason = 'record-unintelligible';
  if (isExternal(payloadOf(bundle))) return { reason, detail: 'it is too long to be a record' };
  try {
    return decodeAdminRecord(bundle, dialect);
  } catch (error) {
    if (error instanceof BundleFormatError) return { reason, detail: error.message };
    throw error;
  }
}

/** Acts on the record, or says why it cannot. */
export async function processRecord(
  transaction: Transaction,
  parcel: Parcel,
  dialect: DialectName,
): Promise<Cause | undefined> {
  const { format, primary } = parcel.bundle;
  const from = primary.source;
  const record = decode(parcel, dialect);
  if (!('kind' in record)) return record;
  switch (record.kind) {
    case 'status-report': {
      const id = subjectId(format, record.subject);
      const detail = record.reason === 'no-information' ? '' : record.reason;
      for (const { kind } of record.events)
        transaction.note('reported', id, { peer: from, reason: kind, detail });
      return undefined;
    }
    case 'custody-signal': {
      const wholeId = subjectId(format, { ...record.subject, fragment: undefined });
      const { offset, length } = record.subject.fragment ?? { offset: 0, length: Infinity };
      await receiveCustodySignal(transaction, {
        ...record,
        from,
        extents: [{ wholeId, offset, length }],
      });
      return undefined;
    }
    case 'aggregate-custody-signal': {
      const extents = transaction.agent.holdings.named(record.fills);
      await receiveCustodySignal(transaction, { ...record, from, extents });
      return undefined;
    }
    default:
      return { reason: 'record-unintelligible', detail: 'its type is unknown' };
  }
}
