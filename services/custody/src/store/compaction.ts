import { BATCH_BYTES } from '@caravan/platform';
import { inRecords } from './record-size.js';
import { FREE, stateOf, type Held, type Shelf, type StoreRecord } from './shelf.js';
import { type Store } from './store.js';

/** The head of a queue is about to leave, and is not worth rewriting. */
const RECORDS_LEFT_ALONE = 256;
const SMALL_RECORD_ITEMS = 32;
const SHORTEST_RUN = 8;
const LONGEST_RUN = 128;

function isSmall({ summary, free }: StoreRecord): boolean {
  const inline = summary.blobs.length > 0 || summary.bytes < BATCH_BYTES / SHORTEST_RUN;
  return inline && summary.items < SMALL_RECORD_ITEMS && free === summary.items;
}

function runsOfSmallRecords(shelf: Shelf): StoreRecord[][] {
  const runs: StoreRecord[][] = [[]];
  for (const record of [...shelf.records].slice(RECORDS_LEFT_ALONE)) {
    const run = runs.at(-1) ?? [];
    if (!isSmall(record)) runs.push([]);
    else if (run.push(record) === LONGEST_RUN) runs.push([]);
  }
  return runs.filter((run) => run.length >= SHORTEST_RUN);
}

/** As many of the first records as fit into one. */
function fitting(records: readonly Held[][]): Held[][] {
  let room = inRecords(records.flat().map(({ item }) => item))[0]?.length ?? 0;
  return records.filter((held) => (room -= held.length) >= 0);
}

/**
 * Bundles that arrive one by one get a record each. Merging those records keeps the index, and so
 * the memory, from growing with a backlog.
 */
export async function compact(store: Store): Promise<void> {
  for (const shelf of store.catalogue.shelves('forwarding', 'delivery', 'no-route', 'memory')) {
    if (shelf.records.size <= RECORDS_LEFT_ALONE) continue;
    for (const run of runsOfSmallRecords(shelf)) {
      const records = fitting(await Promise.all(run.map((record) => store.read(record))));
      const held = records.flat();
      if (records.length < 2 || held.some((one) => stateOf(one) !== FREE)) continue;
      await store.merge(held);
    }
  }
}
