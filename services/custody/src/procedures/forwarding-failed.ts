// Section 5.4.2.
import { dialectOf, type Parcel } from '../parcel.js';
import type { Transaction } from '../transaction.js';
import { asksForCustody, signalCustodians } from './custody-acceptance.js';
import { codeFor, deleteBundle, type Cause } from './deletion.js';

/** A bundle that this node has not taken custody of still names its custodian, who is told. */
export function failForwarding(transaction: Transaction, parcel: Parcel, cause: Cause): void {
  if (asksForCustody(parcel)) {
    const dialect = dialectOf(parcel.item.dialect);
    signalCustodians(transaction, parcel, dialect, codeFor(cause) ?? 'no-information');
  }
  deleteBundle(transaction, parcel, cause);
}
