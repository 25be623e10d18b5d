// Section 5.8: to fit a contact, and after a broken transfer. The security service cuts bundles to
// a link's limit, since only it knows what protection will add.
import { canFragment, custodiansOf, fragmentAt, largestFragment, payloadOf } from '@caravan/bundle';
import { withBundle, withItem, type Parcel } from '../parcel.js';
import { extentOf } from './custody-acceptance.js';

export function mayFragment({ bundle, item }: Parcel): boolean {
  // bp7-draft00 forbids fragmenting a bundle that is in another node's custody.
  const othersCustody =
    bundle.format === 'bp7-draft00' && !item.custody && custodiansOf(bundle).length > 0;
  return canFragment(bundle) && !othersCustody;
}

function fragmentOf(parcel: Parcel, offset: number, length: number): Parcel {
  const fragment = withBundle(parcel, fragmentAt(parcel.bundle, offset, length));
  const { custody } = parcel.item;
  return withItem(fragment, { custody: custody && { ...custody, ...extentOf(fragment.bundle) } });
}

/** Custody of the bundle becomes custody of both fragments. */
export function splitAt(parcel: Parcel, payloadBytes: number): [Parcel, Parcel] | undefined {
  const rest = payloadOf(parcel.bundle).length - payloadBytes;
  if (!Number.isInteger(rest) || payloadBytes <= 0 || rest <= 0 || !mayFragment(parcel))
    return undefined;
  return [fragmentOf(parcel, 0, payloadBytes), fragmentOf(parcel, payloadBytes, rest)];
}

/** The first fragment, blocks and all, has at most this many bytes. */
export function splitToFit(parcel: Parcel, bundleBytes: number): [Parcel, Parcel] | undefined {
  const first = mayFragment(parcel) ? largestFragment(parcel.bundle, 0, bundleBytes) : undefined;
  return first && splitAt(parcel, payloadOf(first).length);
}
