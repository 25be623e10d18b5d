import { randomUUID } from 'node:crypto';
import {
  FREE,
  GONE,
  placeKey,
  stateOf,
  type Held,
  type Place,
  type Shelf,
  type ShelfKind,
} from './store/shelf.js';
import type { Store } from './store/store.js';
import { storedBytes } from './store/summary.js';

/** Leases count ticks of one second, so that a pause of this process lapses none of them. */
const LEASE_TICKS = 8;
const REST_TICKS = 3;
const MAX_WAIT_MS = 2000;
const RECORDS_READ_AHEAD = 4;
const MOST_PASSED_OVER = 64;
/**
 * From this many lapses on, each one shrinks a bundle's batch, until the next can only be its own
 * doing. Outages cause lapses too, and a whole batch that goes one by one holds up its queue.
 */
const LAPSES_BEFORE_SHRINKING = 2;
const SHRINK_FACTOR = 32;
const LAPSES_BEFORE_SET_ASIDE = 6;

interface Lease {
  readonly number: number;
  readonly collector: string;
  readonly onRenewal?: (() => void) | undefined;
  readonly places: readonly Place[];
  ticksLeft: number;
  /** Whether its holder lived long enough with these bundles to renew it. */
  proved: boolean;
}

interface Lapse {
  readonly place: Place;
  readonly count: number;
  /** The most bundles in a batch that has this one. */
  readonly most: number;
}

const NO_LAPSE = { count: 0, most: Infinity };

export interface Demand {
  readonly kind: ShelfKind;
  readonly waitsFor: string;
  /** In the order in which they are served. */
  readonly shelves: () => readonly Shelf[];
  readonly maxBundles: number;
  readonly maxBytes: number;
  /** The batch never exceeds this. */
  readonly fitBytes?: number;
  readonly waitMs: number;
  /** With `restart`, what this collector has leased or is waiting for is given up first. */
  readonly collector?: string;
  readonly restart?: boolean;
  readonly onRenewal?: () => void;
  /** Asked about each bundle just before it is leased. */
  readonly accepts?: (held: Held) => boolean;
}

const queueKey = ({ kind, waitsFor }: Pick<Shelf, 'kind' | 'waitsFor'>): string =>
  `${kind} ${waitsFor}`;

/** Lends stored bundles to cla and gateway. What is not settled or renewed returns to its place. */
export class Leases {
  private readonly leases = new Map<string, Lease>();
  private readonly waiting = new Map<string, Set<() => void>>();
  private readonly lapses = new Map<string, Lapse>();
  private readonly polls = new Set<{ collector: string; ended: boolean }>();
  private readonly prefix = randomUUID();
  private count = 0;

  constructor(
    private readonly store: Store,
    private readonly signal: AbortSignal,
  ) {
    store.onAvailable = (shelf) => this.waiting.get(queueKey(shelf))?.forEach((wake) => wake());
    signal.addEventListener('abort', () =>
      this.waiting.forEach((all) => all.forEach((wake) => wake())),
    );
  }

  /** Waits, up to the demand's time, until there is at least one bundle. */
  async lease(demand: Demand): Promise<{ lease: string; held: Held[] }> {
    const number = ++this.count;
    const deadline = performance.now() + Math.min(demand.waitMs, MAX_WAIT_MS);
    const held: Held[] = [];
    const poll = {
      collector: demand.collector ? `${queueKey(demand)} ${demand.collector}` : '',
      ended: false,
    };
    if (demand.restart && poll.collector) this.revoke(poll.collector);
    this.polls.add(poll);
    try {
      while (!this.signal.aborted && !poll.ended) {
        const news = this.listen(queueKey(demand));
        try {
          await this.gather(demand, number, held);
          if (held.length > 0 || performance.now() >= deadline) break;
          await news.wait(deadline - performance.now());
        } finally {
          news.close();
        }
      }
    } finally {
      this.polls.delete(poll);
      if (poll.ended) this.giveBack(held.splice(0));
      if (held.length > 0)
        this.enter(held, {
          number,
          collector: poll.collector,
          onRenewal: demand.onRenewal,
          ticksLeft: LEASE_TICKS,
          proved: false,
        });
    }
    return { lease: held.length > 0 ? `${this.prefix}.${number}` : '', held };
  }

  renew(ids: readonly string[]): void {
    for (const id of ids) {
      const lease = this.leases.get(id);
      if (lease) Object.assign(lease, { ticksLeft: LEASE_TICKS, proved: true });
      lease?.onRenewal?.();
    }
  }

  giveBack(places: readonly Place[]): void {
    this.store.release(places, (state) => state > FREE);
  }

