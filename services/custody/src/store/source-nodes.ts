// A record is charged to the nodes that made its bundles, so a search by source reads few records.
import type { NodeId } from '@caravan/bundle';
import type { StoreRecord } from './shelf.js';
import { sourceAccount } from './summary.js';

const ANY_SOURCE = sourceAccount('');

/** Tells the records that may hold a bundle from this node. */
export function mayHoldFrom(node: NodeId): (record: StoreRecord) => boolean {
  const own = sourceAccount(node);
  return ({ summary }) => {
    const ofOthers = summary.charges
      .filter(({ account }) => account.startsWith(ANY_SOURCE) && account !== own)
      .reduce((sum, { bytes }) => sum + bytes, 0);
    // What is charged to no source, such as this node's own reports, could be from any.
    return ofOthers < summary.bytes;
  };
}
