// Section 5.4.1. A bundle without a route waits, and is routed again whenever routes change, its
// contact passes, or its custody timer runs out. Failure is declared only after `routeTimeout`.
import type { Agent } from '../agent.js';
import { parcelOf } from '../parcel.js';
import { isGone, type Held, type Shelf } from '../store/shelf.js';
import { storedBytes } from '../store/summary.js';
import { Transaction } from '../transaction.js';
import { failForwarding } from './forwarding-failed.js';
import { chooseNextHops, type Placement } from './forwarding.js';

function isOn(shelf: Shelf, { address }: Placement): boolean {
  return address.kind === shelf.kind && address.waitsFor === shelf.waitsFor;
}

/** Each copy of a critical bundle is routed again by itself, and must not multiply. */
function oneCopyOf(shelf: Shelf, placements: Placement[]): Placement[] {
  const [first] = placements;
  const areCopies = placements.every(({ item }) => item.bundle === first?.item.bundle);
  if (shelf.kind !== 'forwarding' || first === undefined || !areCopies) return placements;
  return [placements.find((placement) => isOn(shelf, placement)) ?? first];
}

/** Routes BUSY bundles of one shelf again. Returns how many of them move. */
export async function routeAgain(transaction: Transaction, held: readonly Held[]): Promise<number> {
  const { agent } = transaction;
  const shelf = held[0]?.record.shelf;
  if (shelf === undefined) return 0;
  const bytes = held.reduce((sum, { item }) => sum + storedBytes(item), 0);
  const leaving =
    shelf.kind === 'forwarding'
      ? { nextHop: shelf.waitsFor, priority: shelf.priority, bytes }
      : undefined;
  const parcels = held.map(({ item }) => parcelOf(item));
  const chosen = await chooseNextHops(agent, parcels, { leaving });
  // That routing is away says nothing against the route that a bundle has.
  if (agent.router.isDown) return 0;

  let moved = 0;
  held.forEach((one, at) => {
    const placements = oneCopyOf(shelf, chosen[at] ?? []);
    const [first] = placements;
    if (isGone(one)) return;
    if (one.item.custody && agent.holdings.isHandedOn(one.item.custody))
      return transaction.remove(one);
    const stays = placements.length === 1 && first?.item === one.item && isOn(shelf, first);
    if (stays && !first.failure) return;
    if (shelf.kind === 'custody' && !first?.failure)
      transaction.note('retransmitted', parcels[at]?.id ?? '');
    for (const { address, item, failure } of placements) {
      if (failure) failForwarding(transaction, parcelOf(item), failure);
      else transaction.place(address, item);
    }
    transaction.remove(one);
    moved++;
  });
  return moved;
}

export function routeFreeAgain(agent: Agent, held: readonly Held[]): Promise<number> {
  return agent.store.withFree(held, async (free) => {
    const transaction = new Transaction(agent);
    const moved = await routeAgain(transaction, free);
    await transaction.commit();
    return moved;
  });
}

/**
 * Routes waiting bundles again if there is cause. A `probe` goes on with a shelf of bundles that
 * have no route only as long as they find one, which makes up for an announcement that was missed.
 */
export async function revisitRoutes(agent: Agent, { probe }: { probe: boolean }): Promise<void> {
  const { router, store, signal } = agent;
  const { revisit } = router;
  if (router.isDown || (revisit === 'none' && !probe)) return;
  router.revisit = 'none';
  const shelves = [
    ...(revisit === 'all' ? store.catalogue.shelves('forwarding') : []),
    ...store.catalogue.shelves('no-route'),
  ].sort((a, b) => b.priority - a.priority);
  const waiting = shelves.map((shelf) => [...shelf.records]);
  for (const records of waiting) {
    for await (const held of store.inBatches(records)) {
      const moved = await routeFreeAgain(agent, held);
      if (router.isDown && revisit === 'all') router.revisit = 'all';
      if (signal.aborted || router.isDown) return;
      if (moved === 0 && revisit === 'none') break;
    }
  }
}
