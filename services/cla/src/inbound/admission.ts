import { randomUUID } from 'node:crypto';
import { bytesLength } from '@caravan/bundle';
import type { BundleBytes, Origin, Outcome } from '@caravan/contracts';
import type { Cla } from '../cla.js';
import { areToBlame } from '../suspects.js';

const BASE_TIMEOUT_MS = 10_000;
const SLOWEST_CIPHER_BYTES_PER_MS = 4000;
/** After this many failures of a batch, its bundles are offered one at a time. */
const BATCH_STRIKES = 2;
const BUNDLE_STRIKES = 4;
/** So many single bundles have to pass before batches are used again. */
const PROBATION_CALLS = 1024;
/** Where a batch takes longer, a second would only wait, and might run out of time. */
const BRISK_MS = 1000;
/** What the bus has to take for a batch of carried payloads: 4 MiB, one more bundle, and framing. */
const CARRYING_MESSAGE_BYTES = 7 * 2 ** 20;

/** How long security may take over these bundles, whose payloads it may have to stream. */
export function securityTimeoutMs(bundles: readonly BundleBytes[]): number {
  const bytes = bundles.reduce((sum, bundle) => sum + bytesLength(bundle), 0);
  return BASE_TIMEOUT_MS + Math.ceil(bytes / SLOWEST_CIPHER_BYTES_PER_MS);
}

/** Calls security for one link, and finds the bundle that makes it fail, if there is one. */
export class Admission {
  private strikes = 0;
  private probation = 0;
  private readonly lane = randomUUID();
  private calls = 0;
  private lastTookMs = Infinity;
  private replacesPayloads = false;

  constructor(
    private readonly cla: Cla,
    private readonly origin: Origin,
    private readonly truncated: boolean,
  ) {}

  get suspicious(): boolean {
    return this.probation > 0;
  }

  /** Whether large payloads should go to security in the request, since it would only replace their blobs. */
  get carries(): boolean {
    const { info } = this.cla.context.bus.connection;
    return this.replacesPayloads && (info?.max_payload ?? 0) >= CARRYING_MESSAGE_BYTES;
  }

  /** Whether a batch may be offered before the one ahead of it has its outcomes. */
  get brisk(): boolean {
    return this.lastTookMs < BRISK_MS && !this.suspicious;
  }

  /** No outcomes if security did not answer. For a bundle that breaks it, the answer to its sender. */
  async admit(
    bundles: BundleBytes[],
    follows: boolean,
  ): Promise<Outcome[] | 'retransmit' | 'not-acceptable'> {
    const { origin, truncated } = this;
    const { security, context, suspects } = this.cla;
    const turn = { lane: this.lane, number: ++this.calls, follows };
    const startedAtMs = performance.now();
    try {
      const timeoutMs = securityTimeoutMs(bundles) * (this.strikes + 1);
      const { outcomes, replacesPayloads } = await security.admit(
        { origin, bundles, truncated, turn },
        timeoutMs,
      );
      this.replacesPayloads = replacesPayloads ?? this.replacesPayloads;
      this.lastTookMs = performance.now() - startedAtMs;
      this.strikes = 0;
      this.probation = Math.max(0, this.probation - 1);
      return outcomes;
    } catch (error) {
      this.lastTookMs = Infinity;
      // The batch ahead of it may be the cause.
      if (follows) return [];
      const probe = { origin, bundles: [], truncated: false };
      if (!(await areToBlame(error, (ms) => security.admit(probe, ms)))) return [];
      if (++this.strikes < (bundles.length > 1 ? BATCH_STRIKES : BUNDLE_STRIKES)) return [];
      this.strikes = 0;
      this.probation = bundles.length > 1 ? Math.min(PROBATION_CALLS, bundles.length) : 0;
      if (bundles.length > 1) return [];
      context.tallies.add('link.refused', { link: origin.link, reason: 'breaks-security' });
      context.log.error(
        { err: error, neighbour: origin.neighbour },
        'security fails whenever it is given this bundle, which is therefore left with its sender',
      );
      return bundles.some((one) => suspects.isIncorrigible(one)) ? 'not-acceptable' : 'retransmit';
    }
  }
}
