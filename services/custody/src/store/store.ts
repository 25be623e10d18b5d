import {
  encodeMessage,
  RecordBody,
  RecordLabel,
  type StoredItem,
  type Ticket,
} from '@caravan/contracts';
import { BATCH_BYTES, blobsOf, type ServiceContext } from '@caravan/platform';
import { Catalogue } from './catalogue.js';
import { Journal } from './journal.js';
import { Payloads } from './payloads.js';
import { RecordCache } from './record-cache.js';
import { inRecords, MAX_ITEMS } from './record-size.js';
import { Roll } from './roll.js';
import {
  BUSY,
  byRecord,
  FREE,
  GONE,
  isGone,
  stateOf,
  StoreRecord,
  type Held,
  type Place,
  type Shelf,
  type ShelfAddress,
} from './shelf.js';
import { STORE_VERSION } from './streams.js';
import { inlineBytes, summarise, type Summary } from './summary.js';

const BLANK_LABEL = RecordLabel.create({ version: STORE_VERSION });

/** Keeps something in step with the store. It also sees, at start, what `wants` asks for. */
export interface StoreWatcher {
  wants(record: StoreRecord): boolean;
  added(held: Held): void;
  removed(held: Held): void;
}

/** Items that are gone in memory and not yet on disk. */
interface Unstruck {
  readonly indexes: number[];
  readonly blobs: string[];
}

/**
 * Items on shelves, written a batch to a record. The index changes at once and the disk follows in
 * the same order. To move an item, add the new copy and then remove the old: a crash in between
 * leaves two copies, never none.
 */
export class Store {
  readonly catalogue = new Catalogue();
  readonly journal: Journal;
  readonly roll: Roll;
  readonly payloads: Payloads;
  readonly watchers: StoreWatcher[] = [];
  /** Called when a shelf has an item that it did not have to offer before. */
  onAvailable: (shelf: Shelf) => void = () => undefined;
  private readonly cache: RecordCache;
  private readonly unstruck = new Map<StoreRecord, Unstruck>();
  private striking: Promise<unknown> = Promise.resolve();

  constructor(
    context: ServiceContext,
    private readonly onBroken: (error: unknown) => void,
  ) {
    this.journal = new Journal(context, onBroken);
    this.roll = new Roll(this.journal);
    this.cache = new RecordCache(this.journal);
    this.payloads = new Payloads(context, () => this.journal.confirmOwnership());
  }

  /** They are on disk once `journal.flushed()` resolves. */
  add(address: ShelfAddress, items: readonly StoredItem[]): Held[] {
    return inRecords(items).flatMap((part) => {
      const record = this.write(this.catalogue.shelf(address), part);
      return part.map((item, index) => ({ record, index, item }));
    });
  }

  /** Writes the items of neighbouring records as one, in their place. */
  async merge(held: readonly Held[]): Promise<void> {
    const records = [...new Set(held.map(({ record }) => record))];
    const [first] = records;
    if (first === undefined) return;
    const items = held.map(({ item }) => item);
    const replaces = records.map(({ seq }) => seq);
    for (const [record, all] of byRecord(held)) this.forget(record, all, []);
    const shelf = this.catalogue.shelf(first.shelf);
    this.write(shelf, items, { position: first.position, replaces });
    shelf.sort();
    await this.flush();
  }

  /** The items that are not gone. */
  async read(record: StoreRecord): Promise<Held[]> {
    const held: Held[] = [];
    (await this.itemsOf(record)).forEach((item, index) => {
      if (record.stateOf(index) !== GONE) held.push({ record, index, item });
    });
    return held;
  }

  /** Reads records in order, as many at a time as make a batch. */
  async *inBatches(records: Iterable<StoreRecord>): AsyncGenerator<Held[]> {
    let batch: Held[] = [];
    let bytes = 0;
    for (const record of records) {
      const held = await this.read(record);
      batch.push(...held);
      bytes += held.reduce((sum, { item }) => sum + inlineBytes(item), 0);
      if (batch.length < MAX_ITEMS && bytes < BATCH_BYTES) continue;
      yield batch;
      [batch, bytes] = [[], 0];
    }
    if (batch.length > 0) yield batch;
  }

  prefetch(record: StoreRecord): void {
    this.cache.get(record).catch(() => undefined); // Whoever needs it reads again.
  }

  /** The items at these places that are not gone, in the order of their records. */
  async fetch(places: readonly Place[]): Promise<Held[]> {
    const found: Held[] = [];
    for (const [record, wanted] of byRecord(places)) {
      const items = await this.itemsOf(record);
      let last = -1;
      for (const { index } of wanted.sort((a, b) => a.index - b.index)) {
        const item = items[index];
        if (item && index !== last) found.push({ record, index, item });
        last = index;
      }
    }
    return found.filter((held) => !isGone(held));
  }

