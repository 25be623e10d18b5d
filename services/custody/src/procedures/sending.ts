// Section 5.4, steps 5 and 6: handing bundles to a convergence layer, and hearing how it went.
import {
  bytesLength,
  compileEidPattern,
  handlingOf,
  prepareForHop,
  wholeBundleId,
  type Bundle,
  type Eid,
} from '@caravan/bundle';
import {
  Carriage,
  Verdict,
  type NeighbourSchedule,
  type Outgoing,
  type SettleRequest,
  type TakeRequest,
  type TakeResponse,
  type Unsent,
} from '@caravan/contracts';
import { BATCH_BYTES, ownIdFor } from '@caravan/platform';
import type { Agent } from '../agent.js';
import { bundleOf, bytesOf, forBus, parcelOf, type Parcel } from '../parcel.js';
import {
  isGone,
  placeKey,
  type Held,
  type Place,
  type Shelf,
  type StoreRecord,
} from '../store/shelf.js';
import { afterWaiting } from '../tracing.js';
import { Transaction } from '../transaction.js';
import { assertCustodian } from './custody-acceptance.js';
import { assignCustodyIds, awaitSignal } from './custody-transfer.js';
import { deleteHeld } from './deletion.js';
import { isDue } from './expiration.js';
import { failForwarding } from './forwarding-failed.js';
import { splitAt } from './fragmentation.js';
import { reportStatus } from './generation-of-administrative-records.js';

const DEFAULT_BATCH = 256;
/** More than the blocks of one hop take. */
const HOP_BLOCKS_BYTES = 512;

const CARRIES: Readonly<Record<Carriage, (part: string) => boolean>> = {
  [Carriage.UNSPECIFIED]: () => true,
  [Carriage.RELIABLE]: (part) => part !== 'best-effort',
  [Carriage.BEST_EFFORT]: (part) => part === 'best-effort',
  [Carriage.LOSSY]: (part) => part !== 'reliable',
  [Carriage.UNRECOGNIZED]: () => false,
};

/** By place, the IDs of bundles that leave nothing to do once sent, and so are not decoded again. */
const plainIds = new WeakMap<StoreRecord, (string | undefined)[]>();

function noteIfPlain({ record, index, item }: Held, bundle: Bundle): void {
  if (item.custody || bundle.primary.fragment || handlingOf(bundle).reports.length > 0) return;
  let ids = plainIds.get(record);
  if (ids === undefined) plainIds.set(record, (ids = new Array<string>(record.size)));
  ids[index] = wholeBundleId(bundle);
}

async function custodyIdsFor(
  agent: Agent,
  request: TakeRequest,
  held: readonly Held[],
): Promise<Map<Held, number>> {
  const { aggregate } = agent.context.config.custody;
  if (!aggregate.some((pattern) => compileEidPattern(pattern)(request.nextHop as Eid)))
    return new Map();
  const limit = (request.maxBundleBytes || Infinity) - HOP_BLOCKS_BYTES;
  const whole = held.filter(({ item }) => item.custody && bytesLength(bytesOf(item)) <= limit);
  const first = await assignCustodyIds(
    agent,
    whole.flatMap(({ item }) => item.custody ?? []),
  );
  return new Map(whole.map((one, step) => [one, first + step]));
}

export async function take(agent: Agent, request: TakeRequest): Promise<TakeResponse> {
  const { config } = agent.context;
  const { nextHop, carriage, waitMs, collector, restart } = request;
  agent.router.lightTimesMs.set(nextHop, request.lightTimeMs);
  const { lease, held } = await agent.leases.lease({
    kind: 'forwarding',
    waitsFor: nextHop,
    shelves: () =>
      agent.store.catalogue
        .shelvesFor('forwarding', nextHop)
        .filter(({ part }) => CARRIES[carriage](part)),
    maxBundles: request.maxBundles || DEFAULT_BATCH,
    maxBytes: Math.min(request.maxBytes || BATCH_BYTES, 4 * BATCH_BYTES),
    fitBytes: request.fitBytes || Infinity,
    accepts: (one) => !isDue(one, Date.now()),
    ...{ waitMs, collector, restart },
  });
  if (held.length === 0) return { lease, bundles: [] };

  const custodyIds = await custodyIdsFor(agent, request, held);
  const node = ownIdFor(config, nextHop as Eid);
  const transaction = new Transaction(agent);
  const bundles: Outgoing[] = [];
  for (const one of held) {
    const { record, index, item } = one;
    try {
      const stored = bundleOf(item);
      noteIfPlain(one, stored);
      const custodyId = item.custody && custodyIds.get(one);
      const named = custodyId === undefined ? stored : assertCustodian(config, stored, custodyId);
      const dwellMs = Math.max(0, transaction.nowMs - item.receivedAtMs);
      const bundle = prepareForHop(named, { localNode: node, dwellMs });
      const bestEffort = record.shelf.part === 'best-effort';
      bundles.push({
        ticket: { record: record.seq, index },
        bundle: afterWaiting(forBus(bundle), item),
        bestEffort,
      });
    } catch (error) {
      deleteHeld(transaction, one, { reason: 'processing-failed', detail: String(error) });
    }
  }
  if (bundles.length < held.length) await transaction.commit();
  return { lease, bundles };
}

