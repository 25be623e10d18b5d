// Section 5.6. Bundles of local applications (section 5.2) take the same steps, without the reports.
import {
  applyBlockDispositions,
  isNullEid,
  lifetimeMs,
  nodeOf,
  PRIORITY,
  unprocessableBlocks,
  type Reason,
  type ReportKind,
} from '@caravan/bundle';
import { OriginKind, Verdict, type Admitted, type Origin, type Outcome } from '@caravan/contracts';
import { isOwnEndpoint } from '@caravan/platform';
import type { Agent } from '../agent.js';
import {
  BLANK_ITEM,
  bundleOf,
  dialectOf,
  parcelOf,
  serviceOf,
  withBundle,
  type Parcel,
} from '../parcel.js';
import type { Allowance, Shortage } from '../quotas.js';
import { memoryOf, reassemblyMemory } from '../state/memory.js';
import { Transaction } from '../transaction.js';
import { processRecord } from './administrative-record-processing.js';
import {
  asksForCustody,
  extentOf,
  hasOtherCustodian,
  inCustody,
  signalCustodians,
} from './custody-acceptance.js';
import { codeFor, deleteBundle, type Cause } from './deletion.js';
import { dispatch, groupOf, type Disposition } from './dispatching.js';
import { echo } from './echo.js';
import { EXPIRED, expiryMs } from './expiration.js';
import type { Placement } from './forwarding.js';
import { reportStatus } from './generation-of-administrative-records.js';
import { planDelivery } from './local-delivery.js';

export const STORED: Outcome = { verdict: Verdict.STORED, reason: '', detail: '' };

const ORIGIN_NAMES: Partial<Record<OriginKind, string>> = {
  [OriginKind.LINK]: 'link',
  [OriginKind.APPLICATION]: 'application',
  [OriginKind.AGENT]: 'agent',
  [OriginKind.REASSEMBLY]: 'reassembly',
};

/** Why a custodian is told that its bundle went no further. Its own copy expires by itself. */
function refusalFor(cause: Cause): Reason | undefined {
  if (cause.reason === 'duplicate') return 'redundant-reception';
  if (cause.reason === 'hop-limit-exceeded') return 'no-route';
  return cause === EXPIRED ? undefined : codeFor(cause);
}

/** A bundle that has passed the first steps, and has room so far. */
interface Arrival {
  readonly admitted: Admitted;
  /** As it came, with the custodians that it had then. */
  readonly received: Parcel;
  readonly parcel: Parcel;
  readonly disposition: Disposition;
}

/** One batch on its way through the reception procedure. */
export class Reception {
  readonly transaction: Transaction;
  private readonly allowance: Allowance;
  /** The agent's own bundles, and reassembled ones, are in the store already and only move. */
  private readonly isNew: boolean;

  constructor(
    private readonly agent: Agent,
    private readonly origin: Origin,
  ) {
    this.transaction = new Transaction(agent);
    this.allowance = agent.quotas.allowance();
    this.isNew = origin.kind === OriginKind.LINK || origin.kind === OriginKind.APPLICATION;
  }

  /** Everything up to the choice of next hops. */
  screen(admitted: Admitted): Arrival | Outcome {
    const { config } = this.agent.context;
    const received = this.unpack(admitted);
    const cause = this.whyNotKept(received);
    if (cause) return this.turnAway(admitted, received, cause);

    const { destination } = received.bundle.primary;
    const takesCustody =
      asksForCustody(received) && (config.custody.accept || isOwnEndpoint(config, destination));
    const cleaned = withBundle(received, applyBlockDispositions(received.bundle));
    const parcel = takesCustody ? inCustody(config, cleaned) : cleaned;
    const disposition = dispatch(this.agent, parcel);
    if ('reason' in disposition) return this.turnAway(admitted, received, disposition);
    const arrival = { admitted, received, parcel, disposition };
    const shortage = this.shortageFor(arrival);
    return shortage ? this.holdOff(arrival, shortage) : arrival;
  }

