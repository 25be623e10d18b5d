import { operatorApi, type Connection } from '@caravan/client';
import { HeldFilter, type HeldBundle } from '@caravan/contracts';

const PAGE = 500;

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
