import { inGroups, TRIPS_AT_ONCE } from './groups.js';
import { GONE, Shelf, StoreRecord } from './shelf.js';
import type { Store, StoreWatcher } from './store.js';
import { summarise } from './summary.js';

/**
 * Builds the index from the records' labels, and clears away what a crash left half done. It is the
 * only way to start, whether the store is new, was closed well, or was taken from another replica.
 */
export async function recover(store: Store): Promise<void> {
  const { catalogue, journal, roll, payloads } = store;
  const spent: StoreRecord[] = [];
  const drop = (seq: number): void => {
    const record = catalogue.record(seq);
    if (record === undefined) return;
    catalogue.update(record, summarise([]));
    spent.push(record);
  };

  let newestRoll: { seq: number; through: number } | undefined;
  for await (const { seq, label } of journal.takeOver()) {
    const struck = catalogue.record(label.strikesRecord);
    if (struck) {
      struck.strikes.push(seq);
      for (const index of label.struck) struck.setState(index, GONE);
    } else if (label.items === 0) {
      roll.supersede(seq);
      label.ends.forEach(drop);
      if (label.rollThrough > 0) newestRoll = { seq, through: label.rollThrough };
    } else {
      const shelf = catalogue.shelf(Shelf.addressOf(label.shelf));
      const position = label.position || seq;
      catalogue.enter(new StoreRecord(seq, position, shelf, label.items, label));
      roll.enter(seq);
      label.replaces.forEach(drop);
    }
  }
  if (newestRoll) (await roll.absentFrom(newestRoll.seq, newestRoll.through)).forEach(drop);

  const watchersOf = (record: StoreRecord): StoreWatcher[] =>
    store.watchers.filter((watcher) => watcher.wants(record));
  for (const shelf of catalogue.shelves()) {
    shelf.sort();
    const toRead = [...shelf.records].filter(
      (record) => record.strikes.length > 0 || watchersOf(record).length > 0,
    );
    for (const records of inGroups(toRead, TRIPS_AT_ONCE)) {
      const contents = await Promise.all(records.map((record) => store.read(record)));
      records.forEach((record, at) => {
        const held = contents[at] ?? [];
        if (held.length === 0) drop(record.seq);
        else catalogue.update(record, summarise(held.map(({ item }) => item)));
        for (const watcher of watchersOf(record)) held.forEach((one) => watcher.added(one));
      });
    }
    for (const record of shelf.records) payloads.hold(record.summary.blobs);
  }
  await roll.end(spent, { notice: true });
}
