// Section 5.13. Every bundle that is not delivered or forwarded leaves through this file.
import {
  bundleId,
  decodeBundle,
  handlingOf,
  REASONS,
  unlessMalformed,
  type Reason,
} from '@caravan/bundle';
import { Verdict, type Origin, type Outcome, type Refused } from '@caravan/contracts';
import { follow } from '@caravan/platform';
import { bytesOf, parcelOf, type Parcel } from '../parcel.js';
import type { Held } from '../store/shelf.js';
import type { Transaction } from '../transaction.js';
import { reportStatus } from './generation-of-administrative-records.js';

export interface Cause {
  readonly reason: string;
  readonly detail?: string;
}

/** A cause that the protocol has no code for is reported as "no additional information". */
export function codeFor({ reason }: Cause): Reason | undefined {
  return reason === 'too-large' ? 'depleted-storage' : REASONS.find((known) => known === reason);
}

/** Records why a bundle goes no further, and reports it where that is asked or required. */
export function deleteBundle(transaction: Transaction, parcel: Parcel, cause: Cause): Outcome {
  const { reason, detail = '' } = cause;
  const inCustody = parcel.item.custody !== undefined;
  const span = follow('custody.delete', parcel.item.bundle);
  span?.end(reason);
  transaction.note('deleted', parcel.id, { reason, detail, peer: parcel.item.neighbour }, span);
  // A needless copy is no loss, and a report would say that there was one.
  if (reason !== 'duplicate' && !parcel.item.unauthenticated) {
    reportStatus(transaction, parcel, ['deleted'], codeFor(cause), {
      unasked: inCustody,
      mandatory: inCustody,
    });
  }
  return { verdict: Verdict.REFUSED, reason, detail };
}

export function deleteHeld(transaction: Transaction, held: Held, cause: Cause): void {
  deleteBundle(transaction, parcelOf(held.item), cause);
  transaction.remove(held);
}

/** A bundle that security has refused draws a report only where policy allows one. */
export function recordRefusal(transaction: Transaction, origin: Origin, refused: Refused): void {
  const { reason, detail, rule } = refused;
  const bundle = refused.bundle && unlessMalformed(() => decodeBundle(bytesOf(refused)));
  const id = bundle ? bundleId(bundle) : 'unreadable';
  transaction.note('refused', id, { reason, detail, rule, peer: origin.neighbour }, refused.bundle);
  if (bundle === undefined || !refused.report) return;
  const code = REASONS[refused.reportCode];
  reportStatus(transaction, { bundle, handling: handlingOf(bundle) }, ['deleted'], code);
}