  /** Everything after the choice of next hops. Only a record for this node takes a promise. */
  accept(arrival: Arrival, onward: readonly Placement[]): Outcome | Promise<Outcome> {
    const { transaction, allowance } = this;
    const { parcel, disposition } = arrival;
    const copies = disposition.local ? [...this.localCopies(arrival), ...onward] : onward;
    for (const copy of this.isNew ? copies : []) {
      const shortage =
        'item' in copy && allowance.chargeQueue(copy.item, isUrgent(parcel), copy.address);
      if (shortage) return this.holdOff(arrival, shortage);
    }

    this.acknowledge(arrival);
    for (const copy of copies) {
      if ('item' in copy) transaction.place(copy.address, copy.item);
      else deleteBundle(transaction, parcel, copy);
    }
    const memory = this.memoryToLeave(parcel);
    if (memory) transaction.remember(memory, parcel, lifetimeMs(parcel.bundle));
    if (disposition.local === 'echo') echo(transaction, parcel);
    if (disposition.local !== 'administrative-element') return STORED;
    return processRecord(transaction, parcel, dialectOf(parcel.item.dialect)).then((cause) =>
      cause && copies.length === 0 ? deleteBundle(transaction, parcel, cause) : STORED,
    );
  }

  private unpack(admitted: Admitted): Parcel {
    const { origin, transaction } = this;
    const bundle = bundleOf(admitted);
    const item = {
      ...BLANK_ITEM,
      bundle: admitted.bundle,
      receivedAtMs: transaction.nowMs,
      expiresAtMs: expiryMs(bundle, transaction.nowMs),
      creationTime: Number(bundle.primary.creationTime),
      neighbour: origin.neighbour,
      sourceNode: nodeOf(bundle.primary.source),
      protection: admitted.protection,
      service: admitted.service,
      via: admitted.via,
      origin: bundle.primary.fragment && origin,
      unjudged: admitted.reassemble,
      unjudgedRange: admitted.reassembleRange,
      dialect: admitted.dialect || admitted.signalDialect,
      unauthenticated: admitted.reassemble && !admitted.protection?.hopAuthenticated,
    };
    return parcelOf(item, bundle);
  }

  private whyNotKept(parcel: Parcel): Cause | undefined {
    const { transaction, agent } = this;
    const { bundle, item } = parcel;
    if (item.expiresAtMs <= transaction.nowMs) return EXPIRED;
    const fatal = unprocessableBlocks(bundle).find(({ deleteBundle }) => deleteBundle);
    if (fatal) {
      return {
        reason: 'block-unsupported',
        detail: `a block of type ${fatal.block.type} must be understood`,
      };
    }
    if (!this.isNew) return undefined;
    if (asksForCustody(parcel) && agent.holdings.holds(extentOf(bundle))) {
      return { reason: 'duplicate', detail: 'it is in custody here already' };
    }
    if (bundle.primary.fragment && transaction.remembers(reassemblyMemory(bundle))) {
      return { reason: 'duplicate', detail: 'its bundle has been reassembled already' };
    }
    if (this.spreads(parcel) && transaction.remembers(memoryOf(parcel.id, 'spread'))) {
      return { reason: 'duplicate', detail: 'another copy has come this way already' };
    }
    return undefined;
  }

  /** Critical and group bundles go several ways at once, and would multiply in a mesh. */
  private spreads(parcel: Parcel): boolean {
    const { destination, source } = parcel.bundle.primary;
    const toGroup = (groupOf(this.agent.context.config, destination)?.forward.length ?? 0) > 0;
    const critical =
      serviceOf(parcel).critical && !isOwnEndpoint(this.agent.context.config, destination);
    return (toGroup || critical) && !parcel.handling.custody && !isNullEid(source);
  }

