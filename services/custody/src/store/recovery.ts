import type { RecordLabel } from '@caravan/contracts';
import { GONE, Shelf, StoreRecord } from './shelf.js';
import type { Store } from './store.js';
import { summarise, type Summary } from './summary.js';

function summaryOf(label: RecordLabel): Summary {
  const { items, bytes, dueMs, nextExpiryMs, oldestMs, blobs, charges, custodial } = label;
  return { items, bytes, dueMs, nextExpiryMs, oldestMs, blobs, charges, custodial };
}

/**
 * Builds the index from the records' labels, and clears away what a crash left half done. It is the
 * only way to start, whether the store is new, was closed well, or was taken from another replica.
 */
export async function recover(store: Store): Promise<void> {
  const { catalogue, journal, payloads } = store;
  const litter: number[] = [];
  const drop = (record: StoreRecord): void => {
    catalogue.update(record, summarise([]));
    litter.push(record.seq, ...record.strikes);
  };

  for await (const { seq, label } of journal.takeOver()) {
    const struck = catalogue.record(label.strikesRecord);
    if (struck) {
      struck.strikes.push(seq);
      for (const index of label.struck) struck.setState(index, GONE);
    } else if (label.items === 0) {
      litter.push(seq);
    } else {
      const shelf = catalogue.shelf(Shelf.addressOf(label.shelf));
      const position = label.position || seq;
      catalogue.enter(new StoreRecord(seq, position, shelf, label.items, summaryOf(label)));
      for (const replaced of label.replaces) {
        const record = catalogue.record(replaced);
        if (record) drop(record);
      }
    }
  }

  for (const shelf of catalogue.shelves()) {
    shelf.sort();
    for (const record of shelf.records) {
      const watchers = store.watchers.filter((watcher) => watcher.wants(record));
      if (watchers.length > 0 || record.strikes.length > 0) {
        const held = await store.read(record);
        if (held.length === 0) drop(record);
        else catalogue.update(record, summarise(held.map(({ item }) => item)));
        for (const watcher of watchers) held.forEach((one) => watcher.added(one));
      }
      payloads.hold(record.summary.blobs);
    }
  }
  for (const seq of litter) await journal.delete(seq);
}
