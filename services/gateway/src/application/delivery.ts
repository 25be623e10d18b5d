import {
  createdAtMs,
  decodeBundle,
  handlingOf,
  NO_BYTES,
  payloadOf,
  type BundleBytes,
} from '@caravan/bundle';
import type { Collected, Delivery, Ticket } from '@caravan/contracts';
import { ApiError } from '../api-error.js';

export const receiptOf = ({ record, index }: Ticket): string => `${record}.${index}`;

export function ticketOf(receipt: string): Ticket {
  const [, record, index] = /^(\d{1,15})\.(\d{1,9})$/.exec(receipt) ?? [];
  if (record !== undefined) return { record: Number(record), index: Number(index) };
  throw new ApiError('INVALID_ARGUMENT', 'a receipt comes from a delivery');
}

export function describeDelivery(
  collected: Collected,
  ticket: Ticket,
  bytes: BundleBytes,
): Delivery {
  const bundle = decodeBundle(bytes);
  const { administrative, applicationAck } = handlingOf(bundle);
  const payload = payloadOf(bundle);
  return {
    receipt: receiptOf(ticket),
    id: collected.id,
    format: bundle.format,
    source: bundle.primary.source,
    destination: bundle.primary.destination,
    createdAtMs: createdAtMs(bundle) ?? 0,
    receivedAtMs: collected.receivedAtMs,
    protection: collected.protection,
    administrative,
    applicationAck,
    payloadBytes: payload.length,
    payload: payload instanceof Uint8Array ? payload : NO_BYTES,
  };
}
