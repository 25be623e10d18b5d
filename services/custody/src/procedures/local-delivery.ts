// Section 5.7, and at-most-once delivery (section 3.7 of RFC 6257).
import { isNullEid, lifetimeMs } from '@caravan/bundle';
import type { CollectRequest, CollectResponse, ConfirmRequest } from '@caravan/contracts';
import { BATCH_BYTES, InvalidRequestError } from '@caravan/platform';
import type { Agent } from '../agent.js';
import { parcelOf, type Parcel } from '../parcel.js';
import { memoryOf } from '../state/memory.js';
import { endpointKey, isActive, keepActive, type Registered } from '../state/registrations.js';
import { FREE, placeKey, samePlace, stateOf, type Held, type Shelf } from '../store/shelf.js';
import { afterWaiting } from '../tracing.js';
import { Transaction } from '../transaction.js';
import { deleteHeld, type Cause } from './deletion.js';
import type { Placement } from './forwarding.js';
import { reportStatus } from './generation-of-administrative-records.js';

const DEFAULT_BATCH = 256;
const DUPLICATE: Cause = { reason: 'duplicate', detail: 'it has been delivered before' };
const ABANDONED: Cause = { reason: 'delivery-abandoned', detail: 'the registration is passive' };

/** Anonymous bundles cannot be told apart, so none counts as the duplicate of another. */
function deliveryMemory({ settings }: Registered, { id, bundle }: Parcel): string | undefined {
  if (!settings.atMostOnce || isNullEid(bundle.primary.source)) return undefined;
  return memoryOf(id, 'delivered', endpointKey(settings.endpoint), settings.name);
}

/** A copy for each registration, or why it gets none. With no registration, one copy waits for the first. */
export function planDelivery(transaction: Transaction, parcel: Parcel): (Placement | Cause)[] {
  const { item, bundle } = parcel;
  const waitsFor = endpointKey(bundle.primary.destination);
  const registrations = transaction.agent.registrations.on(waitsFor);
  if (registrations.length === 0)
    return [{ address: { kind: 'delivery', waitsFor, part: '' }, item }];
  return registrations.map((registered) => {
    const memory = deliveryMemory(registered, parcel);
    if (memory !== undefined && transaction.remembers(memory)) return DUPLICATE;
    if (registered.settings.abandon && !isActive(registered)) return ABANDONED;
    return { address: { kind: 'delivery', waitsFor, part: registered.settings.name }, item };
  });
}

/** Its own shelf, after that of the bundles which came while the endpoint had no registration. */
function shelvesOf({ store, registrations }: Agent, endpoint: string, name: string): Shelf[] {
  const shelves = store.catalogue.shelvesFor('delivery', endpointKey(endpoint));
  const parts = name === '' || registrations.find(endpoint, '') ? [name] : ['', name];
  return parts.flatMap((part) => shelves.filter((shelf) => shelf.part === part));
}

function registered(agent: Agent, endpoint: string, name: string): Registered {
  const found = agent.registrations.find(endpoint, name);
  if (found) return found;
  throw new InvalidRequestError(`${endpoint} has no registration named ${JSON.stringify(name)}`);
}

/** Leases the next deliveries. Of several copies of a bundle, an at-most-once application has one in hand. */
export async function collect(agent: Agent, request: CollectRequest): Promise<CollectResponse> {
  const { endpoint, name, waitMs, collector, restart } = request;
  const registration = registered(agent, endpoint, name);
  const { inHand } = registration;
  const duplicates = new Map<string, Held>();
  const accepts = (held: Held): boolean => {
    if (held.item.expiresAtMs <= Date.now()) return false;
    if (!registration.settings.atMostOnce) return true;
    const memory = deliveryMemory(registration, parcelOf(held.item));
    if (memory === undefined) return true;
    if (agent.memory.has(memory)) return (duplicates.set(placeKey(held), held), false);
    const other = inHand.get(memory);
    if (other && stateOf(other) > FREE && !samePlace(other, held)) return false;
    inHand.set(memory, { record: held.record, index: held.index });
    return true;
  };

  if (waitMs > 0) keepActive(registration);
  else registration.activeUntil = Math.max(registration.activeUntil, performance.now());
  for (const [memory, place] of inHand) if (stateOf(place) <= FREE) inHand.delete(memory);
  const { lease, held } = await agent.leases.lease({
    kind: 'delivery',
    waitsFor: endpointKey(endpoint),
    shelves: () => shelvesOf(agent, endpoint, name),
    maxBundles: request.maxBundles || DEFAULT_BATCH,
    maxBytes: BATCH_BYTES,
    ...{ waitMs, collector, restart, accepts },
    onRenewal: () => waitMs > 0 && keepActive(registration),
  });
  try {
    await agent.store.withFree([...duplicates.values()], async (free) => {
      const transaction = new Transaction(agent);
      for (const one of free) deleteHeld(transaction, one, DUPLICATE);
      if (free.length > 0) await transaction.commit();
    });
    // A replica that was replaced while it was paused does not know what has been delivered since.
    if (registration.settings.atMostOnce && held.length > 0)
      await agent.store.journal.confirmOwnership();
  } catch (error) {
    // Nobody has seen these, so their lease must not lapse and count against them.
    agent.leases.giveBack(held);
    throw error;
  }

  const deliveries = held.map(({ record, index, item }) => {
    const { bundle, protection, receivedAtMs } = item;
    return {
      ticket: { record: record.seq, index },
      id: parcelOf(item).id,
      bundle: bundle && afterWaiting(bundle, item),
      protection,
      receivedAtMs,
    };
  });
  return { lease, deliveries };
}

/** A bundle is delivered when the application has acknowledged it. */
export async function confirm(agent: Agent, request: ConfirmRequest): Promise<void> {
  const { store, leases } = agent;
  const { endpoint, name } = request;
  const registration = agent.registrations.find(endpoint, name);
  const own = shelvesOf(agent, endpoint, name);
  const isOwn = (shelf: Shelf): boolean => own.includes(shelf);
  if (registration && request.detached) registration.activeUntil = performance.now();

  const delivered = await store.fetch(store.placesOf(request.delivered, isOwn));
  const transaction = new Transaction(agent);
  for (const held of delivered) {
    const parcel = parcelOf(held.item);
    const memory = registration && deliveryMemory(registration, parcel);
    if (memory) transaction.remember(memory, parcel, lifetimeMs(parcel.bundle));
    transaction.note('delivered', parcel.id, { peer: endpoint });
    reportStatus(transaction, parcel, ['delivered']);
    transaction.remove(held);
  }
  await transaction.commit();
  leases.giveBack(store.placesOf(request.returned, isOwn));
}
