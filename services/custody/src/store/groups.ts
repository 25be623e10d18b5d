/** Round trips under way at once. One at a time, a takeover would take seconds longer. */
export const TRIPS_AT_ONCE = 32;

export function* inGroups<T>(all: readonly T[], size: number): Generator<T[]> {
  for (let at = 0; at < all.length; at += size) yield all.slice(at, at + size);
}
