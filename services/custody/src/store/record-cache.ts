import { RecordBody, type StoredItem } from '@caravan/contracts';
import type { Journal } from './journal.js';
import type { StoreRecord } from './shelf.js';
import { inlineBytes } from './summary.js';

const MAX_BYTES = 16 * 2 ** 20;
/** Items keep the whole bus message that brought them alive, so their number is bounded too. */
const MAX_RECORDS = 128;

type Items = readonly StoredItem[];

/** The items of the records used last. A relay that keeps up never reads from disk. */
export class RecordCache {
  private readonly cached = new Map<StoreRecord, { items: Items; bytes: number }>();
  private readonly reading = new Map<StoreRecord, Promise<Items | undefined>>();
  private bytes = 0;

  constructor(private readonly journal: Journal) {}

  /** A record at the end of a long queue would only push out those that leave before it. */
  written(record: StoreRecord, items: Items): void {
    const { kind, bytes } = record.shelf;
    const isQueue = kind === 'forwarding' || kind === 'no-route';
    if (!isQueue || bytes <= MAX_BYTES || record.summary.blobs.length > 0) this.put(record, items);
  }

  private put(record: StoreRecord, items: Items): void {
    const bytes = items.reduce((sum, item) => sum + inlineBytes(item), 0);
    this.drop(record);
    this.cached.set(record, { items, bytes });
    this.bytes += bytes;
    for (const oldest of this.cached.keys()) {
      if (this.bytes <= MAX_BYTES && this.cached.size <= MAX_RECORDS) break;
      this.drop(oldest);
    }
  }

  drop(record: StoreRecord): void {
    this.bytes -= this.cached.get(record)?.bytes ?? 0;
    this.cached.delete(record);
  }

  /** All items that the record was written with, or nothing if it is no longer on disk. */
  async get(record: StoreRecord): Promise<Items | undefined> {
    if (record.written) await record.written;
    return this.cached.get(record)?.items ?? this.reading.get(record) ?? this.read(record);
  }

  private read(record: StoreRecord): Promise<Items | undefined> {
    const reading = this.journal
      .read(record.seq)
      .then((body) => {
        const items = body && RecordBody.decode(body).items;
        if (items && record.summary.items > 0) this.put(record, items);
        return items;
      })
      .finally(() => this.reading.delete(record));
    this.reading.set(record, reading);
    return reading;
  }
}
