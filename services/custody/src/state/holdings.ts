import type { CustodyFill } from '@caravan/bundle';
import type { CustodyState } from '@caravan/contracts';
import { samePlace, type Held, type Place, type StoreRecord } from '../store/shelf.js';
import type { StoreWatcher } from '../store/store.js';
import { Coverage } from './coverage.js';

/** A bundle, or the part of one that a fragment holds. */
export type Extent = Pick<CustodyState, 'wholeId' | 'offset' | 'length'>;

interface Copy extends Place {
  readonly offset: number;
  readonly length: number;
}

interface Holding {
  copies: Copy[];
  /** What later custodians have accepted. It may have reached them in fragments. */
  handedOn?: Coverage;
  custodyIds?: number[];
}

/** Finds the stored copies of the bundles that are in this node's custody. */
export class Holdings implements StoreWatcher {
  private readonly byWholeId = new Map<string, Holding>();
  /** Lost in a restart, which costs one retransmission: a custody ID is never used twice. */
  private readonly byCustodyId = new Map<number, Extent>();

  get size(): number {
    return this.byWholeId.size;
  }

  wants(record: StoreRecord): boolean {
    return record.summary.custodial;
  }

  added({ record, index, item: { custody } }: Held): void {
    if (custody === undefined) return;
    const copy = { record, index, offset: custody.offset, length: custody.length };
    const holding = this.byWholeId.get(custody.wholeId);
    if (holding) holding.copies.push(copy);
    else this.byWholeId.set(custody.wholeId, { copies: [copy] });
  }

  removed(held: Held): void {
    const wholeId = held.item.custody?.wholeId ?? '';
    const holding = this.byWholeId.get(wholeId);
    if (holding === undefined) return;
    holding.copies = holding.copies.filter((copy) => !samePlace(copy, held));
    if (holding.copies.length > 0) return;
    this.byWholeId.delete(wholeId);
    holding.custodyIds?.forEach((id) => this.byCustodyId.delete(id));
  }

  holds({ wholeId, offset, length }: Extent): boolean {
    const copies = this.byWholeId.get(wholeId)?.copies ?? [];
    return copies.some((copy) => copy.offset <= offset && endOf(copy) >= offset + length);
  }

  /** The copies on their way to another node that have any of these bytes. */
  outgoing({ wholeId, offset, length }: Extent): Copy[] {
    const copies = this.byWholeId.get(wholeId)?.copies ?? [];
    const overlaps = (copy: Copy): boolean =>
      copy.offset === offset || (copy.offset < offset + length && endOf(copy) > offset);
    return copies.filter((copy) => isOutgoing(copy) && overlaps(copy));
  }

  /** Notes that another node has custody, and returns the copies that are now needless. */
  handOn(extent: Extent): Place[] {
    const holding = this.byWholeId.get(extent.wholeId);
    if (holding === undefined) return [];
    const handedOn = (holding.handedOn ??= new Coverage());
    handedOn.add(extent.offset, extent.length);
    return this.outgoing(extent).filter(({ offset, length }) => handedOn.covers(offset, length));
  }

  /** Whether a signal for it has arrived while the copy was on the move. */
  isHandedOn({ wholeId, offset, length }: Extent): boolean {
    return this.byWholeId.get(wholeId)?.handedOn?.covers(offset, length) ?? false;
  }

  /** Bytes that come back into this node's custody are no longer handed on. */
  takeBack({ wholeId }: Extent): void {
    delete this.byWholeId.get(wholeId)?.handedOn;
  }

  nameBy(custodyId: number, { wholeId, offset, length }: Extent): void {
    const holding = this.byWholeId.get(wholeId);
    if (holding === undefined) return;
    (holding.custodyIds ??= []).push(custodyId);
    this.byCustodyId.set(custodyId, { wholeId, offset, length });
  }

  /** The work is bounded by what is held, whatever counts a peer declares. */
  named(fills: readonly CustodyFill[]): Extent[] {
    const declared = fills.reduce((sum, { count }) => sum + count, 0);
    let ids: number[];
    if (declared <= this.byCustodyId.size) {
      ids = fills.flatMap(({ first, count }) =>
        Array.from({ length: count }, (_, step) => first + step),
      );
    } else {
      const filled = new Coverage();
      for (const { first, count } of fills) filled.add(first, count);
      ids = [...this.byCustodyId.keys()].filter((id) => filled.covers(id, 1));
    }
    return ids.flatMap((id) => this.byCustodyId.get(id) ?? []);
  }
}

const endOf = (copy: Copy): number => copy.offset + copy.length;

function isOutgoing({ record }: Place): boolean {
  return record.shelf.kind !== 'delivery' && record.shelf.kind !== 'reassembly';
}
