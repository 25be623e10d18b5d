import { Shelf, type ShelfAddress, type ShelfKind, type StoreRecord } from './shelf.js';
import { addTo, type Summary } from './summary.js';

/** The index of the store, in memory: an entry for each record, not for each bundle. */
export class Catalogue {
  usedBytes = 0;
  private readonly accounts = new Map<string, number>();
  private readonly bySeq = new Map<number, StoreRecord>();
  /** For each kind and what it waits for, the shelves, most urgent first. */
  private readonly byKind = new Map<ShelfKind, Map<string, Shelf[]>>();

  record(seq: number): StoreRecord | undefined {
    return this.bySeq.get(seq);
  }

  charged(account: string): number {
    return this.accounts.get(account) ?? 0;
  }

  shelvesFor(kind: ShelfKind, waitsFor = ''): readonly Shelf[] {
    return this.byKind.get(kind)?.get(waitsFor) ?? [];
  }

  shelves(...kinds: ShelfKind[]): Shelf[] {
    const wanted = kinds.length > 0 ? kinds : [...this.byKind.keys()];
    return wanted.flatMap((kind) => [...(this.byKind.get(kind)?.values() ?? [])].flat());
  }

  /** A shelf exists only while it has a record, so enter one at once. */
  shelf({ kind, waitsFor = '', part = '', priority = 0 }: ShelfAddress): Shelf {
    const siblings = this.shelvesFor(kind, waitsFor);
    const found = siblings.find((shelf) => shelf.part === part && shelf.priority === priority);
    if (found) return found;
    const shelf = new Shelf(kind, waitsFor, part, priority);
    this.setSiblings(
      shelf,
      [...siblings, shelf].sort((a, b) => b.priority - a.priority),
    );
    return shelf;
  }

  enter(record: StoreRecord): void {
    this.bySeq.set(record.seq, record);
    record.shelf.records.add(record);
    this.count(record, 1);
  }

  /** With no items left, the record leaves the catalogue. */
  update(record: StoreRecord, summary: Summary): void {
    const { shelf } = record;
    this.count(record, -1);
    record.summary = summary;
    if (summary.items > 0) return this.count(record, 1);
    this.bySeq.delete(record.seq);
    shelf.records.delete(record);
    if (shelf.records.size > 0) return;
    this.setSiblings(
      shelf,
      this.shelvesFor(shelf.kind, shelf.waitsFor).filter((other) => other !== shelf),
    );
  }

  private setSiblings({ kind, waitsFor }: Shelf, siblings: Shelf[]): void {
    const ofKind = this.byKind.get(kind) ?? new Map<string, Shelf[]>();
    this.byKind.set(kind, ofKind);
    if (siblings.length > 0) ofKind.set(waitsFor, siblings);
    else ofKind.delete(waitsFor);
  }

  private count({ shelf, summary }: StoreRecord, sign: 1 | -1): void {
    shelf.items += sign * summary.items;
    shelf.bytes += sign * summary.bytes;
    shelf.dueMs = Math.min(shelf.dueMs, summary.dueMs);
    this.usedBytes += sign * summary.bytes;
    for (const { account, bytes } of summary.charges) addTo(this.accounts, account, sign * bytes);
  }
}
