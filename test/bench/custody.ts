// The part that source and sink play in custody transfer.
import {
  createBundle,
  decodeAdminRecord,
  decodeBundle,
  encodeAdminRecord,
  encodeToBytes,
  subjectOf,
  type Bundle,
} from '@caravan/bundle';
import { endpoint, RELAY_NODE, sinkNode } from './scenario.js';

/** The sink's signal that it has taken custody from the relay. */
export function acceptance(bundle: Bundle): Uint8Array {
  const nowMs = Date.now();
  const payload = encodeAdminRecord('bp6', {
    kind: 'custody-signal',
    accepted: true,
    reason: 'no-information',
    atMs: nowMs,
    subject: subjectOf(bundle),
  });
  return encodeToBytes(
    createBundle({
      format: 'bp6',
      source: endpoint(sinkNode(0)),
      destination: endpoint(RELAY_NODE),
      createdAtMs: nowMs,
      sequence: bundle.primary.sequence,
      lifetimeMs: 60_000,
      handling: { administrative: true },
      payload,
    }),
  );
}

export function requireAcceptance(bytes: Uint8Array): void {
  const record = decodeAdminRecord(decodeBundle(bytes));
  if (record.kind !== 'custody-signal' || !record.accepted) {
    throw new Error('the relay did not accept custody');
  }
}
