import type { ContactGraph } from './graph.js';
import { follow, type Route } from './route.js';
import { findRoute, runnerUpMs, type Search } from './search.js';

/** A remembered route is used although another might arrive up to this much sooner. */
export const CACHE_TOLERANCE_MS = 1000;
/** Volume that another replica gave back is noticed after at most this long. */
const MAX_AGE_MS = 10_000;
const MAX_ENTRIES = 10_000;
/** The runner-up takes a search for each hop. */
const MAX_HOPS_FOR_RUNNER_UP = 16;

interface Entry {
  readonly route: Route | undefined;
  readonly bytes: number;
  readonly atMs: number;
  /** No other route arrives sooner, for any bundle of the entry's class of sizes. */
  rivalMs?: number;
}

/**
 * Remembers routes. While time passes and contacts fill, no route gets faster. So a remembered route
 * is still the best as long as it beats what the runner-up once offered, and checking that takes a
 * step for each hop.
 */
export class RouteCache {
  searches = 0;
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly graph: ContactGraph) {}

  /** For when volume has become free. */
  clear(): void {
    this.entries.clear();
  }

  /** Searches under one `kind` see the same load, or one that has grown. */
  find(search: Search, kind: string): Route | undefined {
    const { to, avoid, excluded, nextHop, roomMs, bytes, atMs } = search;
    const leastBytes = bytes < 1 ? 0 : 2 ** Math.floor(Math.log2(bytes));
    const key = `${kind} ${to} ${avoid} ${nextHop} ${roomMs} ${leastBytes} ${excluded?.join(' ')}`;
    const entry = this.entries.get(key);
    if (entry && atMs >= entry.atMs && atMs - entry.atMs < MAX_AGE_MS) {
      if (entry.route === undefined && bytes >= entry.bytes) return undefined;
      const route = entry.route && follow(entry.route.hops, search);
      if (route && this.stillBest(entry, route, { ...search, bytes: leastBytes }, bytes))
        return route;
    }
    this.searches++;
    const route = findRoute(this.graph, search);
    if (this.entries.size >= MAX_ENTRIES) this.clear();
    this.entries.set(key, { route, bytes, atMs });
    return route;
  }

  private stillBest(entry: Entry, route: Route, smallest: Search, bytes: number): boolean {
    const slippedMs = route.arrivalMs - (entry.route?.arrivalMs ?? -Infinity);
    if (bytes >= entry.bytes && slippedMs <= CACHE_TOLERANCE_MS) return true;
    if (route.hops.length > MAX_HOPS_FOR_RUNNER_UP) return false;
    entry.rivalMs ??= runnerUpMs(this.graph, smallest, route);
    return route.arrivalMs <= entry.rivalMs + CACHE_TOLERANCE_MS;
  }
}
