import { GONE, Shelf, StoreRecord } from './shelf.js';
import type { Store, StoreWatcher } from './store.js';
import { summarise } from './summary.js';

/** Round trips under way at once. One at a time, a takeover would take seconds longer. */
const AT_ONCE = 32;

function* inGroups<T>(all: readonly T[]): Generator<T[]> {
  for (let at = 0; at < all.length; at += AT_ONCE) yield all.slice(at, at + AT_ONCE);
}

/**
 * Builds the index from the records' labels, and clears away what a crash left half done. It is the
 * only way to start, whether the store is new, was closed well, or was taken from another replica.
 */
export async function recover(store: Store): Promise<void> {
  const { catalogue, journal, payloads } = store;
  const spent: number[] = [];
  const litter: number[] = [];
  const drop = (record: StoreRecord): void => {
    catalogue.update(record, summarise([]));
    spent.push(record.seq);
    litter.push(...record.strikes);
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
      catalogue.enter(new StoreRecord(seq, position, shelf, label.items, label));
      for (const replaced of label.replaces) {
        const record = catalogue.record(replaced);
        if (record) drop(record);
      }
    }
  }

  const watchersOf = (record: StoreRecord): StoreWatcher[] =>
    store.watchers.filter((watcher) => watcher.wants(record));
  for (const shelf of catalogue.shelves()) {
    shelf.sort();
    const toRead = [...shelf.records].filter(
      (record) => record.strikes.length > 0 || watchersOf(record).length > 0,
    );
    for (const records of inGroups(toRead)) {
      const contents = await Promise.all(records.map((record) => store.read(record)));
      records.forEach((record, at) => {
        const held = contents[at] ?? [];
        if (held.length === 0) drop(record);
        else catalogue.update(record, summarise(held.map(({ item }) => item)));
        for (const watcher of watchersOf(record)) held.forEach((one) => watcher.added(one));
      });
    }
    for (const record of shelf.records) payloads.hold(record.summary.blobs);
  }
  // Were a strike to go before its record, a crash in between would bring struck items back.
  for (const group of [...inGroups(spent), ...inGroups(litter)]) {
    await Promise.all(group.map((seq) => journal.delete(seq)));
  }
}
