import { isNullEid, lifetimeMs, nodeOf, payloadOf, type Eid } from '@caravan/bundle';
import { serviceOf, type Parcel } from '../parcel.js';
import type { Transaction } from '../transaction.js';
import { reportStatus } from './generation-of-administrative-records.js';

/** The service number that HDTN answers on. */
const IPN_ECHO_SERVICE = '.2047';

export function isEchoEndpoint(endpoint: Eid): boolean {
  if (endpoint.startsWith('ipn:')) return endpoint.endsWith(IPN_ECHO_SERVICE);
  return endpoint === `${nodeOf(endpoint)}/echo`;
}

/** Sends the payload back to its source. Two echo services would answer each other for ever. */
export function echo(transaction: Transaction, parcel: Parcel): void {
  const { bundle, id } = parcel;
  const { source, destination } = bundle.primary;
  transaction.note('delivered', id, { peer: destination });
  reportStatus(transaction, parcel, ['delivered']);
  if (isNullEid(source) || isEchoEndpoint(source)) return;
  transaction.outbox.add({
    format: bundle.format,
    source: destination,
    destination: source,
    priority: serviceOf(parcel).priority,
    lifetimeMs: Math.min(lifetimeMs(bundle), transaction.agent.context.config.reports.lifetime),
    content: { payload: payloadOf(bundle) },
  });
}
