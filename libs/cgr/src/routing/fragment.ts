// Whether a part of a bundle should take a contact that the whole does not fit.
import { follow, volumeLimit, type Route } from '../search/route.js';
import type { Search } from '../search/search.js';

/** Smaller fragments, or ones for less time than this, are made only if there is no other way. */
const WORTHWHILE = { bytes: 4096, roomMs: 400 };
const LAST_RESORT = { bytes: 512, roomMs: 0 };
/**
 * A link takes a moment to open, and then passes over a fragment that needs the whole pass. So a
 * fragment leaves this long free, or this share of what would fit. A smaller one may follow it.
 */
const SPARE_MS = 2000;
const SPARE_SHARE = 0.25;

export interface Carriage {
  readonly route: Route;
  /** Less than the bundle's, if only a fragment goes. */
  readonly bytes: number;
}

/** A first fragment that arrives by a time, and before the whole bundle would by its best route. */
export function firstFragment(
  search: Search,
  byMs: number,
  whole: Route | undefined,
  find: (search: Search) => Route | undefined,
): Carriage | undefined {
  for (const least of whole ? [WORTHWHILE] : [WORTHWHILE, LAST_RESORT]) {
    const hops = search.bytes > least.bytes ? find({ ...search, ...least })?.hops : undefined;
    if (hops === undefined || follow(hops, search)) continue;
    const limit = volumeLimit(hops, search, byMs);
    const slowest = hops.reduce(
      (rate, { contact }) => Math.min(rate, contact.bytesPerSecond),
      Infinity,
    );
    const spare = Math.min(limit * SPARE_SHARE, (slowest * SPARE_MS) / 1000);
    const bytes = Math.max(least.bytes, Math.floor(limit - spare));
    const route = bytes <= limit ? follow(hops, { ...search, bytes }) : undefined;
    if (route && route.arrivalMs < (whole?.arrivalMs ?? Infinity)) return { route, bytes };
  }
  return undefined;
}
