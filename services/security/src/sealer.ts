// Prepares a batch for one link. custody deletes what is refused here, when cla settles it.
import {
  bundleId,
  decodeBundle,
  encodeBundle,
  nodeOf,
  unlessMalformed,
  type BundleBytes,
  type Eid,
} from '@caravan/bundle';
import type {
  BundleBytes as WireBytes,
  Sealed,
  SealRequest,
  SealResponse,
} from '@caravan/contracts';
import { followBatch, type ServiceContext } from '@caravan/platform';
import { reject, seal, untouchedFormats, type Departure } from '@caravan/policy';
import type { Enforcers } from './enforcers.js';
import { outcomeOf, type Setback, type Setbacks } from './setbacks.js';
import { tracingKeys } from './tracing.js';

/** Room in the reply for the framing of one part, and of each blob range in it. */
const FRAMING_BYTES = 64;
const SMALLEST_BUS_MESSAGE_BYTES = 2 ** 20;

function replyBytes({ parts }: Sealed): number {
  return parts.reduce(
    (sum, { head, tail, payload }) =>
      sum + head.length + tail.length + FRAMING_BYTES * (1 + (payload?.ranges.length ?? 0)),
    0,
  );
}

export class Sealer {
  constructor(
    private readonly context: ServiceContext,
    private readonly enforcers: Enforcers,
    private readonly setbacks: Setbacks,
  ) {}

  async seal(request: SealRequest): Promise<SealResponse> {
    const departure: Departure = {
      nextHop: nodeOf(request.nextHop as Eid),
      tls: request.proven,
      link: request.link,
      maxBytes: request.maxBundleBytes || Infinity,
    };
    const node = await this.enforcers.current();
    const spans = followBatch('security.seal', request.bundles, (bytes) => bytes);
    const results = await this.setbacks.each(
      request.bundles,
      async (bytes): Promise<Sealed | Setback> => {
        const result = await seal(bytes, departure, tracingKeys(node, bytes));
        if (!result.ok) return result;
        const parts = result.parts.map((part) => encodeBundle(part) as WireBytes);
        return { parts, failure: undefined, resumable: result.resumable };
      },
    );

    const alarm = `cannot-send ${departure.nextHop}`;
    const remedy = results.find((result): result is Setback => 'remedy' in result)?.remedy;
    if (remedy) this.setbacks.alarm(alarm, remedy);
    else if (results.some((result) => 'parts' in result)) this.setbacks.clear(alarm);

    const sealed = this.withinReply(results).map((result, at) =>
      'parts' in result
        ? result
        : this.failed(result, request.bundles[at] as BundleBytes, departure),
    );
    spans?.forEach((span, at) =>
      span.note({ parts: sealed[at]?.parts.length }).end(sealed[at]?.failure?.reason),
    );
    const count = sealed.filter(({ parts }) => parts.length > 0).length;
    if (count > 0) this.context.tallies.add('security.results', { result: 'sealed' }, count);
    return { sealed, untouchedFormats: untouchedFormats(departure, node) };
  }

  /** Fragments and their blocks can outgrow a bus message. What does not fit leaves with the next batch. */
  private withinReply(results: readonly (Sealed | Setback)[]): (Sealed | Setback)[] {
    const limit =
      0.9 * (this.context.bus.connection.info?.max_payload ?? SMALLEST_BUS_MESSAGE_BYTES);
    let used = 0;
    return results.map((result) => {
      if (!('parts' in result)) return result;
      const bytes = replyBytes(result);
      if (bytes > limit) {
        return reject('too-large', `the link would need it in ${result.parts.length} fragments`);
      }
      used += bytes;
      return used <= limit ? result : { ...reject('batch-full', ''), waits: true };
    });
  }

  private failed(setback: Setback, bytes: BundleBytes, { nextHop }: Departure): Sealed {
    const { reason, detail, waits } = setback;
    this.context.tallies.add('security.results', { result: reason });
    if (!waits) {
      const subject =
        unlessMalformed(() => bundleId(decodeBundle(bytes))) ?? 'an unreadable bundle';
      this.context.audit({
        kind: 'security-failure',
        action: reason,
        actor: nextHop,
        subject,
        detail,
      });
    }
    return { parts: [], failure: outcomeOf(setback), resumable: false };
  }
}
