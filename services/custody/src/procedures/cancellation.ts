// Section 5.15.
import { wholeBundleId } from '@caravan/bundle';
import type { CancelHeldRequest, CancelHeldResponse } from '@caravan/contracts';
import type { Agent } from '../agent.js';
import { parcelOf } from '../parcel.js';
import { mayHold } from '../store/creation-times.js';
import { walk } from '../store/walk.js';
import { Transaction } from '../transaction.js';
import { deleteHeld } from './deletion.js';

/** A copy that a link is sending at this moment may still arrive. */
export async function cancel(
  agent: Agent,
  request: CancelHeldRequest,
): Promise<CancelHeldResponse> {
  const wanted = new Set(request.ids);
  const cancelled = new Set<string>();
  const transaction = new Transaction(agent);
  const cursor = await walk(
    agent.store,
    { record: mayHold(request.ids) },
    request.cursor,
    (held) => {
      const { id, bundle } = parcelOf(held.item);
      if (wanted.has(id) || (bundle.primary.fragment && wanted.has(wholeBundleId(bundle)))) {
        deleteHeld(transaction, held, { reason: 'transmission-cancelled' });
        cancelled.add(id);
      }
      return cancelled.size < 1000;
    },
  );
  await transaction.commit();
  return { cancelled: [...cancelled], cursor };
}
