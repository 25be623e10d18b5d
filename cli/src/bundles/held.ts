import { decodeBundle } from '@caravan/bundle';
import { operatorApi, type Connection } from '@caravan/client';
import { HeldFilter, type HeldBundle } from '@caravan/contracts';
import { describeBundle, type BundleDescription } from '@caravan/inspect';

const PAGE = 500;

/** Only a bundle that was listed `withBlocks` has a description. */
export function describeHeld({ blocks }: HeldBundle): BundleDescription | undefined {
  return blocks && describeBundle(decodeBundle(blocks));
}

/** The bundles that a node holds, page after page, up to a limit. */
export async function* heldBundles(
  connection: Connection,
  wanted: Partial<HeldFilter>,
  { limit = Infinity, withBlocks = false } = {},
): AsyncGenerator<HeldBundle> {
  const filter = HeldFilter.fromPartial(wanted);
  let cursor = '';
  let left = limit;
  do {
    const request = { filter, limit: Math.min(left, PAGE), cursor, withBlocks };
    const page = await operatorApi(connection).listBundles(request);
    yield* page.bundles.slice(0, left);
    left -= page.bundles.length;
    cursor = page.cursor;
  } while (cursor !== '' && left > 0);
}