  /** Gives them back after a few seconds, and lets the bundles behind them go first. */
  rest(places: readonly Place[]): void {
    const leased = places.filter((place) => stateOf(place) > FREE);
    const number = ++this.count;
    for (const { record, index } of leased) record.setState(index, number);
    if (leased.length > 0)
      this.enter(leased, { number, collector: '', ticksLeft: REST_TICKS, proved: true });
  }

  /** A service has failed with these bundles in hand, in a batch of that size. */
  blame(places: readonly Place[], batchSize = places.length): void {
    const shrunk = Math.ceil(batchSize / SHRINK_FACTOR);
    for (const { record, index } of places) {
      const place = { record, index };
      const count = (this.lapseOf(place)?.count ?? 0) + 1;
      const most = count < LAPSES_BEFORE_SHRINKING ? Infinity : shrunk;
      this.lapses.set(placeKey(place), { place, count, most });
    }
  }

  /** Returns the bundles whose holders have died on them so often that they are to be set aside. */
  tick(): Place[] {
    for (const [id, lease] of this.leases) {
      if (
        --lease.ticksLeft === 0 ||
        !lease.places.some((place) => stateOf(place) === lease.number)
      ) {
        this.end(id, lease);
      }
    }
    for (const [key, { place }] of this.lapses)
      if (stateOf(place) === GONE) this.lapses.delete(key);
    const poisonous = [...this.lapses.values()].filter(
      ({ count }) => count >= LAPSES_BEFORE_SET_ASIDE,
    );
    return poisonous.map(({ place }) => place);
  }

  private end(id: string, lease: Lease): void {
    const open = lease.places.filter((place) => stateOf(place) === lease.number);
    this.leases.delete(id);
    this.giveBack(open);
    if (!lease.proved) this.blame(open, lease.places.length);
  }

  private revoke(collector: string): void {
    for (const poll of this.polls) poll.ended ||= poll.collector === collector;
    for (const [id, lease] of this.leases) if (lease.collector === collector) this.end(id, lease);
  }

  private lapseOf(place: Place): Lapse | undefined {
    return this.lapses.size === 0 ? undefined : this.lapses.get(placeKey(place));
  }

  private enter(held: readonly Place[], terms: Omit<Lease, 'places'>): void {
    const places = held.map(({ record, index }) => ({ record, index }));
    this.leases.set(`${this.prefix}.${terms.number}`, { ...terms, places });
  }

  private async gather(demand: Demand, number: number, taken: Held[]): Promise<void> {
    const { maxBytes, fitBytes = Infinity, accepts } = demand;
    let { maxBundles } = demand;
    let bytes = 0;
    let passed = 0;
    for (const shelf of demand.shelves()) {
      for (const record of shelf.records) {
        // What a procedure has in hand may come back, and must not be overtaken.
        if (record.busy > 0) return;
        if (record.free === 0) continue;
        // Waiting for the disk would hold up what is in hand.
        if (record.written && taken.length > 0) return;
        for (const held of await this.store.read(record)) {
          if (stateOf(held) !== FREE) continue;
          const size = storedBytes(held.item);
          const { count: lapses, most } = this.lapseOf(held) ?? NO_LAPSE;
          if (lapses >= LAPSES_BEFORE_SET_ASIDE) continue;
          // What does not fit this contact at all waits for a longer one, and lets others pass.
          if (size > fitBytes && passed++ < MOST_PASSED_OVER) continue;
          if (bytes + size > fitBytes || taken.length >= most) return;
          if (accepts?.(held) === false) continue;
          record.setState(held.index, number);
          taken.push(held);
          bytes += size;
          maxBundles = Math.min(maxBundles, most);
          if (taken.length >= maxBundles || bytes >= maxBytes) return this.readAhead(shelf);
        }
      }
    }
  }

  private readAhead(shelf: Shelf): void {
    let left = RECORDS_READ_AHEAD;
    for (const record of shelf.records) {
      if (record.free === 0) continue;
      this.store.prefetch(record);
      if (--left === 0) return;
    }
  }

  /** Remembers news from the moment it is called, so that none is missed while gathering. */
  private listen(key: string): { wait(ms: number): Promise<void>; close(): void } {
    let wake = (): void => undefined;
    let timer: NodeJS.Timeout | undefined;
    const woken = new Promise<void>((resolve) => (wake = resolve));
    const all = this.waiting.get(key) ?? new Set();
    this.waiting.set(key, all.add(wake));
    return {
      wait: (ms) => ((timer = setTimeout(wake, ms)), woken),
      close: () => {
        clearTimeout(timer);
        all.delete(wake);
        if (all.size === 0) this.waiting.delete(key);
      },
    };
  }
}
