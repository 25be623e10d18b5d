import type { BundleBytes, StoredItem } from '@caravan/contracts';
import { follow, withTrace } from '@caravan/platform';

/** For a bundle that leaves its queue as `bytes`: its wait is a step of its trace, if it has one. */
export function afterWaiting(bytes: BundleBytes, item: StoredItem): BundleBytes {
  const span = follow('custody.queue', item.bundle, item.receivedAtMs);
  span?.end();
  return withTrace(bytes, span);
}
