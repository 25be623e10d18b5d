// A bundle that kills security, or makes it hang, leaves no answer. It is found from outside.
import { createHash } from 'node:crypto';
import { bundleId, decodeBundle, unlessMalformed } from '@caravan/bundle';
import type { BundleBytes } from '@caravan/contracts';
import { hasNoResponders } from '@caravan/platform';

/** A bundle that has come this often, and broken security each time, is refused for good. */
const MOST_VISITS = 3;
const MAX_REMEMBERED = 1024;
const PROBE_TIMEOUT_MS = 1000;

/**
 * The bundles of a call are suspect if security got them, failed, and answers a call with none. An
 * outage is no such failure: it can end between the two calls, or spare another replica.
 */
export async function areToBlame(
  error: unknown,
  emptyCall: (timeoutMs: number) => Promise<unknown>,
): Promise<boolean> {
  const { cause } = error as Error;
  if (hasNoResponders(cause) || /the bus is away/.test(String(cause))) return false;
  return emptyCall(PROBE_TIMEOUT_MS).then(
    () => true,
    () => false,
  );
}

/** The received bundles that have broken security, on any link of this replica. */
export class Suspects {
  private readonly visits = new Map<string, number>();

  /** Counts one more visit, and says whether it is to be the last. */
  isIncorrigible(bundle: BundleBytes): boolean {
    const identity = unlessMalformed(() => bundleId(decodeBundle(bundle))) ?? bundle.head;
    const key = createHash('sha256').update(identity).digest('base64');
    const visits = (this.visits.get(key) ?? 0) + 1;
    if (this.visits.size >= MAX_REMEMBERED) this.visits.clear();
    this.visits.set(key, visits);
    return visits >= MOST_VISITS;
  }
}
