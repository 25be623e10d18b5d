// Sections 5.10.2, 5.11, 5.12 and 6.3: the timer, and what a custody signal brings about.
import type { Reason, Eid } from '@caravan/bundle';
import { nodeOf } from '@caravan/bundle';
import type { NeighbourSchedule } from '@caravan/contracts';
import type { Agent } from '../agent.js';
import { parcelOf, type Parcel } from '../parcel.js';
import type { Extent } from '../state/holdings.js';
import { FREE, stateOf, type Held } from '../store/shelf.js';
import type { Transaction } from '../transaction.js';

/** A lossy link needs quick repeats. A peer that never signals should not get them for ever. */
const TRANSMISSIONS_BEFORE_BACK_OFF = 16;
const MAX_BACK_OFF = 64;

export interface Signal {
  readonly from: Eid;
  readonly accepted: boolean;
  readonly reason: Reason;
  readonly extents: readonly Extent[];
}

/** When a signal could first be back: after the light time each way, in a contact from the next hop. */
export function earliestSignalMs(
  sentAtMs: number,
  lightTimeMs: number,
  schedule?: NeighbourSchedule,
): number {
  const outbound = schedule?.outbound.find(({ endMs }) => endMs >= sentAtMs);
  const arrivalMs = sentAtMs + Math.max(lightTimeMs, outbound?.lightTimeMs ?? 0);
  const back = schedule?.inbound.find(({ endMs }) => endMs > arrivalMs);
  if (back === undefined) return 2 * arrivalMs - sentAtMs;
  return Math.max(arrivalMs, back.startMs) + Math.max(lightTimeMs, back.lightTimeMs);
}

/** Keeps a bundle that has been sent until its signal comes or its timer runs out. */
export function awaitSignal(
  transaction: Transaction,
  { item }: Parcel,
  nextHop: string,
  schedule: NeighbourSchedule | undefined,
): void {
  const { agent, nowMs } = transaction;
  if (item.custody === undefined || agent.holdings.isHandedOn(item.custody)) return;
  const transmissions = item.custody.transmissions + 1;
  const backOff = Math.min(
    MAX_BACK_OFF,
    2 ** Math.max(0, transmissions - TRANSMISSIONS_BEFORE_BACK_OFF),
  );
  const earliestMs = earliestSignalMs(nowMs, agent.router.lightTimesMs.get(nextHop) ?? 0, schedule);
  const retryAtMs = earliestMs + backOff * agent.context.config.custody.timeout;
  const custody = { ...item.custody, transmissions, nextHop };
  transaction.place(
    { kind: 'custody', waitsFor: nextHop },
    { ...item, retryAtMs, booking: '', custody },
  );
}

/** "Redundant reception" says that the other node has custody already. */
const handsOn = ({ accepted, reason }: Signal): boolean =>
  accepted || reason === 'redundant-reception';

async function succeed(transaction: Transaction, signal: Signal): Promise<void> {
  const { holdings, store } = transaction.agent;
  const places = signal.extents.flatMap((extent) => holdings.handOn(extent));
  for (const held of await store.fetch(places)) {
    transaction.note('custody-released', parcelOf(held.item).id, { peer: signal.from });
    transaction.remove(held);
  }
}

/** The next hop is avoided for a while, and the bundle's timer runs out now. */
async function fail(transaction: Transaction, { from, reason, extents }: Signal): Promise<void> {
  const { holdings, router, store } = transaction.agent;
  for (const held of await store.fetch(extents.flatMap((extent) => holdings.outgoing(extent)))) {
    const { id, bundle } = parcelOf(held.item);
    const { shelf } = held.record;
    transaction.note('custody-refused', id, { peer: from, reason });
    if (shelf.kind !== 'custody' && stateOf(held) <= FREE) continue;
    const only = reason === 'depleted-storage' ? '' : nodeOf(bundle.primary.destination);
    router.embargo(shelf.waitsFor, only);
    if (shelf.kind === 'custody') hasten(transaction, held);
  }
}

function hasten(transaction: Transaction, held: Held): void {
  if (stateOf(held) !== FREE || transaction.removes(held)) return;
  transaction.place(held.record.shelf, { ...held.item, retryAtMs: transaction.nowMs });
  transaction.remove(held);
}

export function receiveCustodySignal(transaction: Transaction, signal: Signal): Promise<void> {
  return handsOn(signal) ? succeed(transaction, signal) : fail(transaction, signal);
}

/** Gives consecutive custody IDs to the bundles, for a next hop that signals in aggregate. */
export async function assignCustodyIds(agent: Agent, extents: readonly Extent[]): Promise<number> {
  // The sequence starts at 1, and custody IDs at 0.
  const first = (await agent.custodyIds.take(extents.length)) - 1;
  extents.forEach((extent, step) => agent.holdings.nameBy(first + step, extent));
  return first;
}
