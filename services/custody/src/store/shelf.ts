import type { StoredItem } from '@caravan/contracts';
import type { Summary } from './summary.js';

/**
 * What a shelf's items wait for. These are the retention constraints of the bundle protocol, and
 * the agent's own state. The words are stored.
 */
export type ShelfKind =
  | 'forwarding'
  | 'delivery'
  | 'no-route'
  | 'custody'
  | 'reassembly'
  | 'security'
  | 'set-aside'
  | 'registrations'
  | 'memory';

export interface ShelfAddress {
  readonly kind: ShelfKind;
  /** The next hop, or the endpoint. */
  readonly waitsFor?: string;
  /** Divides what waits for the same thing: by registration, or by the kind of link asked for. */
  readonly part?: string;
  readonly priority?: number;
}

/** Records in the order in which their items are to leave. */
export class Shelf implements Required<ShelfAddress> {
  records = new Set<StoreRecord>();
  items = 0;
  bytes = 0;
  /** No item is due before this. */
  dueMs = Infinity;

  constructor(
    readonly kind: ShelfKind,
    readonly waitsFor: string,
    readonly part: string,
    readonly priority: number,
  ) {}

  get name(): string {
    return JSON.stringify([this.kind, this.waitsFor, this.part, this.priority]);
  }

  static addressOf(name: string): ShelfAddress {
    const [kind, waitsFor, part, priority] = JSON.parse(name) as [
      ShelfKind,
      string,
      string,
      number,
    ];
    return { kind, waitsFor, part, priority };
  }

  sort(): void {
    this.records = new Set([...this.records].sort((a, b) => a.position - b.position));
  }
}

export const FREE = 0;
export const GONE = -1;
/** Taken by a procedure of this service for a moment. A lease, in contrast, is a positive number. */
export const BUSY = -2;

/** One message of the store: items that arrived together for one shelf. */
export class StoreRecord {
  /** How many items are FREE. */
  free: number;
  busy = 0;
  /** The messages that strike out some of its items. */
  readonly strikes: number[] = [];
  /** Until it is on disk. */
  written: Promise<unknown> | undefined;
  private states: number[] | undefined;

  constructor(
    readonly seq: number,
    readonly position: number,
    readonly shelf: Shelf,
    /** How many items it was written with. */
    readonly size: number,
    /** Of the items that are not gone. */
    public summary: Summary,
  ) {
    this.free = size;
  }

  stateOf(index: number): number {
    return index >= this.size ? GONE : (this.states?.[index] ?? FREE);
  }

  /** What is gone stays gone. */
  setState(index: number, state: number): void {
    const before = this.stateOf(index);
    if (before === GONE) return;
    (this.states ??= new Array<number>(this.size).fill(FREE))[index] = state;
    this.free += Number(state === FREE) - Number(before === FREE);
    this.busy += Number(state === BUSY) - Number(before === BUSY);
  }
}

/** Where an item is. */
export interface Place {
  readonly record: StoreRecord;
  readonly index: number;
}

export interface Held extends Place {
  readonly item: StoredItem;
}

export const stateOf = ({ record, index }: Place): number => record.stateOf(index);
export const isGone = (place: Place): boolean => stateOf(place) === GONE;
export const samePlace = (a: Place, b: Place): boolean =>
  a.record === b.record && a.index === b.index;
export const placeKey = ({ record, index }: Place): string => `${record.seq}.${index}`;

export function byRecord<P extends Place>(places: readonly P[]): Map<StoreRecord, P[]> {
  const groups = new Map<StoreRecord, P[]>();
  let group: P[] = [];
  for (const place of places) {
    if (group[0]?.record !== place.record) {
      groups.set(place.record, (group = groups.get(place.record) ?? []));
    }
    group.push(place);
  }
  return groups;
}
