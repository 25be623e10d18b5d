import type { HeldBundle, HeldFilter, ListBundlesResponse } from '@caravan/contracts';
import { call } from '../api.js';

export interface Search {
  readonly filter: Partial<HeldFilter>;
  readonly limit: number;
  readonly cursor: string;
  readonly withBlocks?: boolean;
}

/**
 * The node reads its store for a second at most in one call. This goes on until it has enough, the
 * store ends, or `signal` aborts. After each call but the last, it tells `onProgress` what it has.
 */
export async function searchHeld(
  search: Search,
  signal: AbortSignal,
  onProgress?: (found: ListBundlesResponse) => void,
): Promise<ListBundlesResponse> {
  let bundles: HeldBundle[] = [];
  for (let { cursor } = search; ;) {
    const limit = search.limit - bundles.length;
    const page = await call('listBundles', { ...search, limit, cursor });
    bundles = [...bundles, ...page.bundles];
    cursor = page.cursor;
    const isDone = cursor === '' || bundles.length >= search.limit || signal.aborted;
    if (isDone) return { ...page, bundles };
    onProgress?.({ ...page, bundles });
  }
}
