// A bundle on which cla or gateway keeps dying is kept out of its queue, so that the others flow.
import type { Agent } from './agent.js';
import { parcelOf } from './parcel.js';
import { Shelf, type Place } from './store/shelf.js';
import { Transaction } from './transaction.js';

const ALARM = 'bundles-set-aside';

export async function setAside(agent: Agent, places: readonly Place[]): Promise<void> {
  const { store, context } = agent;
  await store.withFree(await store.fetch(places), async (free) => {
    const transaction = new Transaction(agent);
    for (const held of free) {
      const { waitsFor, name } = held.record.shelf;
      transaction.place(
        { kind: 'set-aside', waitsFor, part: name },
        { ...held.item, retryAtMs: 0 },
      );
      transaction.note('set-aside', parcelOf(held.item).id, { peer: waitsFor });
      transaction.remove(held);
    }
    if (free.length > 0) await transaction.commit();
  });
  if (store.catalogue.shelves('set-aside').length === 0) return context.alarms.clear(ALARM);
  context.alarms.raise(
    ALARM,
    'a service failed repeatedly on some bundles. See them with `caravan bundles list`; ' +
      'cancel them, or restart the node to try them again',
  );
}

/** A restart may have brought the fix, so each bundle gets its tries again. */
export async function restoreSetAside(agent: Agent): Promise<void> {
  const { store } = agent;
  for (const shelf of store.catalogue.shelves('set-aside')) {
    for await (const batch of store.inBatches([...shelf.records])) {
      const transaction = new Transaction(agent);
      for (const held of batch) {
        transaction.place(Shelf.addressOf(shelf.part), held.item);
        transaction.remove(held);
      }
      await transaction.commit();
    }
  }
}
