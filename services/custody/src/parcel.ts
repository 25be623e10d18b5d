import {
  bundleId,
  decodeAgain,
  encodeBundle,
  handlingOf,
  type Bundle,
  type BundleBytes,
  type DialectName,
  type Handling,
} from '@caravan/bundle';
import type { BundleBytes as BusBytes, Service, StoredItem } from '@caravan/contracts';
import { withTrace } from '@caravan/platform';

/** A bundle in the agent's hands, with what is stored about it. */
export interface Parcel {
  readonly bundle: Bundle;
  readonly id: string;
  readonly handling: Handling;
  readonly item: StoredItem;
}

export function bytesOf(item: Pick<StoredItem, 'bundle'>): BundleBytes {
  if (item.bundle === undefined) throw new TypeError('the item is not a bundle');
  return item.bundle;
}

/** security has checked its CRCs, and JetStream has a checksum on every record. */
export function bundleOf(item: Pick<StoredItem, 'bundle'>): Bundle {
  return decodeAgain(bytesOf(item));
}

export function forBus(bundle: Bundle): BusBytes {
  return encodeBundle(bundle) as BusBytes;
}

export function parcelOf(item: StoredItem, bundle = bundleOf(item)): Parcel {
  return { bundle, id: bundleId(bundle), handling: handlingOf(bundle), item };
}

export function withItem(parcel: Parcel, changes: Partial<StoredItem>): Parcel {
  return { ...parcel, item: { ...parcel.item, ...changes } };
}

export function withBundle(parcel: Parcel, bundle: Bundle): Parcel {
  if (bundle === parcel.bundle) return parcel;
  return parcelOf(
    { ...parcel.item, bundle: withTrace(forBus(bundle), parcel.item.bundle) },
    bundle,
  );
}

/** What a local application asked for comes before the bundle's flags, which cannot always say it. */
export function serviceOf({ item, handling }: Parcel): Service {
  return item.service ?? handling;
}

/** A dialect as the contracts and the store name it. */
export const dialectOf = (name: string): DialectName => (name || 'rfc') as DialectName;

/** The fields of an item that are not set. */
export const BLANK_ITEM: Readonly<StoredItem> = {
  bundle: undefined,
  receivedAtMs: 0,
  expiresAtMs: Infinity,
  retryAtMs: 0,
  neighbour: '',
  sourceNode: '',
  protection: undefined,
  service: undefined,
  via: '',
  booking: '',
  custody: undefined,
  origin: undefined,
  registration: undefined,
  memory: '',
  unjudged: false,
  dialect: '',
  unauthenticated: false,
  unjudgedRange: undefined,
  creationTime: 0,
};