  private memoryToLeave(parcel: Parcel): string | undefined {
    if (this.spreads(parcel)) return memoryOf(parcel.id, 'spread');
    const { destination, source, fragment } = parcel.bundle.primary;
    if (this.origin.kind !== OriginKind.REASSEMBLY || fragment || isNullEid(source))
      return undefined;
    return isOwnEndpoint(this.agent.context.config, destination)
      ? reassemblyMemory(parcel.bundle)
      : undefined;
  }

  private shortageFor({ parcel, disposition: { local } }: Arrival): Shortage | undefined {
    const { quotas, partials, memory, context } = this.agent;
    // A custody signal frees storage, so a full node must still read it.
    if (!this.isNew || local === 'administrative-element') return undefined;
    if (local === 'reassembly') {
      const { bundle, item } = parcel;
      const joinedBytes = item.unjudgedRange?.length ?? bundle.primary.fragment?.totalLength ?? 0;
      const tooLarge = quotas.shortageForWhole(joinedBytes);
      if (tooLarge) return tooLarge;
      if (!partials.hasRoomFor(bundle, item.neighbour, context.config.storage.neighbourPercent)) {
        return quotas.short('reassembly-full', 'too many fragments wait; more are held off');
      }
    }
    if (memory.isFull && (local !== undefined || this.spreads(parcel))) {
      return quotas.short('memory-full', 'too many bundles are remembered; more are held off');
    }
    return this.allowance.charge(parcel.item, isUrgent(parcel));
  }

  private localCopies({ parcel, disposition: { local } }: Arrival): (Placement | Cause)[] {
    if (local === undefined || local === 'echo') return [];
    if (local === 'reassembly') return [{ address: { kind: 'reassembly' }, item: parcel.item }];
    const { destination } = parcel.bundle.primary;
    const wanted = local === 'application' || this.agent.registrations.has(destination);
    return wanted ? planDelivery(this.transaction, parcel) : [];
  }

  /** A custodian keeps its bundle whatever the link says, so it is told at once and can go elsewhere. */
  private holdOff({ admitted, received }: Arrival, shortage: Shortage): Outcome {
    if (shortage.reason === 'too-large') return this.turnAway(admitted, received, shortage);
    if (asksForCustody(received) && hasOtherCustodian(this.agent.context.config, received.bundle)) {
      return this.turnAway(admitted, received, { ...shortage, reason: 'depleted-storage' });
    }
    return { verdict: Verdict.FULL, ...shortage };
  }

  private turnAway(admitted: Admitted, received: Parcel, cause: Cause): Outcome {
    this.noteReception(received, []);
    const refusal = refusalFor(cause);
    if (refusal && asksForCustody(received)) {
      signalCustodians(this.transaction, received, dialectOf(admitted.signalDialect), refusal);
    }
    const outcome = deleteBundle(this.transaction, received, cause);
    return cause.reason === 'duplicate' ? STORED : outcome;
  }

  private acknowledge({ admitted, received, parcel }: Arrival): void {
    const { custody } = parcel.item;
    this.noteReception(received, custody ? ['custody'] : []);
    if (custody === undefined) return;
    this.agent.holdings.takeBack(custody);
    this.transaction.note('custody-accepted', parcel.id);
    signalCustodians(this.transaction, received, dialectOf(admitted.signalDialect));
  }

  private noteReception(received: Parcel, also: ReportKind[]): void {
    const { transaction, origin } = this;
    transaction.note('received', received.id, {
      peer: origin.neighbour,
      reason: ORIGIN_NAMES[origin.kind] ?? '',
    });
    if (received.item.unauthenticated) return;
    if (origin.kind !== OriginKind.LINK) return reportStatus(transaction, received, also);
    reportStatus(transaction, received, ['received', ...also]);
    if (unprocessableBlocks(received.bundle).some(({ report }) => report)) {
      reportStatus(transaction, received, ['received'], 'block-unsupported', { unasked: true });
    }
  }
}

function isUrgent(parcel: Parcel): boolean {
  return parcel.handling.administrative || serviceOf(parcel).priority >= PRIORITY.expedited;
}
