// Contact graph routing for one bundle: which of the plan's routes it takes, and booking that.
import type { NodeId } from '@caravan/bundle';
import { volumeOf } from '../plan.js';
import { RouteCache } from '../search/cache.js';
import { follow, type Route } from '../search/route.js';
import type { Search } from '../search/search.js';
import { bookingOf, nextHopOf, passagesOf } from './booking.js';
import { firstFragment, type Carriage } from './fragment.js';
import type { Ledger, Queue } from './ledger.js';
import { bookedBytes, loadFor } from './load.js';
import type { Network } from './network.js';

/** SABR's estimated volume consumption: a bundle, the blocks of its hop, and the link's framing. */
const HOP_BYTES = 64;
const FRAMING = 1.03;

const consumptionOf = (bundleBytes: number): number => (bundleBytes + HOP_BYTES) * FRAMING;
export const bundleBytesIn = (volume: number): number => Math.floor(volume / FRAMING - HOP_BYTES);

export interface Query {
  readonly destination: string;
  /** A security destination that the route must pass, or empty. */
  readonly via: string;
  readonly previousHop: string;
  readonly excluded: readonly string[];
  readonly sizeBytes: number;
  readonly priority: number;
  /** 0 is never. */
  readonly expiresAtMs: number;
  readonly critical: boolean;
  readonly mayFragment: boolean;
  /** That of its earlier route, or empty. */
  readonly booking: string;
}

/** One batch of bundles, and the books that they are entered in. */
export interface Round {
  readonly ledger: Ledger;
  readonly nowMs: number;
  /** Set when a bundle has taken volume that less urgent ones had booked. */
  displaced: boolean;
}

export class Planner {
  readonly cache: RouteCache;

  constructor(private readonly network: Network) {
    this.cache = new RouteCache(network.graph);
  }

  /** `queues` count `HOP_BYTES` for each bundle, and leave out the bundles of `queries`. */
  begin(ledger: Ledger, queues: readonly Queue[], queries: readonly Query[], nowMs: number): Round {
    const held = queries
      .filter(({ booking }) => booking !== '')
      .map(({ booking, priority, sizeBytes }) => ({
        nextHop: nextHopOf(booking),
        priority,
        bytes: consumptionOf(sizeBytes),
      }));
    const framed = queues.map((queue) => ({ ...queue, bytes: queue.bytes * FRAMING }));
    if (ledger.reconcile(this.network.graph, [...framed, ...held], nowMs)) this.cache.clear();
    return { ledger, nowMs, displaced: false };
  }

  giveBack({ booking, priority, sizeBytes }: Query, { ledger }: Round): void {
    if (booking !== '') ledger.giveBack(booking, priority, consumptionOf(sizeBytes));
  }

  /** The best route. A critical bundle gets the best through each neighbour that has one. */
  choose(query: Query, to: NodeId, round: Round): Carriage[] {
    const { self, graph } = this.network;
    const { ledger, nowMs } = round;
    const { priority, booking, excluded, previousHop: avoid } = query;
    const newcomer = booking === '';
    const load = loadFor(ledger, { self, priority, nowMs, newcomer });
    const bytes = consumptionOf(query.sizeBytes);
    const search: Search = { from: self, to, atMs: nowMs, bytes, load, avoid, excluded };
    const byMs = query.expiresAtMs || Infinity;
    const find = (wanted: Search): Route | undefined => {
      const route = this.cache.find(wanted, `${priority} ${newcomer}`);
      return route && route.arrivalMs <= byMs ? route : undefined;
    };
    if (query.critical) {
      // A copy that is routed again keeps to its neighbour, since the others have theirs.
      const neighbours = newcomer
        ? graph.edgesFrom(self).map((edge) => edge.to)
        : [nextHopOf(booking)];
      const routes = neighbours.flatMap((nextHop) => find({ ...search, nextHop }) ?? []);
      routes.sort((a, b) => a.arrivalMs - b.arrivalMs || a.hops.length - b.hops.length);
      if (routes.length > 0) return routes.map((route) => ({ route, bytes }));
    }
    const whole = find(search);
    const part = query.mayFragment ? firstFragment(search, byMs, whole, find) : undefined;
    const best = part ?? (whole && { route: whole, bytes });
    const kept = newcomer ? undefined : this.keep(booking, search, byMs, best);
    return kept ? [{ route: kept, bytes }] : best ? [best] : [];
  }

  /** Whether the plan leads to a node at all, whatever the bundle and the bookings. */
  leadsTo(to: NodeId, { nowMs }: Round): boolean {
    return (
      this.cache.find({ from: this.network.self, to, atMs: nowMs, bytes: 0 }, 'any') !== undefined
    );
  }

  /** Returns the booking. */
  book({ route, bytes }: Carriage, query: Query, round: Round): string {
    const { ledger, nowMs } = round;
    const booking = bookingOf(route.hops);
    ledger.book(booking, query.priority, bytes, nowMs);
    if (query.priority === 0 || booking === query.booking) return booking;
    round.displaced ||= route.hops.some(({ edge, contact }, at) => {
      const booked = bookedBytes(ledger.bookingsOn(edge), contact, 0);
      return booked > volumeOf(contact, at === 0 ? nowMs : undefined) + 1;
    });
    return booking;
  }

  /** The earlier route, unless it has become impossible or the best is really better. */
  private keep(
    booking: string,
    search: Search,
    byMs: number,
    best: Carriage | undefined,
  ): Route | undefined {
    const passages = passagesOf(this.network.graph, search.from, booking);
    const nextHop = nextHopOf(booking);
    if (passages?.at(-1)?.edge.to !== search.to || search.excluded?.includes(nextHop))
      return undefined;
    // Its place in the queue is not known. It lies between the first and the last.
    const first = follow(passages, { ...search, load: undefined });
    if (first === undefined || first.arrivalMs > byMs) return undefined;
    const last = follow(passages, search);
    if (best === undefined) return last ?? first;
    const { route } = best;
    if (last) {
      const shorter = route.arrivalMs === last.arrivalMs && route.hops.length < last.hops.length;
      return route.arrivalMs < last.arrivalMs || shorter ? undefined : last;
    }
    // A later pass to the same neighbour is the same queue, where moving would only lose its place.
    const [now, before] = [route.hops[0]!, first.hops[0]!];
    return now.edge === before.edge && now.contact.startMs > before.contact.startMs
      ? first
      : undefined;
  }
}
