import { remembering } from '@caravan/bundle';
import type { Charge, StoredItem } from '@caravan/contracts';
import { blobsOf } from '@caravan/platform';

/** What the index knows of a record's items without reading them. A record's label has the same. */
export interface Summary {
  readonly items: number;
  readonly bytes: number;
  readonly dueMs: number;
  readonly nextExpiryMs: number;
  readonly oldestMs: number;
  readonly blobs: string[];
  readonly charges: Charge[];
  readonly custodial: boolean;
  /** The least and the greatest creation time. The first is 0 if any is not known. */
  readonly firstCreated: number;
  readonly lastCreated: number;
}

/** What an item costs on disk besides its bundle. */
const ITEM_OVERHEAD_BYTES = 64;

export const neighbourAccount = remembering((node: string) => `neighbour ${node}`);
export const sourceAccount = remembering((node: string) => `source ${node}`);

/** The bytes that an item adds to its record. */
export function inlineBytes({ bundle }: StoredItem): number {
  return ITEM_OVERHEAD_BYTES + (bundle ? bundle.head.length + bundle.tail.length : 0);
}

export function storedBytes(item: StoredItem): number {
  return inlineBytes(item) + (item.bundle?.payload?.length ?? 0);
}

export function addTo<Key>(totals: Map<Key, number>, key: Key, amount: number): number {
  const total = (totals.get(key) ?? 0) + amount;
  if (total === 0) totals.delete(key);
  else totals.set(key, total);
  return total;
}

export function summarise(items: readonly StoredItem[]): Summary {
  let bytes = 0;
  let dueMs = Infinity;
  let nextExpiryMs = Infinity;
  let oldestMs = Infinity;
  let custodial = false;
  let firstCreated = Infinity;
  let lastCreated = 0;
  const blobs: string[] = [];
  const byNeighbour = new Map<string, number>();
  const bySource = new Map<string, number>();
  // Items that stand together mostly have the same accounts, and are charged as one.
  let uncharged = 0;
  for (let at = 0; at < items.length; at++) {
    const item = items[at]!;
    const size = storedBytes(item);
    bytes += size;
    nextExpiryMs = Math.min(nextExpiryMs, item.expiresAtMs);
    dueMs = Math.min(dueMs, item.expiresAtMs, item.retryAtMs || Infinity);
    oldestMs = Math.min(oldestMs, item.receivedAtMs);
    firstCreated = Math.min(firstCreated, item.creationTime);
    lastCreated = Math.max(lastCreated, item.creationTime);
    custodial ||= item.custody !== undefined;
    if (item.bundle?.payload) blobs.push(...blobsOf(item.bundle.payload));
    uncharged += size;
    const next = items[at + 1];
    if (next?.neighbour === item.neighbour && next.sourceNode === item.sourceNode) continue;
    if (item.neighbour) addTo(byNeighbour, item.neighbour, uncharged);
    if (item.sourceNode) addTo(bySource, item.sourceNode, uncharged);
    uncharged = 0;
  }
  const charges = [
    ...[...byNeighbour].map(([node, bytes]) => ({ account: neighbourAccount(node), bytes })),
    ...[...bySource].map(([node, bytes]) => ({ account: sourceAccount(node), bytes })),
  ];
  return {
    items: items.length,
    bytes,
    dueMs,
    nextExpiryMs,
    oldestMs,
    blobs,
    charges,
    custodial,
    firstCreated,
    lastCreated,
  };
}
