import { payloadOf, wholeBundleId, type Bundle } from '@caravan/bundle';
import type { PayloadRange, StoredItem } from '@caravan/contracts';
import { bundleOf } from '../parcel.js';
import type { Held, StoreRecord } from '../store/shelf.js';
import type { StoreWatcher } from '../store/store.js';
import { addTo } from '../store/summary.js';
import { reassemblyMemory } from './memory.js';
import { contains, endOf, PartialBundle } from './partial-bundle.js';

/** Past either, or past a neighbour's share of either, further fragments are held off. */
export const MAX_PARTIALS = 16_384;
export const MAX_FRAGMENTS = 1_000_000;

function rangeOf(fragment: Bundle): PayloadRange {
  return { offset: fragment.primary.fragment?.offset ?? 0, length: payloadOf(fragment).length };
}

/** Only a range larger than the fragment helps. Joining any other would bring it back unchanged. */
function unjudgedRange(
  item: StoredItem,
  own: PayloadRange,
  totalLength: number,
): PayloadRange | undefined {
  if (!item.unjudged) return undefined;
  const range = item.unjudgedRange;
  const helps =
    range && contains(range, own) && range.length > own.length && endOf(range) <= totalLength;
  return helps ? range : { offset: 0, length: totalLength };
}

/** Fragments that disagree on the format or the total length are not of one bundle. */
function partialKey(fragment: Bundle): string {
  return `${fragment.format} ${fragment.primary.fragment?.totalLength} ${wholeBundleId(fragment)}`;
}

/** The bundles whose reassembly is pending. */
export class Partials implements StoreWatcher {
  /** Those that have gained a fragment since they were last looked at. */
  readonly grown = new Set<PartialBundle>();
  private readonly byKey = new Map<string, PartialBundle>();
  /** The neighbour that brought each one's first fragment. */
  private readonly openers = new Map<PartialBundle, string>();
  private readonly partialsFrom = new Map<string, number>();
  private readonly fragmentsFrom = new Map<string, number>();
  private fragments = 0;

  all(): Iterable<PartialBundle> {
    return this.byKey.values();
  }

  isUnjudged(fragment: Bundle): boolean {
    return this.byKey.get(partialKey(fragment))?.isUnjudged(rangeOf(fragment)) ?? false;
  }

  hasRoomFor(fragment: Bundle, neighbour: string, sharePercent: number): boolean {
    const fits = (all: number, byNeighbour: Map<string, number>, limit: number): boolean =>
      all < limit && (byNeighbour.get(neighbour) ?? 0) < (limit * sharePercent) / 100;
    if (!fits(this.fragments, this.fragmentsFrom, MAX_FRAGMENTS)) return false;
    if (fits(this.byKey.size, this.partialsFrom, MAX_PARTIALS)) return true;
    return this.byKey.has(partialKey(fragment));
  }

  wants(record: StoreRecord): boolean {
    return record.shelf.kind === 'reassembly';
  }

  added({ record, index, item }: Held): void {
    const fragment = bundleOf(item);
    const totalLength = fragment.primary.fragment?.totalLength ?? 0;
    const key = partialKey(fragment);
    const partial =
      this.byKey.get(key) ?? new PartialBundle(totalLength, reassemblyMemory(fragment));
    const own = rangeOf(fragment);
    if (!this.byKey.has(key)) {
      this.byKey.set(key, partial);
      this.openers.set(partial, item.neighbour);
      addTo(this.partialsFrom, item.neighbour, 1);
    }
    partial.add({ record, index, ...own, unjudged: unjudgedRange(item, own, totalLength) });
    this.fragments++;
    addTo(this.fragmentsFrom, item.neighbour, 1);
    this.grown.add(partial);
  }

  removed(held: Held): void {
    const key = partialKey(bundleOf(held.item));
    const partial = this.byKey.get(key);
    partial?.remove(held);
    this.fragments--;
    addTo(this.fragmentsFrom, held.item.neighbour, -1);
    if (partial?.pieces.size !== 0) return;
    this.byKey.delete(key);
    addTo(this.partialsFrom, this.openers.get(partial) ?? '', -1);
    this.openers.delete(partial);
  }
}
