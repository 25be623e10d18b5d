import { bytesLength } from '@caravan/bundle';
import type { BundleBytes, Origin, Outcome } from '@caravan/contracts';
import type { Cla } from '../cla.js';

const BASE_TIMEOUT_MS = 10_000;
const SLOWEST_CIPHER_BYTES_PER_MS = 4000;
/** After this many failures of a batch, its bundles are offered one at a time. */
const BATCH_STRIKES = 2;
const BUNDLE_STRIKES = 4;
/** So many single bundles have to pass before batches are used again. */
const PROBATION_CALLS = 1024;

/** How long security may take over these bundles, whose payloads it may have to stream. */
export function securityTimeoutMs(bundles: readonly BundleBytes[]): number {
  const bytes = bundles.reduce((sum, bundle) => sum + bytesLength(bundle), 0);
  return BASE_TIMEOUT_MS + Math.ceil(bytes / SLOWEST_CIPHER_BYTES_PER_MS);
}

/** Calls security for one link, and finds the bundle that makes it fail, if there is one. */
export class Admission {
  private strikes = 0;
  private probation = 0;

  constructor(
    private readonly cla: Cla,
    private readonly origin: Origin,
    private readonly truncated: boolean,
  ) {}

  get suspicious(): boolean {
    return this.probation > 0;
  }

  /** No outcomes if security did not answer. */
  async admit(bundles: BundleBytes[]): Promise<Outcome[] | 'poison'> {
    const { origin, truncated } = this;
    const { security, context } = this.cla;
    try {
      const timeoutMs = securityTimeoutMs(bundles) * (this.strikes + 1);
      const { outcomes } = await security.admit({ origin, bundles, truncated }, timeoutMs);
      this.strikes = 0;
      this.probation = Math.max(0, this.probation - 1);
      return outcomes;
    } catch (error) {
      if (!(await this.isToBlame(error))) return [];
      if (++this.strikes < (bundles.length > 1 ? BATCH_STRIKES : BUNDLE_STRIKES)) return [];
      this.strikes = 0;
      this.probation = bundles.length > 1 ? Math.min(PROBATION_CALLS, bundles.length) : 0;
      if (bundles.length > 1) return [];
      context.tallies.add('link.refused', { link: origin.link, reason: 'breaks-security' });
      context.log.error(
        { err: error, neighbour: origin.neighbour },
        'security fails whenever it is given this bundle, which is therefore left with its sender',
      );
      return 'poison';
    }
  }

  /** The bundles are suspect if security got them, failed, and works without them. */
  private async isToBlame(error: unknown): Promise<boolean> {
    if (/no responders/i.test(String((error as Error).cause))) return false;
    const probe = { origin: this.origin, bundles: [], truncated: false };
    return this.cla.security.admit(probe, 1000).then(
      () => true,
      () => false,
    );
  }
}
