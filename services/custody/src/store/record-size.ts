import type { StoredItem } from '@caravan/contracts';
import { BATCH_BYTES } from '@caravan/platform';
import { inlineBytes } from './summary.js';

/** One record, and so one flush and one deletion, serves a whole batch with what is added to it. */
export const MAX_ITEMS = 1024;
const MAX_RECORD_BYTES = 1.5 * BATCH_BYTES;
/** Keeps a record's label, which lists blobs and accounts, within a message header. */
const MAX_LABEL_TEXT = 24_000;
/** What an account takes in a label besides its node's name. */
const ACCOUNT_TEXT = 26;

/** Cuts a run of items into the records that they fill. */
export function inRecords<Item extends StoredItem>(items: readonly Item[]): Item[][] {
  const records: Item[][] = [];
  let current: Item[] = [];
  let bytes = 0;
  let text = 0;
  for (const item of items) {
    if (current.length === MAX_ITEMS || bytes >= MAX_RECORD_BYTES || text >= MAX_LABEL_TEXT) {
      records.push(current);
      [current, bytes, text] = [[], 0, 0];
    }
    const before = current.at(-1);
    current.push(item);
    bytes += inlineBytes(item);
    if (item.neighbour !== before?.neighbour) text += ACCOUNT_TEXT + item.neighbour.length;
    if (item.sourceNode !== before?.sourceNode) text += ACCOUNT_TEXT + item.sourceNode.length;
    text += 40 * (item.bundle?.payload?.ranges.length ?? 0);
  }
  return current.length > 0 ? [...records, current] : records;
}
