// Section 5.10.1.
import {
  custodiansOf,
  custodyIdOf,
  isNullEid,
  nodeEid,
  payloadOf,
  PRIORITY,
  subjectOf,
  supportsCustody,
  wholeBundleId,
  withCustodian,
  type Bundle,
  type Reason,
  type DialectName,
  type Eid,
} from '@caravan/bundle';
import { isOwnEndpoint, ownIdFor, type Config } from '@caravan/platform';
import { withBundle, withItem, type Parcel } from '../parcel.js';
import type { Extent } from '../state/holdings.js';
import type { Transaction } from '../transaction.js';

export function extentOf(bundle: Bundle): Extent {
  const offset = bundle.primary.fragment?.offset ?? 0;
  return { wholeId: wholeBundleId(bundle), offset, length: payloadOf(bundle).length };
}

/** Custody is defined only for a bundle that can be named and has a single destination. */
export function asksForCustody({ bundle, handling, item }: Parcel): boolean {
  if (!handling.custody || !handling.singleton || item.unauthenticated) return false;
  return supportsCustody(bundle.format) && !isNullEid(bundle.primary.source);
}

export function assertCustodian(config: Config, bundle: Bundle, custodyId?: number): Bundle {
  const node = ownIdFor(config, bundle.primary.destination);
  return withCustodian(bundle, nodeEid(bundle.format, node), custodyId);
}

/** The bundle as it is stored once this node has custody. */
export function inCustody(config: Config, parcel: Parcel): Parcel {
  const custody = { ...extentOf(parcel.bundle), transmissions: 0, nextHop: '' };
  return withItem(withBundle(parcel, assertCustodian(config, parcel.bundle)), { custody });
}

function otherCustodians(config: Config, bundle: Bundle): Eid[] {
  const others = custodiansOf(bundle).filter(
    (one) => !isNullEid(one) && !isOwnEndpoint(config, one),
  );
  return [...new Set(others)];
}

export function hasOtherCustodian(config: Config, bundle: Bundle): boolean {
  return otherCustodians(config, bundle).length > 0;
}

/** Tells the custodians that the bundle arrived with. The signal leaves after the bundle is on disk. */
export function signalCustodians(
  { agent, outbox, nowMs }: Transaction,
  { bundle }: Parcel,
  dialect: DialectName,
  refusal?: Reason,
): void {
  const { format } = bundle;
  const verdict = { accepted: refusal === undefined, reason: refusal ?? 'no-information' } as const;
  const custodyId = custodyIdOf(bundle);
  for (const custodian of otherCustodians(agent.context.config, bundle)) {
    if (typeof custodyId === 'number') {
      outbox.aggregate({ format, custodian, ...verdict }, custodyId);
      continue;
    }
    const record = {
      kind: 'custody-signal',
      ...verdict,
      atMs: nowMs,
      subject: subjectOf(bundle),
    } as const;
    const content = { record, dialect };
    outbox.add({ format, destination: custodian, priority: PRIORITY.expedited, content });
  }
}
