// What is held, for whom, why and until when.
import {
  bytesLength,
  compileEidPattern,
  EidError,
  payloadOf,
  soleNode,
  withPayload,
  wholeBundleId,
  type Eid,
  type EidMatcher,
} from '@caravan/bundle';
import {
  HeldFilter,
  Holding,
  type HeldBundle,
  type InventoryResponse,
  type ListHeldRequest,
  type ListHeldResponse,
  type QueueSummary,
} from '@caravan/contracts';
import { InvalidRequestError } from '@caravan/platform';
import { HOLDINGS } from '@caravan/wording';
import type { Agent } from './agent.js';
import { bundleOf, bytesOf, forBus, parcelOf, serviceOf, type Parcel } from './parcel.js';
import { isActive } from './state/registrations.js';
import { mayHold } from './store/creation-times.js';
import type { Shelf, ShelfKind, StoreRecord } from './store/shelf.js';
import { mayHoldFrom } from './store/source-nodes.js';
import { holdsBundles, progressOf, walk } from './store/walk.js';

const MAX_QUEUES = 1000;
const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;
const MAX_REPLY_BYTES = 2 * 2 ** 20;

const HOLDING_OF: Readonly<Record<ShelfKind, Holding>> = {
  ...HOLDINGS,
  registrations: Holding.UNSPECIFIED,
  memory: Holding.UNSPECIFIED,
};

function queueOf(shelf: Shelf): QueueSummary {
  const { kind, waitsFor, part, priority, items, bytes } = shelf;
  let [oldestReceivedAtMs, nextExpiryMs] = [Infinity, Infinity];
  for (const { summary } of shelf.records) {
    oldestReceivedAtMs = Math.min(oldestReceivedAtMs, summary.oldestMs);
    nextExpiryMs = Math.min(nextExpiryMs, summary.nextExpiryMs);
  }
  const registration = kind === 'delivery' ? part : '';
  return {
    holding: HOLDING_OF[kind],
    waitsFor,
    priority,
    registration,
    bundles: items,
    bytes,
    oldestReceivedAtMs,
    nextExpiryMs,
  };
}

/** The largest queues, and every registration. */
export function inventory({ store, registrations, holdings, context }: Agent): InventoryResponse {
  const shelves = store.catalogue.shelves().filter(holdsBundles);
  return {
    queues: shelves
      .sort((a, b) => b.bytes - a.bytes)
      .slice(0, MAX_QUEUES)
      .map(queueOf),
    registrations: registrations
      .all()
      .map((one) => ({ registration: one.settings, active: isActive(one) })),
    usedBytes: store.catalogue.usedBytes,
    quotaBytes: context.config.storage.quota,
    inCustody: holdings.size,
  };
}

function matcherOf(pattern: string): EidMatcher {
  try {
    return compileEidPattern(pattern || '*');
  } catch (cause) {
    throw cause instanceof EidError ? new InvalidRequestError(cause.message, { cause }) : cause;
  }
}

function describe(shelf: Shelf, parcel: Parcel, withBlocks: boolean): HeldBundle {
  const { bundle, id, item } = parcel;
  const hollow = { ranges: [], length: payloadOf(bundle).length };
  return {
    id,
    format: bundle.format,
    source: bundle.primary.source,
    destination: bundle.primary.destination,
    sizeBytes: bytesLength(bytesOf(item)),
    priority: serviceOf(parcel).priority,
    holding: HOLDING_OF[shelf.kind],
    waitsFor: shelf.waitsFor,
    receivedAtMs: item.receivedAtMs,
    expiresAtMs: item.expiresAtMs,
    retryAtMs: item.retryAtMs,
    inCustody: item.custody !== undefined,
    neighbour: item.neighbour,
    protection: item.protection,
    blocks: withBlocks ? forBus(withPayload(bundle, hollow)) : undefined,
  };
}

/** Rules records out by what the index knows of them, without reading them. */
function mayMatch({ id, source }: HeldFilter): (record: StoreRecord) => boolean {
  const node = soleNode(source || '*');
  const tests = [...(id === '' ? [] : [mayHold([id])]), ...(node ? [mayHoldFrom(node)] : [])];
  return (record) => tests.every((test) => test(record));
}

export async function listHeld(
  { store }: Agent,
  request: ListHeldRequest,
): Promise<ListHeldResponse> {
  const filter = HeldFilter.create(request.filter);
  const limit = Math.min(request.limit || DEFAULT_LIMIT, MAX_LIMIT);
  const [source, destination, waitsFor] = [filter.source, filter.destination, filter.waitsFor].map(
    matcherOf,
  ) as [EidMatcher, EidMatcher, EidMatcher];
  const onShelf = (shelf: Shelf): boolean =>
    (filter.holding === Holding.UNSPECIFIED || filter.holding === HOLDING_OF[shelf.kind]) &&
    waitsFor(shelf.waitsFor as Eid);
  const hasId = ({ id, bundle }: Parcel): boolean =>
    filter.id === '' || filter.id === id || filter.id === wholeBundleId(bundle);

  const bundles: HeldBundle[] = [];
  let replyBytes = 0;
  const wanted = { shelf: onShelf, record: mayMatch(filter) };
  const cursor = await walk(store, wanted, request.cursor, ({ record, item }) => {
    const bundle = bundleOf(item);
    if (!source(bundle.primary.source) || !destination(bundle.primary.destination)) return true;
    const parcel = parcelOf(item, bundle);
    if (!hasId(parcel)) return true;
    const described = describe(record.shelf, parcel, request.withBlocks);
    replyBytes += 4 * described.id.length + (described.blocks?.head.length ?? 0);
    return bundles.push(described) < limit && replyBytes < MAX_REPLY_BYTES;
  });
  return { bundles, cursor, ...progressOf(store, wanted, cursor) };
}