function conclude(
  transaction: Transaction,
  parcel: Parcel,
  nextHop: string,
  schedule?: NeighbourSchedule,
): void {
  const oneWay = parcel.item.custody !== undefined && schedule?.inbound.length === 0;
  transaction.note('forwarded', parcel.id, { peer: nextHop });
  reportStatus(transaction, parcel, ['forwarded'], oneWay ? 'unidirectional-link' : undefined);
  awaitSignal(transaction, parcel, nextHop, schedule);
}

export async function settle(agent: Agent, request: SettleRequest): Promise<void> {
  const { store, leases } = agent;
  const { nextHop } = request;
  const isOwn = ({ kind, waitsFor }: Shelf): boolean =>
    kind === 'forwarding' && waitsFor === nextHop;
  const fates = new Map<string, Unsent>();
  const unsentPlaces = request.unsent.flatMap((unsent) => {
    const places = store.placesOf([unsent.ticket], isOwn);
    for (const place of places) fates.set(placeKey(place), unsent);
    return places;
  });
  const sent = await store.fetch(store.placesOf(request.sent, isOwn));
  const unsent = await store.fetch(unsentPlaces);
  const custodial = [...sent, ...unsent].some(({ item }) => item.custody);
  const schedule = custodial ? await agent.router.scheduleOf(nextHop) : undefined;
  // A server in trouble can fail to read chunks that it still has.
  for (const held of unsent) {
    const outcome = fates.get(placeKey(held))?.outcome;
    const payload = held.item.bundle?.payload;
    if (outcome?.reason !== 'payload-missing') continue;
    if (!payload || (await store.payloads.isWhole(payload))) outcome.verdict = Verdict.FULL;
  }

  const transaction = new Transaction(agent);
  const details = { peer: nextHop };
  // A custody signal can arrive before the link's acknowledgement, and release the bundle meanwhile.
  for (const held of sent.filter((one) => !isGone(one))) {
    const id = plainIds.get(held.record)?.[held.index];
    if (id) transaction.note('forwarded', id, details);
    else conclude(transaction, parcelOf(held.item), nextHop, schedule);
    transaction.remove(held);
  }
  const [again, later, suspects]: [Place[], Place[], Place[]] = [[], [], []];
  for (const held of unsent.filter((one) => !isGone(one))) {
    const { outcome, keptPayloadBytes = 0 } = fates.get(placeKey(held)) ?? {};
    const parts = keptPayloadBytes > 0 ? splitAt(parcelOf(held.item), keptPayloadBytes) : undefined;
    if (outcome?.verdict === Verdict.REFUSED) {
      failForwarding(transaction, parcelOf(held.item), outcome);
      transaction.remove(held);
    } else if (parts) {
      transaction.note('fragmented', parcelOf(held.item).id, {
        peer: nextHop,
        reason: 'broken-transfer',
      });
      conclude(transaction, parts[0], nextHop, schedule);
      transaction.place(held.record.shelf, parts[1].item);
      transaction.remove(held);
    } else if (outcome?.reason === 'breaks-security') {
      suspects.push(held);
    } else {
      (outcome?.verdict === Verdict.FULL ? later : again).push(held);
    }
  }
  leases.blame(suspects);
  leases.giveBack([...again, ...suspects]);
  leases.rest(later);
  await transaction.commit({ lazily: true });
  store.payloads.discard(request.spentBlobs);
}
