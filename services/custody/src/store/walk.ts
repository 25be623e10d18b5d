import { InvalidRequestError } from '@caravan/platform';
import type { Held, Shelf, StoreRecord } from './shelf.js';
import type { Store } from './store.js';

/** A call ends after this long, and gives a cursor to go on from. */
const WALK_MS = 1000;

type Cursor = readonly [shelf: string, position: number, index: number];

function parseCursor(text: string): Cursor {
  if (text === '') return ['', 0, -1];
  const [, position, index, shelf] = /^(\d+)\.(\d+)\.([\w-]+)$/.exec(text) ?? [];
  if (shelf === undefined)
    throw new InvalidRequestError('the cursor is not one that this node gave');
  return [Buffer.from(shelf, 'base64url').toString(), Number(position), Number(index)];
}

function cursorAfter({ record, index }: Held): string {
  return `${record.position}.${index}.${Buffer.from(record.shelf.name).toString('base64url')}`;
}

export const holdsBundles = ({ kind }: Shelf): boolean =>
  kind !== 'memory' && kind !== 'registrations';

/** What is worth reading. The default is everything. */
export interface Wanted {
  readonly shelf?: (shelf: Shelf) => boolean;
  readonly record?: ((record: StoreRecord) => boolean) | undefined;
}

function shelvesOf({ catalogue }: Store, wanted: Wanted): Shelf[] {
  return catalogue
    .shelves()
    .filter((shelf) => holdsBundles(shelf) && (wanted.shelf?.(shelf) ?? true));
}

/** Visits stored bundles while `visit` returns true. Returns a cursor, which is empty at the end. */
export async function walk(
  store: Store,
  wanted: Wanted,
  cursor: string,
  visit: (held: Held) => boolean,
): Promise<string> {
  const [fromShelf, fromPosition, afterIndex] = parseCursor(cursor);
  const deadline = performance.now() + WALK_MS;
  const shelves = shelvesOf(store, wanted)
    .map((shelf) => ({ shelf, name: shelf.name }))
    .filter(({ name }) => name >= fromShelf)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  for (const { shelf, name } of shelves) {
    const start = name === fromShelf ? fromPosition : 0;
    for (const record of [...shelf.records].filter(({ position }) => position >= start)) {
      if (wanted.record?.(record) === false) continue;
      const all = await store.read(record);
      const held = record.position === start ? all.filter(({ index }) => index > afterIndex) : all;
      for (const one of held) if (!visit(one)) return cursorAfter(one);
      const last = held.at(-1);
      if (last && performance.now() > deadline) return cursorAfter(last);
    }
  }
  return '';
}

/** How far the walk that returned this cursor has come, in bundles and to within one record. */
export function progressOf(
  store: Store,
  wanted: Wanted,
  cursor: string,
): { searchable: number; searched: number } {
  const [atShelf, atPosition, atIndex] = parseCursor(cursor);
  let [searchable, searched] = [0, 0];
  for (const { name, items, records } of shelvesOf(store, wanted)) {
    searchable += items;
    if (cursor === '' || name < atShelf) searched += items;
    if (name !== atShelf) continue;
    for (const { position, summary } of records) {
      if (position < atPosition) searched += summary.items;
      if (position === atPosition) searched += Math.min(summary.items, atIndex + 1);
    }
  }
  return { searchable, searched };
}