  placesOf(tickets: readonly (Ticket | undefined)[], on: (shelf: Shelf) => boolean): Place[] {
    const places: Place[] = [];
    for (const ticket of tickets) {
      const record = ticket && this.catalogue.record(ticket.record);
      if (record && on(record.shelf)) places.push({ record, index: ticket.index });
    }
    return places;
  }

  /** Runs `work` on those of the items that are FREE, and keeps everything else away from them. */
  async withFree<T>(held: readonly Held[], work: (free: Held[]) => Promise<T>): Promise<T> {
    const free = held.filter((one) => stateOf(one) === FREE);
    for (const { record, index } of free) record.setState(index, BUSY);
    try {
      return await work(free);
    } finally {
      this.release(free, (state) => state === BUSY);
    }
  }

  release(places: readonly Place[], isHeldBy: (state: number) => boolean): void {
    for (const [record, some] of byRecord(places)) {
      for (const { index } of some)
        if (isHeldBy(record.stateOf(index))) record.setState(index, FREE);
      this.onAvailable(record.shelf);
    }
  }

  /** They are gone at once, and gone from disk after the next `flush`. */
  async remove(held: readonly Held[]): Promise<void> {
    for (const [record, some] of byRecord(held)) {
      this.forget(record, some, await this.itemsOf(record));
    }
  }

  /** Makes removals durable. With `lazily`, those that would need a write wait for a later one. */
  flush({ lazily = false } = {}): Promise<unknown> {
    const emptied: StoreRecord[] = [];
    const freed: string[] = [];
    const work: Promise<unknown>[] = [this.striking];
    for (const [record, { indexes, blobs }] of this.unstruck) {
      if (record.summary.items === 0) emptied.push(record);
      else if (lazily) continue;
      else work.push(this.strike(record, indexes));
      this.unstruck.delete(record);
      freed.push(...blobs);
    }
    // A record must not come back once its payload is gone.
    const notice = !lazily || freed.length > 0 || this.journal.forgetsDeletions;
    work.push(this.roll.end(emptied, { notice }));
    this.striking = Promise.all(work).then(() => {
      this.payloads.unhold(freed);
      this.payloads.discard(freed);
    });
    return this.striking;
  }

  /** All that the record was written with, unless none is left. */
  private async itemsOf(record: StoreRecord): Promise<readonly StoredItem[]> {
    if (record.summary.items === 0) return [];
    const items = await this.cache.get(record);
    if (items === undefined && record.summary.items > 0) {
      // The replica before this one finished with it after this one had read the index.
      const error = new Error(`record ${record.seq} has left the store`);
      this.onBroken(error);
      throw error;
    }
    return items ?? [];
  }

  /** @param items All that the record was written with. Not needed if none of them is to stay. */
  private forget(record: StoreRecord, held: readonly Held[], items: readonly StoredItem[]): void {
    const unstruck = this.unstruck.get(record) ?? { indexes: [], blobs: [] };
    const watchers = this.watchers.filter((watcher) => watcher.wants(record));
    const before = unstruck.indexes.length;
    for (const one of held) {
      if (isGone(one)) continue;
      record.setState(one.index, GONE);
      unstruck.indexes.push(one.index);
      if (one.item.bundle?.payload) unstruck.blobs.push(...blobsOf(one.item.bundle.payload));
      for (const watcher of watchers) watcher.removed(one);
    }
    if (unstruck.indexes.length === before) return;
    const left = items.filter((_, index) => record.stateOf(index) !== GONE);
    this.unstruck.set(record, unstruck);
    this.catalogue.update(record, summarise(left));
    if (left.length === 0) this.cache.drop(record);
  }

  private strike(record: StoreRecord, struck: number[]): Promise<unknown> {
    const label = { version: STORE_VERSION, strikesRecord: record.seq, struck };
    const { seq, written } = this.journal.append(RecordLabel.create(label));
    record.strikes.push(seq);
    return written;
  }

  private write(
    shelf: Shelf,
    items: readonly StoredItem[],
    { position = 0, replaces = [] as number[] } = {},
  ): StoreRecord {
    const summary = summarise(items);
    const label = labelOf(shelf, summary, position, replaces);
    const body = encodeMessage(RecordBody, { items: items as StoredItem[] });
    const { seq, written } = this.journal.append(label, body);
    const record = new StoreRecord(seq, position || seq, shelf, items.length, summary);
    record.written = written;
    written.then(() => (record.written = undefined), this.onBroken);
    this.catalogue.enter(record);
    this.roll.enter(seq);
    this.payloads.hold(summary.blobs);
    this.cache.written(record, items);
    for (const watcher of this.watchers) {
      if (watcher.wants(record))
        items.forEach((item, index) => watcher.added({ record, index, item }));
    }
    this.onAvailable(shelf);
    return record;
  }
}

function labelOf(
  shelf: Shelf,
  summary: Summary,
  position: number,
  replaces: number[],
): RecordLabel {
  return { ...BLANK_LABEL, ...summary, shelf: shelf.name, position, replaces };
}
