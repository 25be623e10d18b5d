import { decodeBundle, payloadOf, wholeBundleId, type Bundle } from '@caravan/bundle';
import { bytesOf } from '../parcel.js';
import { placeKey, type Held, type Place, type StoreRecord } from '../store/shelf.js';
import type { StoreWatcher } from '../store/store.js';
import { Coverage } from './coverage.js';

/** Past either, fragments of further bundles are held off. */
export const MAX_PARTIALS = 16_384;
export const MAX_FRAGMENTS = 1_000_000;

export interface Piece extends Place {
  readonly offset: number;
  readonly length: number;
}

/** The fragments that have arrived of one bundle. */
export class PartialBundle {
  readonly pieces = new Map<string, Piece>();
  /** Whether the security service has to see the whole. */
  unjudged = false;
  private coverage: Coverage | undefined = new Coverage();

  constructor(readonly totalLength: number) {}

  get isComplete(): boolean {
    if (this.coverage === undefined) {
      this.coverage = new Coverage();
      for (const { offset, length } of this.pieces.values()) this.coverage.add(offset, length);
    }
    return this.coverage.covers(0, this.totalLength);
  }

  add(piece: Piece): void {
    this.pieces.set(placeKey(piece), piece);
    this.coverage?.add(piece.offset, piece.length);
  }

  remove(place: Place): void {
    this.pieces.delete(placeKey(place));
    this.coverage = undefined;
  }
}

/** Fragments that disagree on the format or the total length are not of one bundle. */
function partialKey(fragment: Bundle): string {
  return `${fragment.format} ${fragment.primary.fragment?.totalLength} ${wholeBundleId(fragment)}`;
}

/** The bundles whose reassembly is pending. */
export class Partials implements StoreWatcher {
  /** Those that have all their bytes and wait to be joined. */
  readonly complete = new Set<PartialBundle>();
  private readonly byKey = new Map<string, PartialBundle>();
  private fragments = 0;

  isUnjudged(fragment: Bundle): boolean {
    return this.byKey.get(partialKey(fragment))?.unjudged ?? false;
  }

  hasRoomFor(fragment: Bundle): boolean {
    if (this.fragments >= MAX_FRAGMENTS) return false;
    return this.byKey.size < MAX_PARTIALS || this.byKey.has(partialKey(fragment));
  }

  wants(record: StoreRecord): boolean {
    return record.shelf.kind === 'reassembly';
  }

  added({ record, index, item }: Held): void {
    const fragment = decodeBundle(bytesOf(item));
    const { offset = 0, totalLength = 0 } = fragment.primary.fragment ?? {};
    const key = partialKey(fragment);
    const partial = this.byKey.get(key) ?? new PartialBundle(totalLength);
    this.byKey.set(key, partial);
    partial.add({ record, index, offset, length: payloadOf(fragment).length });
    partial.unjudged ||= item.unjudged;
    this.fragments++;
    if (partial.isComplete) this.complete.add(partial);
  }

  removed(held: Held): void {
    const key = partialKey(decodeBundle(bytesOf(held.item)));
    const partial = this.byKey.get(key);
    partial?.remove(held);
    this.fragments--;
    if (partial?.pieces.size === 0) this.byKey.delete(key);
  }
}
